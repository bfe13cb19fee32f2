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

    /// <summary>The worker sees changes in groups, so that their cache misses overlap.</summary>
    private const int GroupSize = 16;

    private readonly PostedChange[] slots = new PostedChange[Capacity];
    private Positions at;

    /// <summary>Some published change has not been made and confirmed yet.</summary>
    public bool IsPending => Volatile.Read(ref at.Confirmed) != at.Published;

    /// <summary>The caller ensures that no more than <see cref="Capacity"/> changes wait.</summary>
    public void Post(in PostedChange change)
    {
        slots[at.Posted++ % Capacity] = change;
        if (at.Posted - at.Published >= GroupSize)
            Publish();
    }

    /// <summary>For the control thread: lets the worker see all that is posted.</summary>
    public void Publish()
    {
        if (at.Published != at.Posted)
            Volatile.Write(ref at.Published, at.Posted);
    }

    /// <summary>For the worker, or its holder. The changes are valid until the control thread has their receipts.</summary>
    public ReadOnlySpan<PostedChange> Take()
    {
        int first = (int)(at.Taken % Capacity);
        int count = (int)Math.Min(Volatile.Read(ref at.Published) - at.Taken, Math.Min(GroupSize, Capacity - first));
        at.Taken += count;
        return slots.AsSpan(first, count);
    }

    /// <summary>For the worker, once it has published the receipts of all that it took.</summary>
    public void Confirm()
    {
        if (at.Confirmed != at.Taken)
            Volatile.Write(ref at.Confirmed, at.Taken);
    }

    /// <summary>Each has a cache line of its own, so that a write to one does not slow the readers of another.</summary>
    [StructLayout(LayoutKind.Explicit, Size = 512)]
    private struct Positions
    {
        [FieldOffset(0)] public long Posted;
        [FieldOffset(128)] public long Published;
        [FieldOffset(256)] public long Taken;
        [FieldOffset(384)] public long Confirmed;
    }
}
