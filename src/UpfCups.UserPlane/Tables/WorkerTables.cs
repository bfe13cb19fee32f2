using System.Runtime.CompilerServices;
using UpfCups.UserPlane.Detection;
using UpfCups.UserPlane.Memory;
using UpfCups.UserPlane.State;

namespace UpfCups.UserPlane.Tables;

/// <summary>What one worker's packets read and write.</summary>
internal sealed class WorkerTables : IDisposable
{
    private readonly BlockQuarantine? quarantine;

    public WorkerTables(int worker, SessionLookup lookup, IStateStore? store)
    {
        (Worker, Lookup) = (worker, lookup);
        Slab = new Slab(store is null ? null : chunk => store.MapCounters(worker, chunk, Slab.ChunkSize));
        if (store is not null)
            (Undo, quarantine) = (new UndoLog(Slab), new BlockQuarantine(Slab, store));
    }

    public int Worker { get; }

    /// <summary>The hot records: one block for each session.</summary>
    public Slab Slab { get; }

    /// <summary>Null unless the slab outlives the process.</summary>
    public UndoLog? Undo { get; }

    public SessionLookup Lookup { get; }
    public Matchers Matchers { get; } = new();

    /// <summary>A <see cref="Framing"/> has changed, so packets that were routed by it must be routed again.</summary>
    public bool HasNewFraming { get; set; }

    /// <summary>The entry that a key leads to, or zero unless it is this worker's.</summary>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public uint Find(KeySpace space, ulong bits) => EntryAt(Lookup.FindOrWildcard(space, bits));

    /// <summary>The entry at a <see cref="Place"/>, or zero unless it is this worker's.</summary>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public uint EntryAt(uint place) => Place.Worker(place) == Worker ? Place.Entry(place) : 0;

    public void Free(uint block, int size)
    {
        if (quarantine is not null)
            quarantine.Add(block, size);
        else if (block != 0)
            Slab.Free(block, size);
    }

    public void Dispose() => Slab.Dispose();
}
