using System.Collections.Concurrent;
using System.Runtime.CompilerServices;
using UpfCups.Ports.Linux;
using UpfCups.UserPlane.State;

namespace UpfCups.Hosting.State;

/// <summary>Finds the commits that an earlier run has left, and gives their records. It writes nothing.</summary>
internal sealed class JournalReader : IDisposable
{
    /// <summary>Records lie in the order of their writing, so to read them by key misses the cache each time.</summary>
    private const int PrefetchDistance = 8, PrefetchSize = 512;

    /// <summary>The processor's own prefetching stops at each page.</summary>
    private const int ReadAhead = 4096;

    private const int IndexBatch = 64;

    private readonly List<ReadOnlyMapping> mappings = [];
    private readonly long[] starts;

    /// <summary>A copy of the index, which the new run changes while it still reads.</summary>
    private readonly EntryPlace[][] places;

    /// <param name="isEmpty">Any segments in the folder are ignored.</param>
    /// <exception cref="StateException">The journal ends before the point that was synced.</exception>
    public JournalReader(string folder, JournalManifest manifest, bool isEmpty = false)
    {
        (NextNumber, LastChecksum) = (manifest.FirstSegment, manifest.Seed);
        try
        {
            if (!isEmpty)
                Load(folder);
            CheckEnd(folder, manifest);
        }
        catch
        {
            Segments.ForEach(segment => segment.Dispose());
            Dispose();
            throw;
        }

        starts = [.. Segments.Select(segment => segment.Start)];
        places = [.. Enumerable.Range(0, Tables.Count).Select(Index.ToArray)];
    }

    /// <summary>The caller closes them.</summary>
    public List<JournalSegment> Segments { get; } = [];

    public JournalIndex Index { get; } = new();

    public long NextNumber { get; private set; }

    public uint LastChecksum { get; private set; }

    public long End => Segments.Count == 0 ? 0 : Segments[^1].End;

    /// <summary>In the order of the keys.</summary>
    public IEnumerable<(long Key, byte[] Record)> Read(int table)
    {
        for (int i = 0; i < places[table].Length; i++)
            yield return RecordAt(places[table], i);
    }

    public void Dispose() => mappings.ForEach(mapping => mapping.Dispose());

    /// <summary>One thread verifies the checksums while this one indexes the segments that have passed.</summary>
    private void Load(string folder)
    {
        using var verified = new BlockingCollection<(JournalSegment, ReadOnlyMapping)>();
        Task verifying = Task.Factory.StartNew(() =>
        {
            try
            {
                while (VerifyNext(folder))
                    verified.Add((Segments[^1], mappings[^1]));
            }
            finally
            {
                verified.CompleteAdding();
            }
        }, default, TaskCreationOptions.LongRunning, TaskScheduler.Default);
        try
        {
            foreach ((JournalSegment segment, ReadOnlyMapping mapping) in verified.GetConsumingEnumerable())
                AddToIndex(segment, mapping);
        }
        finally
        {
            verifying.GetAwaiter().GetResult();
        }
    }

    /// <summary>False if the next file is missing, or has no whole commit that follows the last one.</summary>
    private bool VerifyNext(string folder)
    {
        if (!File.Exists(Path.Combine(folder, JournalSegment.NameOf(NextNumber))))
            return false;
        var segment = JournalSegment.Open(folder, NextNumber, End, LastChecksum);
        Segments.Add(segment);
        mappings.Add(new ReadOnlyMapping(segment.File));
        uint previous = LastChecksum;
        for (long at = 0; new JournalFrame(mappings[^1].From(at)) is var frame && frame.Follows(previous);)
        {
            (at, previous) = (at + frame.Size, frame.Checksum);
            if (frame.EndsCommit)
                (segment.Length, LastChecksum) = (at, previous);
        }

        if (segment.Length == 0)
        {
            Segments.Remove(segment);
            segment.Dispose();
            return false;
        }

        NextNumber++;
        return true;
    }

    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private void AddToIndex(JournalSegment segment, ReadOnlyMapping mapping)
    {
        Span<(int Table, long Key, EntryPlace Place)> batch = stackalloc (int, long, EntryPlace)[IndexBatch];
        int count = 0;
        for (long frameAt = 0; frameAt < segment.Length;)
        {
            ReadOnlySpan<byte> octets = mapping.From(frameAt);
            int size = new JournalFrame(octets).Size;
            for (int at = JournalFrame.HeaderSize; at < size;)
            {
                var entry = new JournalEntry(octets[at..]);
                mapping.Prefetch(frameAt + at + ReadAhead, Math.Min(entry.Size, PrefetchSize));
                batch[count++] =
                    (entry.Table, entry.Key, entry.IsDeletion ? default : new(segment.Start + frameAt + at, entry.Size));
                at += entry.Size;
                if (count < IndexBatch)
                    continue;
                Index.SetAll(batch);
                count = 0;
            }

            frameAt += size;
        }

        Index.SetAll(batch[..count]);
    }

    private void CheckEnd(string folder, JournalManifest manifest)
    {
        (long number, long length) = Segments.Count == 0 ? (NextNumber, 0) : (Segments[^1].Number, Segments[^1].Length);
        if (number > manifest.SyncedSegment || (number == manifest.SyncedSegment && length >= manifest.SyncedLength))
            return;
        string next = JournalSegment.NameOf(NextNumber);
        throw new StateException(NextNumber <= manifest.SyncedSegment && !File.Exists(Path.Combine(folder, next))
            ? $"it is damaged: {next} is missing"
            : $"it is damaged: the journal is cut short or fails its checksum after octet {length} of "
                + JournalSegment.NameOf(number));
    }

    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private (long Key, byte[] Record) RecordAt(EntryPlace[] all, int i)
    {
        if (i + PrefetchDistance < all.Length && all[i + PrefetchDistance] is var later)
            MappingOf(later, out long ahead).Prefetch(ahead, Math.Min(later.Size, PrefetchSize));
        var entry = new JournalEntry(MappingOf(all[i], out long offset).From(offset));
        return (entry.Key, entry.Record.ToArray());
    }

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    private ReadOnlyMapping MappingOf(EntryPlace place, out long offset)
    {
        // A binary search with no branch, as each would be a guess.
        int low = 0;
        for (int count = starts.Length; count > 1; count -= count / 2)
            low += (count / 2) & (int)((starts[low + (count / 2)] - place.Position - 1) >> 63);
        offset = place.Position - starts[low];
        return mappings[low];
    }
}
