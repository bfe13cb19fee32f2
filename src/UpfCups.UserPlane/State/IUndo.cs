using System.Runtime.CompilerServices;

namespace UpfCups.UserPlane.State;

/// <summary>As a type argument, it gives an engine with an undo log and one without each a counting loop of its own.</summary>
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
