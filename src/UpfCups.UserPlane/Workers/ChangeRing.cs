using System.Runtime.InteropServices;
using UpfCups.UserPlane.Sessions;

namespace UpfCups.UserPlane.Workers;

/// <summary>A change that patches a session in place. It cannot fail, and its response needs nothing from the worker.</summary>
/// <param name="Record">The new rules in the store.</param>
/// <param name="Receipt">Goes back to the control thread, in order with the worker's other events.</param>
internal readonly record struct PostedChange(Session Session, ChangePlan Plan, uint Record, long Time, object Receipt);

/// <summary>Carries changes from the control thread to a worker, so that neither waits for the other.</summary>
internal sealed class ChangeRing : Spaced
{
    public const int Capacity = 256;

    private readonly PostedChange[] slots = new PostedChange[Capacity];
    private Positions at;

    /// <summary>The caller ensures that no more than <see cref="Capacity"/> changes wait.</summary>
    public void Post(in PostedChange change)
    {
        slots[at.Posted % Capacity] = change;
        Volatile.Write(ref at.Posted, at.Posted + 1);
    }

    /// <summary>For the worker, or its holder. The changes are valid until the control thread has their receipts.</summary>
    public ReadOnlySpan<PostedChange> Take()
    {
        int first = (int)(at.Taken % Capacity), count = (int)Math.Min(Volatile.Read(ref at.Posted) - at.Taken, Capacity - first);
        at.Taken += count;
        return slots.AsSpan(first, count);
    }

    /// <summary>Each side writes a cache line of its own.</summary>
    [StructLayout(LayoutKind.Explicit, Size = 256)]
    private struct Positions
    {
        [FieldOffset(0)] public long Posted;
        [FieldOffset(128)] public long Taken;
    }
}
