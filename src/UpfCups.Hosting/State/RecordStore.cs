using UpfCups.Ports.Linux;

namespace UpfCups.Hosting.State;

/// <summary>
/// The records of a state folder: the journal that holds them, and the database that locks the folder and says where the journal
/// begins. All but <see cref="PrepareSync"/>'s action runs on one thread.
/// </summary>
internal sealed class RecordStore : IDisposable
{
    /// <summary>The cleaner reads this many octets for each that is committed, so it gets ahead even if most are live.</summary>
    private const int CleaningPace = 4;

    /// <summary>A slice takes a few tenths of a millisecond.</summary>
    private const int MostSlicesPerTurn = 4;

    /// <summary>With few commits, the cleaner takes a slice this often.</summary>
    private const long CleaningInterval = 10 * Nanos.Millisecond;

    private readonly string folder;
    private readonly StateDatabase database;
    private readonly Journal journal = null!;
    private readonly JournalCleaner cleaner;
    private JournalReader? earlier;
    private JournalManifest manifest;
    private WatchedFile[] watched = [];
    private long pacedUpTo, cleaningDue, syncedNames, deletedBelow;
    private volatile string? fault;

    /// <summary>Takes over the database. An earlier format's records are copied to a draft of the journal.</summary>
    public RecordStore(string folder, StateDatabase database)
    {
        (this.folder, this.database) = (folder, database);
        try
        {
            if (database.IsNew)
                database.BeginWriting(JournalManifest.Empty);
            manifest = database.HasRecords ? JournalManifest.Empty : database.ReadManifest();

            // Beside the tables of an earlier format, a journal is what an interrupted conversion has left.
            earlier = new JournalReader(folder, manifest, isEmpty: database.HasRecords);
            cleaner = new JournalCleaner(journal = new Journal(folder, earlier));
            for (int table = 0; database.HasRecords && table < Tables.Count; table++)
            {
                foreach ((long key, byte[] record) in database.Read(Tables.Names[table], table))
                    journal.Put(table, key, record);
            }
        }
        catch
        {
            Dispose();
            throw;
        }
    }

    public bool HasChanges => journal.HasChanges;

    /// <summary>When <see cref="Clean"/> is next needed.</summary>
    public long NextCleaning => cleaner.IsNeeded && fault is null ? cleaningDue : Nanos.Never;

    /// <summary>The next sync will give room back.</summary>
    public bool HasCleanedSegments => cleaner.HasCleaned;

    public void Put(int table, long key, ReadOnlySpan<byte> record) => journal.Put(table, key, record);

    public void Delete(int table, long key) => journal.Delete(table, key);

    /// <summary>What the earlier run committed, or after <see cref="Accept"/> this one. No sync may be running.</summary>
    public IEnumerable<(long Key, byte[] Record)> Read(int table)
    {
        if (earlier is not null)
            return database.HasRecords ? database.Read(Tables.Names[table], table) : earlier.Read(table);
        using var reader = new JournalReader(folder, manifest);
        reader.Segments.ForEach(segment => segment.Dispose());
        return [.. reader.Read(table)];
    }

    /// <summary>The first commit. After a fault or a crash in it, the next start finds the earlier records.</summary>
    public void Accept()
    {
        journal.Commit();
        if (database.HasRecords)
        {
            // The change of format drops the old tables, so the journal must be on the disk before it.
            journal.Publish();
            journal.Segments[0].Sync(journal.Committed);
            FileCalls.SyncFolder(folder);
            database.BeginWriting(manifest = ManifestNow());
        }
        else
        {
            database.BeginWriting(manifest);
            journal.Publish();
        }

        // To unmap a gigabyte takes a tenth of a second.
        _ = Task.Run(earlier!.Dispose);
        (earlier, pacedUpTo) = (null, journal.Committed);
        watched = [new(Path.Combine(folder, StateDatabase.Name)), new(Path.Combine(folder, StateDatabase.LogName))];
    }

    /// <exception cref="IOException">Nothing is committed, and the changes wait for the next try.</exception>
    public void Commit() => journal.Commit();

    /// <summary>Between two commits: starts a new segment if one is due.</summary>
    public void Roll() => journal.RollIfFull();

    /// <summary>Cleans as many slices as are due. What it copies must be committed.</summary>
    public void Clean(long now, bool isDiskFull)
    {
        cleaner.IsUrgent = isDiskFull;
        if (NextCleaning == Nanos.Never)
        {
            pacedUpTo = journal.Committed;
            return;
        }

        long earned = CleaningPace * (journal.Committed - pacedUpTo) / JournalCleaner.SliceSize;
        long slices = Math.Max(earned, now < cleaningDue ? 0 : 1);
        if (slices == 0)
            return;
        try
        {
            for (int i = 0; i < Math.Min(slices, MostSlicesPerTurn) && cleaner.IsNeeded; i++)
                cleaner.CleanSlice();
        }
        catch (Exception cause) when (cause is IOException or InvalidDataException)
        {
            fault = cause is IOException ? $"the journal cannot be read ({cause.Message})" : cause.Message;
        }

        // The cleaner's own copies earn it no more slices.
        (pacedUpTo, cleaningDue) = (journal.End, now + CleaningInterval);
    }

    /// <summary>
    /// Gives an action for another thread, which brings all that is committed by now to the disk, and then deletes the segments
    /// that are cleaned. It must have ended before the next is prepared.
    /// </summary>
    public Action PrepareSync()
    {
        (JournalSegment, long)[] lengths = [.. journal.Segments.Select(segment => (segment, CommittedLengthOf(segment)))];
        List<JournalSegment> cleaned = cleaner.TakeCleaned();
        JournalManifest next = ManifestNow();
        return () =>
        {
            try
            {
                SyncSegments(lengths, next.SyncedSegment);
                if (next != manifest)
                    database.Write(next);
                manifest = next;
                if (deletedBelow != next.FirstSegment)
                    JournalSegment.DeleteFiles(folder, number => number < next.FirstSegment);
                deletedBelow = next.FirstSegment;
            }
            finally
            {
                cleaned.ForEach(segment => segment.Dispose());
            }
        };
    }

    /// <summary>What has happened to one of its files, or null.</summary>
    public string? Damage() => fault
        ?? watched.Select(file => file.Damage()).Concat(journal.Segments.Select(segment => segment.Damage()))
            .FirstOrDefault(damage => damage is not null);

    public void Dispose()
    {
        earlier?.Segments.ForEach(segment => segment.Dispose());
        earlier?.Dispose();
        journal?.Dispose();
        database.Dispose();
    }

    private long CommittedLengthOf(JournalSegment segment) => Math.Min(segment.Length, journal.Committed - segment.Start);

    private JournalManifest ManifestNow()
    {
        JournalSegment first = journal.Segments[0];
        JournalSegment last = journal.Segments.FindLast(segment => CommittedLengthOf(segment) > 0) ?? first;
        return new JournalManifest(first.Number, first.Seed, last.Number, CommittedLengthOf(last));
    }

    private void SyncSegments((JournalSegment Segment, long Length)[] lengths, long newest)
    {
        try
        {
            if (fault is not null)
                throw new IOException(fault);
            Array.ForEach(lengths, each => each.Segment.Sync(each.Length));
        }
        catch (IOException cause)
        {
            // Linux reports a lost write once, and the next sync succeeds without it.
            fault ??= $"the journal did not reach the disk ({cause.Message})";
            throw;
        }

        if (syncedNames != newest)
            FileCalls.SyncFolder(folder);
        syncedNames = newest;
    }
}
