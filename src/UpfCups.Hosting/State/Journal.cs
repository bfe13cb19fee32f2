using System.Runtime.CompilerServices;

namespace UpfCups.Hosting.State;

/// <summary>
/// Appends changes to segment files. A commit outlives the process at once, and is read back whole or not at all. Until
/// <see cref="Publish"/>, no file of the earlier run changes and a later run would read nothing of this one.
/// </summary>
internal sealed class Journal : IDisposable
{
    /// <summary>A commit that outgrows this is written in several frames, so that it needs no more memory.</summary>
    public const int FrameSize = 128 << 10;

    private const long SmallestSegment = 1 << 20, LargestSegment = 16 << 20;

    private readonly string folder;
    private JournalSegment head;
    private byte[] pending = new byte[FrameSize];
    private int used = JournalFrame.HeaderSize;
    private uint lastChecksum;
    private bool isPublished, hasFailed;

    /// <summary>Takes over the reader's segments and index.</summary>
    public Journal(string folder, JournalReader earlier)
    {
        (this.folder, Index, lastChecksum, Committed) = (folder, earlier.Index, earlier.LastChecksum, earlier.End);
        head = JournalSegment.Create(DraftPath, earlier.NextNumber, Committed, lastChecksum);
        Segments = [.. earlier.Segments, head];
    }

    /// <summary>The oldest comes first. The last one is being written.</summary>
    public List<JournalSegment> Segments { get; }

    public JournalIndex Index { get; }

    /// <summary>The position after the last commit.</summary>
    public long Committed { get; private set; }

    /// <summary>The position after the last change, committed or not.</summary>
    public long End => head.End + (HasChanges ? used : 0);

    public bool HasChanges => used > JournalFrame.HeaderSize;

    private string DraftPath => Path.Combine(folder, JournalSegment.DraftName);

    public void Put(int table, long key, ReadOnlySpan<byte> record) => Add(table, key, record, isDeletion: false);

    public void Delete(int table, long key)
    {
        if (Index.Find(table, key).Exists)
            Add(table, key, [], isDeletion: true);
    }

    /// <exception cref="IOException">Nothing is committed, and the changes wait for the next try.</exception>
    public void Commit()
    {
        if (!HasChanges)
            return;
        WriteFrame(endsCommit: true);
        Committed = head.End;
        if (pending.Length > 8 * FrameSize)
            pending = new byte[FrameSize];
    }

    /// <summary>Makes this run's commits part of the journal, in one step.</summary>
    public void Publish()
    {
        // A power loss can leave segments beyond the point where the journal broke off.
        JournalSegment.DeleteFiles(folder, number => number > head.Number);
        head.Publish(folder);
        isPublished = true;
    }

    /// <summary>Between two commits: goes on in a new file, if the last one is large enough.</summary>
    public void RollIfFull()
    {
        if (HasChanges || head.Length < Math.Clamp(Index.LiveOctets / 8, SmallestSegment, LargestSegment))
            return;
        long number = head.Number + 1;
        head = JournalSegment.Create(Path.Combine(folder, JournalSegment.NameOf(number)), number, head.End, lastChecksum);
        Segments.Add(head);
    }

    public void Dispose()
    {
        Segments.ForEach(segment => segment.Dispose());
        if (!isPublished && File.Exists(DraftPath))
            File.Delete(DraftPath);
    }

    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private void Add(int table, long key, ReadOnlySpan<byte> record, bool isDeletion)
    {
        int size = JournalEntry.HeaderSize + record.Length;
        if (size > pending.Length - used)
            MakeRoom(size);
        JournalEntry.Write(pending.AsSpan(used), table, key, record, isDeletion);
        Index.Set(table, key, isDeletion ? default : new EntryPlace(head.End + used, size));
        used += size;
    }

    private void MakeRoom(int size)
    {
        try
        {
            if (HasChanges && !hasFailed)
                WriteFrame(endsCommit: false);
        }
        catch (IOException)
        {
            // The changes stay in memory, and the commit reports the fault if it lasts.
        }

        if (hasFailed)
            DropSuperseded();

        // While writes fail, half is kept free, so that the search for superseded entries stays rare.
        long wanted = ((long)used + size) * (hasFailed ? 2 : 1);
        if (wanted > pending.Length)
            Array.Resize(ref pending, (int)Math.Min(wanted, Array.MaxLength));
    }

    private void WriteFrame(bool endsCommit)
    {
        uint checksum = JournalFrame.Seal(pending.AsSpan(0, used), lastChecksum, endsCommit);
        hasFailed = true;
        head.Append(pending.AsSpan(0, used));
        (lastChecksum, used, hasFailed) = (checksum, JournalFrame.HeaderSize, false);
    }

    /// <summary>Keeps only the latest change to each record, so that memory does not grow while the disk is full.</summary>
    private void DropSuperseded()
    {
        int kept = JournalFrame.HeaderSize;
        for (int at = kept, size; at < used; at += size)
        {
            var entry = new JournalEntry(pending.AsSpan(at));
            EntryPlace latest = Index.Find(entry.Table, entry.Key);
            size = entry.Size;
            if (latest != (entry.IsDeletion ? default : new EntryPlace(head.End + at, size)))
                continue;
            if (latest.Exists)
                Index.Set(entry.Table, entry.Key, new EntryPlace(head.End + kept, size));
            pending.AsSpan(at, size).CopyTo(pending.AsSpan(kept));
            kept += size;
        }

        used = kept;
    }
}
