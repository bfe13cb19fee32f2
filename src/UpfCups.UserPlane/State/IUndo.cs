using System.Runtime.CompilerServices;

namespace UpfCups.UserPlane.State;

/// <summary>A type argument by which the JIT compiles the counting loop twice: with an undo log, and without.</summary>
internal interface IUndo
{
    void Keep(uint index, ulong word);
}

internal readonly struct Undo(UndoLog log) : IUndo
{
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public void Keep(uint index, ulong word) => log.Keep(index, word);
}

internal readonly struct NoUndo : IUndo
{
    public void Keep(uint index, ulong word)
    {
    }
}
