using UpfCups.UserPlane.Memory;

namespace UpfCups.UserPlane.State;

/// <summary>
/// Delays the reuse of a freed block until its old counts are gone from the disk. After a power loss any page may be as old as
/// the last sync, and a stored session must then find its own counts or zeros.
/// </summary>
internal sealed class BlockQuarantine(Slab slab, IStateStore store)
{
    /// <summary>After this many syncs, the record that no longer names the block is on the disk.</summary>
    private const int SyncsUntilWiped = 3;

    /// <summary>Two, as the first sync may have begun before the block was wiped.</summary>
    private const int SyncsUntilFree = 2;

    private const int BlocksPerTurn = 4;

    private readonly Queue<Waiting> named = [], wiped = [];

    /// <param name="block">Zero adds nothing, and only advances the waiting blocks.</param>
    public void Add(uint block, int size)
    {
        long syncs = store.Syncs;
        if (block != 0)
            named.Enqueue(new Waiting(block, size, syncs + SyncsUntilWiped));
        for (int i = 0; i < BlocksPerTurn && named.TryPeek(out Waiting old) && old.Until <= syncs; i++)
        {
            slab.Bytes(old.Block, old.Size).Clear();
            wiped.Enqueue(named.Dequeue() with { Until = store.Syncs + SyncsUntilFree });
        }

        for (int i = 0; i < BlocksPerTurn && wiped.TryPeek(out Waiting old) && old.Until <= syncs; i++)
            slab.Free(wiped.Dequeue().Block, old.Size);
    }

    private readonly record struct Waiting(uint Block, int Size, long Until);
}
