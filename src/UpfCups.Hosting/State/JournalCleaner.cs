namespace UpfCups.Hosting.State;

/// <summary>
/// Keeps the journal near 1.5 times the size of its live records, as a start must read it all. It reads the oldest segment a
/// slice at a time, and puts each record that is still the latest again. A deletion is not copied, as no older segment is left
/// for it to overrule.
/// </summary>
internal sealed class JournalCleaner(Journal journal)
{
    public const int SliceSize = 2 * Journal.FrameSize;

    /// <summary>So that a small journal is not copied over and over.</summary>
    private const long Slack = 1 << 20;

    /// <summary>For each segment that is cleaned, the position that must be committed before the segment may go.</summary>
    private readonly Queue<long> cleaned = [];

    private byte[] slice = new byte[SliceSize];
    private long offset;
    private uint lastChecksum;

    public bool IsNeeded => cleaned.Count < journal.Segments.Count - 1
        && journal.Committed - journal.Segments[cleaned.Count].Start - offset > MostOctets;

    /// <summary>The disk is full, so even a little garbage is worth copying for.</summary>
    public bool IsUrgent { get; set; }

    /// <summary>A cleaned segment still takes room on the disk.</summary>
    public bool HasCleaned => cleaned.Count > 0;

    private long MostOctets => journal.Index.LiveOctets + (journal.Index.LiveOctets / (IsUrgent ? 32 : 2)) + Slack;

    /// <summary>Only while <see cref="IsNeeded"/>. The copies are among the changes of the next commit.</summary>
    /// <exception cref="IOException">The segment cannot be read.</exception>
    /// <exception cref="InvalidDataException">It is not what was written.</exception>
    public void CleanSlice()
    {
        JournalSegment segment = journal.Segments[cleaned.Count];
        if (offset == 0)
        {
            lastChecksum = segment.Seed;
            journal.Segments[cleaned.Count + 1].ReadAhead();
        }

        ReadOnlySpan<byte> rest = ReadSlice(segment);
        do
        {
            var frame = new JournalFrame(rest);
            if (!frame.Follows(lastChecksum))
                throw new InvalidDataException($"{JournalSegment.NameOf(segment.Number)} fails its checksum");
            CopyLatest(rest[..frame.Size], segment.Start + offset);
            (offset, lastChecksum) = (offset + frame.Size, frame.Checksum);
            rest = rest[frame.Size..];
        }
        while (new JournalFrame(rest).IsWhole);

        if (slice.Length > SliceSize)
            slice = new byte[SliceSize];
        if (offset < segment.Length)
            return;
        cleaned.Enqueue(journal.End);
        offset = 0;
    }

    /// <summary>Takes the segments out of the journal whose records are all committed again.</summary>
    public List<JournalSegment> TakeCleaned()
    {
        int count = 0;
        for (; cleaned.TryPeek(out long needed) && (needed <= journal.Committed || !journal.HasChanges); count++)
            cleaned.Dequeue();
        List<JournalSegment> taken = journal.Segments[..count];
        journal.Segments.RemoveRange(0, count);
        return taken;
    }

    /// <summary>At least one frame, however large that is.</summary>
    private ReadOnlySpan<byte> ReadSlice(JournalSegment segment)
    {
        long left = segment.Length - offset;
        int read = RandomAccess.Read(segment.File, slice.AsSpan(0, (int)Math.Min(slice.Length, left)), offset);
        if (new JournalFrame(slice).Size is int size && size > read && size <= left)
            read = RandomAccess.Read(segment.File, slice = new byte[size], offset);
        return slice.AsSpan(0, read);
    }

    private void CopyLatest(ReadOnlySpan<byte> frame, long position)
    {
        for (int at = JournalFrame.HeaderSize; at < frame.Length;)
        {
            var entry = new JournalEntry(frame[at..]);
            if (!entry.IsDeletion && journal.Index.Find(entry.Table, entry.Key) == new EntryPlace(position + at, entry.Size))
                journal.Put(entry.Table, entry.Key, entry.Record);
            at += entry.Size;
        }
    }
}
