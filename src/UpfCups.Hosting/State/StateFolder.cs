using System.IO.Enumeration;
using Microsoft.Data.Sqlite;
using Microsoft.Extensions.Logging;
using SQLitePCL;
using UpfCups.UserPlane.State;

namespace UpfCups.Hosting.State;

/// <summary>The folder of <c>--state</c>. Until an engine has taken it up whole, nothing in it changes.</summary>
public sealed class StateFolder : IStateStore, IDisposable
{
    /// <summary>So that a second holds both the wait and the writing.</summary>
    private const long SyncInterval = 750 * Nanos.Millisecond;

    private readonly string path;
    private readonly ILogger logger;
    private readonly DiskReserve reserve;
    private readonly bool ownsLog;
    private readonly CounterFiles counters = null!;
    private readonly DamageGuard guard;

    /// <summary>Null while the folder is lost.</summary>
    private RecordStore? records;
    private Task syncing = Task.CompletedTask;
    private long syncDue, syncs;
    private long[] savedLengths = [];
    private volatile bool isFull;
    private bool isTakenUp, needsReserve = true;

    /// <exception cref="InputException">Another process has it, or it cannot be used.</exception>
    public StateFolder(string path, ILogger logger)
    {
        (this.path, this.logger, reserve) = (path, logger, new DiskReserve(path));
        guard = new DamageGuard(path, Clock, logger, FindDamage, () => Try(Rebuild));
        ownsLog = !File.Exists(PathOf(StateDatabase.LogName));
        StateDatabase? database = null;
        try
        {
            MakeFolder();
            string? used = Directory.GetFiles(path, CounterFiles.Pattern).Length > 0 ? "counters"
                : Directory.GetFiles(path).Any(file => JournalSegment.IsName(Path.GetFileName(file))) ? "a journal"
                : null;
            if (used is not null && new FileInfo(PathOf(StateDatabase.Name)) is not { Exists: true, Length: > 0 })
                throw NoDatabase(used);
            database = new StateDatabase(PathOf(StateDatabase.Name));
            if (reserve.IsInTheWay)
            {
                reserve.GiveUp();
                logger.Warning($"the disk of {path} is nearly full, so the start uses the reserve");
            }

            if (used is not null && database.IsNew)
                throw NoDatabase(used);
            records = new RecordStore(path, database);
            HostRecord? host = records.Read(Tables.Host).ToList() is [(_, byte[] record)] ? HostRecord.Read(record) : null;
            counters = new CounterFiles(path, host?.Generation ?? 0, host?.CounterLengths ?? []);
            if (host is { Clock: var mark })
                Clock.Continue(mark);
        }
        catch (Exception fault) when (IsFault(fault))
        {
            // A process that started at the same moment may be about to write to it.
            ownsLog &= fault is not SqliteException { SqliteErrorCode: raw.SQLITE_BUSY };
            if (records is null)
                database?.Dispose();
            Dispose();
            throw Refusal(fault);
        }

        static StateException NoDatabase(string found) =>
            new($"it is damaged: it has {found}, and {StateDatabase.Name} is missing or empty");
    }

    public long Syncs => Volatile.Read(ref syncs);

    public bool IsFull => isFull;

    /// <summary>It goes on from the earlier run's clock.</summary>
    internal Clock Clock { get; } = new();

    /// <summary>The last commit failed, and is tried again with each <see cref="Maintain"/>.</summary>
    internal bool IsBehind { get; private set; }

    /// <summary>Has the engine write all its records, and runs its argument while no worker does.</summary>
    internal Action<Action>? SaveAll { get; set; }

    /// <summary>It has lost its files, and they could not be written anew.</summary>
    internal bool IsLost => guard.IsLost;

    /// <summary>When <see cref="Maintain"/> is next needed.</summary>
    internal long NextSync => IsLost ? Nanos.Never
        : Math.Min(syncing.IsCompleted ? syncDue : Nanos.Never, MayClean ? records!.NextCleaning : Nanos.Never);

    /// <summary>The cleaner takes room before it gives any back, so on a full disk it does one segment for each sync.</summary>
    private bool MayClean => !IsBehind && !(isFull && records!.HasCleanedSegments);

    /// <summary>The files that a folder has, or may get, and that another path could lead to.</summary>
    public static IEnumerable<string> FilesLike(string folder, string other)
    {
        List<string> names = [StateDatabase.Name, StateDatabase.LogName, StateDatabase.Name + "-journal", DiskReserve.Name];
        string name = Path.GetFileName(other);
        if (FileSystemName.MatchesSimpleExpression(CounterFiles.Pattern, name) || JournalSegment.IsName(name))
            names.Add(name);
        return names.Select(each => Path.Combine(folder, each));
    }

    public void Put(StateKind kind, long key, ReadOnlySpan<byte> record) => records?.Put((int)kind, key, record);

    public void Delete(StateKind kind, long key) => records?.Delete((int)kind, key);

    public IEnumerable<(long Key, byte[] Record)> Read(StateKind kind)
    {
        syncing.Wait();
        return records?.Read((int)kind) ?? [];
    }

    public nint MapCounters(int worker, int chunk, int size)
    {
        try
        {
            return counters.Extend(worker, (long)chunk * size, size);
        }
        catch (IOException fault) when (isTakenUp)
        {
            ReportFailure(fault, "a crash would lose the unreported usage of the sessions that get no place in it");
            return 0;
        }
    }

    public ReadOnlySpan<byte> EarlierCounters(int worker, int chunk, int size) =>
        counters.ReadEarlier(worker, (long)chunk * size, size);

    public void Dispose()
    {
        syncing.Wait();
        if (!isTakenUp)
            counters?.DeleteOneGeneration(keepsCurrent: false);
        counters?.Dispose();
        records?.Dispose();

        // To open the database is enough to make an empty log.
        if (!isTakenUp && ownsLog && new FileInfo(PathOf(StateDatabase.LogName)) is { Exists: true, Length: 0 } log)
            log.Delete();
    }

    /// <summary>Makes an engine from what the folder holds, and commits what that makes of it.</summary>
    /// <exception cref="InputException">It cannot be used.</exception>
    internal T TakeUp<T>(Func<T> recover)
    {
        try
        {
            T engine = recover();
            Accept();
            isTakenUp = true;

            // The first check notes the lengths that later ones compare with.
            FindDamage();
            return engine;
        }
        catch (Exception fault) when (IsFault(fault))
        {
            throw Refusal(fault);
        }
    }

    /// <summary>Lines for the file of undelivered usage. They are kept here until that has them.</summary>
    internal IEnumerable<(long Key, byte[] Lines)> ReadUndelivered() => records!.Read(Tables.Undelivered);

    internal void KeepUndelivered(long key, ReadOnlySpan<byte> lines) => records?.Put(Tables.Undelivered, key, lines);

    internal void ForgetUndelivered(long key) => records?.Delete(Tables.Undelivered, key);

    /// <summary>
    /// False if the changes are not written, so that nobody may be told of them. While the folder is lost there is nothing that a
    /// crash could go back to, and PFCP is the only way out for the usage.
    /// </summary>
    internal bool Commit() => IsLost || (!IsBehind && (!records!.HasChanges || TryWrite()));

    /// <summary>If a file has been deleted or cut short, writes the whole folder anew from memory.</summary>
    internal void Guard(bool now = false)
    {
        if (SaveAll is not null)
            guard.Check(now);
    }

    /// <summary>After a commit: cleans a little of the journal, and sees that all reaches the disk within a second.</summary>
    internal void Maintain()
    {
        if (!IsLost && MayClean)
        {
            records!.Clean(Clock.Now, isFull);
            if (Commit())
                Roll();
        }

        if (IsLost || Clock.Now < syncDue || !syncing.IsCompleted)
            return;

        // The sync must not vouch for a journal that was cut.
        Guard(now: true);
        if (IsLost)
            return;
        syncDue = Clock.Now + SyncInterval;
        if (IsBehind || !savedLengths.SequenceEqual(counters.SyncedLengths))
            TryWrite();
        (Action syncRecords, bool isWhole) = (records!.PrepareSync(), !IsBehind);
        syncing = Task.Factory.StartNew(
            () => Sync(syncRecords, isWhole), default, TaskCreationOptions.LongRunning, TaskScheduler.Default);
    }

    /// <summary>Before a stop.</summary>
    internal void SyncNow()
    {
        syncing.Wait();
        Try(counters.Sync);
        if (records is not null && TryWrite())
            Try(records.PrepareSync());
        else
            logger.Error($"the last changes could not be written to {path}; a restart goes on from those before");
    }

    private static bool IsFault(Exception fault) =>
        fault is StateException or SqliteException or IOException or UnauthorizedAccessException or InvalidDataException;

    private InputException Refusal(Exception fault) => new($"cannot use the state in {path}: " + fault switch
    {
        SqliteException { SqliteErrorCode: raw.SQLITE_BUSY } => "another process has it; give each its own folder",
        SqliteException { SqliteErrorCode: raw.SQLITE_CORRUPT or raw.SQLITE_NOTADB or raw.SQLITE_ERROR }
            or InvalidDataException => $"it is damaged: {Describe(fault)}",
        _ => Describe(fault),
    });

    private static string Describe(Exception fault) => fault switch
    {
        SqliteException sqlite => raw.sqlite3_errstr(sqlite.SqliteErrorCode).utf8_to_string(),
        IOException or UnauthorizedAccessException => FileFaults.Describe(fault),
        _ => fault.Message,
    };

    private void MakeFolder()
    {
        if (!OperatingSystem.IsLinux())
            throw new StateException("it needs Linux");
        Directory.CreateDirectory(path, UnixFileMode.UserRead | UnixFileMode.UserWrite | UnixFileMode.UserExecute);
    }

    private string? FindDamage() => counters.Damage() ?? records!.Damage();

    private void Accept()
    {
        savedLengths = PutHostRecord();
        records!.Accept();
    }

    private void Rebuild()
    {
        syncing.Wait();
        records?.Dispose();

        // No commit is waited for while the folder is lost, so requests are served.
        (records, IsBehind) = (null, false);
        MakeFolder();
        Array.ForEach([StateDatabase.Name, StateDatabase.LogName, DiskReserve.Name], name => File.Delete(PathOf(name)));
        JournalSegment.DeleteFiles(path, _ => true);
        try
        {
            records = new RecordStore(path, new StateDatabase(PathOf(StateDatabase.Name)));
            SaveAll!(counters.Renew);
            counters.Sync();
            Accept();
            records.PrepareSync()();
            counters.DeleteOneGeneration(keepsCurrent: true);
            needsReserve = true;
            FindDamage();
        }
        catch
        {
            records?.Dispose();
            records = null;
            throw;
        }
    }

    /// <summary>Gives the lengths of the counter files that it names.</summary>
    private long[] PutHostRecord()
    {
        long[] lengths = counters.SyncedLengths;
        new HostRecord(counters.Generation, Clock.Mark, lengths).PutInto(records!, counters.Count);
        return lengths;
    }

    private bool TryWrite()
    {
        bool wasBehind = IsBehind;
        IsBehind = !TryCommit() && !(Try(reserve.GiveUp) && TryCommit());
        if (IsBehind && !wasBehind)
            logger.Error($"requests and reports wait until {path} can be written again; forwarding goes on");
        return !IsBehind;
    }

    // This and Roll run for each burst, where the delegate for Try would be an allocation.
    private bool TryCommit()
    {
        try
        {
            long[] lengths = PutHostRecord();
            records!.Commit();
            savedLengths = lengths;
            return true;
        }
        catch (Exception fault) when (IsFault(fault))
        {
            ReportFailure(fault);
            return false;
        }
    }

    private void Roll()
    {
        try
        {
            records!.Roll();
        }
        catch (Exception fault) when (IsFault(fault))
        {
            ReportFailure(fault);
        }
    }

    /// <summary>On a thread of its own.</summary>
    /// <param name="isWhole">All changes were committed. Otherwise the sync only frees the cleaned segments.</param>
    private void Sync(Action syncRecords, bool isWhole)
    {
        if (!Try(syncRecords) || !isWhole || !Try(counters.Sync))
            return;
        if (Interlocked.Increment(ref syncs) == 1)
            Try(() => counters.DeleteOneGeneration(keepsCurrent: true));
        if (needsReserve || isFull)
            Try(KeepReserve);
    }

    private void KeepReserve()
    {
        if (!reserve.TryMake(afterFailure: isFull))
            return;
        string news = $"{path} has room again";
        if (isFull)
            logger.Note(news);
        (isFull, needsReserve) = (false, false);
    }

    private bool Try(Action write)
    {
        try
        {
            write();
            return true;
        }
        catch (Exception fault) when (IsFault(fault))
        {
            ReportFailure(fault);
            return false;
        }
    }

    private void ReportFailure(Exception fault, string consequence = "forwarding goes on")
    {
        if (!isFull)
            logger.Error($"cannot write the state in {path} ({Describe(fault)}): new sessions are refused, and {consequence}");
        isFull = true;
    }

    private string PathOf(string name) => Path.Combine(path, name);
}
