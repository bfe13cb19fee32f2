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

    /// <summary>Another process that opens the counters waits this long at most.</summary>
    private const long GuardInterval = 200 * Nanos.Millisecond;

    private readonly string path;
    private readonly ILogger logger;
    private readonly DiskReserve reserve;
    private readonly bool ownsLog;
    private readonly CounterFiles counters = null!;
    private StateDatabase database = null!;
    private WatchedFile[] watched = [];
    private string? damage;
    private Task syncing = Task.CompletedTask;
    private long syncDue, guardDue, syncs;
    private long[] savedLengths = [];
    private volatile bool isFull;
    private bool isTakenUp, isUnsynced, needsReserve = true;

    /// <exception cref="InputException">Another process has it, or it cannot be used.</exception>
    public StateFolder(string path, ILogger logger)
    {
        (this.path, this.logger, reserve) = (path, logger, new DiskReserve(path));
        ownsLog = !File.Exists(PathOf(StateDatabase.LogName));
        try
        {
            MakeFolder();
            bool hasCounters = Directory.GetFiles(path, CounterFiles.Pattern).Length > 0;
            if (hasCounters && new FileInfo(PathOf(StateDatabase.Name)) is not { Exists: true, Length: > 0 })
                throw NoRecords();
            database = new StateDatabase(PathOf(StateDatabase.Name));
            if (reserve.IsInTheWay)
            {
                reserve.GiveUp();
                logger.Warning($"the disk of {path} is nearly full, so the start uses the reserve");
            }

            if (hasCounters && database.IsNew)
                throw NoRecords();
            if (database.IsNew)
                database.BeginWriting();
            HostRecord? host =
                database.Read(StateDatabase.Host).Select(row => HostRecord.Read(row.Record)).ToList().SingleOrDefault();
            counters = new CounterFiles(path, host?.Generation ?? 0, host?.CounterLengths ?? []);
            if (host is not null)
                Clock.Continue(host.Clock);
        }
        catch (Exception fault) when (IsFault(fault))
        {
            // A process that started at the same moment may be about to write to it.
            ownsLog &= fault is not SqliteException { SqliteErrorCode: raw.SQLITE_BUSY };
            Dispose();
            throw Refusal(fault);
        }

        static StateException NoRecords() => new($"it is damaged: it has counters, and {StateDatabase.Name} is missing or empty");
    }

    public long Syncs => Volatile.Read(ref syncs);

    public bool IsFull => isFull;

    /// <summary>It goes on from the earlier run's.</summary>
    internal Clock Clock { get; } = new();

    /// <summary>The last commit failed, and is tried again with each <see cref="Maintain"/>.</summary>
    internal bool IsBehind { get; private set; }

    /// <summary>Has the engine write all its records, and runs its argument while no worker does.</summary>
    internal Action<Action>? SaveAll { get; set; }

    /// <summary>It has lost its files, and they could not be written anew.</summary>
    internal bool IsLost => damage is not null;

    /// <summary>When <see cref="Maintain"/> is next needed.</summary>
    internal long NextSync => syncing.IsCompleted && !IsLost ? syncDue : Nanos.Never;

    /// <summary>The files that a folder has, or may get, and that another path could lead to.</summary>
    public static IEnumerable<string> FilesLike(string folder, string other)
    {
        List<string> names = [StateDatabase.Name, StateDatabase.LogName, StateDatabase.Name + "-journal", DiskReserve.Name];
        if (FileSystemName.MatchesSimpleExpression(CounterFiles.Pattern, Path.GetFileName(other)))
            names.Add(Path.GetFileName(other));
        return names.Select(name => Path.Combine(folder, name));
    }

    public void Put(StateKind kind, long key, ReadOnlySpan<byte> record) => database.Put((int)kind, key, record);

    public void Delete(StateKind kind, long key) => database.Delete((int)kind, key);

    public IEnumerable<(long Key, byte[] Record)> Read(StateKind kind) => database.Read((int)kind);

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
        database?.Dispose();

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
            database.BeginWriting();
            Write();
            isTakenUp = true;
            Watch();
            return engine;
        }
        catch (Exception fault) when (IsFault(fault))
        {
            throw Refusal(fault);
        }
    }

    /// <summary>Lines for the file of undelivered usage. They are kept here until that has them.</summary>
    internal byte[] ReadUndelivered() => [.. database.Read(StateDatabase.Undelivered).SelectMany(row => row.Record)];

    internal void KeepUndelivered(ReadOnlySpan<byte> lines)
    {
        if (lines.IsEmpty)
            database.Delete(StateDatabase.Undelivered, 0);
        else
            database.Put(StateDatabase.Undelivered, 0, lines);
    }

    /// <summary>
    /// False if the changes are not written, so that nobody may be told of them. While the folder is lost there is nothing that a
    /// crash could go back to, and PFCP is the only way out for the usage.
    /// </summary>
    internal bool Commit() => damage is not null || (!IsBehind && (!database.HasChanges || TryWrite()));

    /// <summary>If a file has been deleted or cut short, writes the whole folder anew from memory.</summary>
    internal void Guard(bool now = false)
    {
        if (SaveAll is null || (!now && Clock.Now < guardDue))
            return;
        guardDue = Clock.Now + GuardInterval;
        if (damage is null && FindDamage() is { } found)
            logger.Error($"in {path}, {damage = found}: the state is written anew from memory");

        // No commit is waited for while it is lost, so requests are served.
        IsBehind &= damage is null;
        if (damage is not null && Try(Rebuild))
            damage = null;
        guardDue += damage is null ? 0 : SyncInterval;
    }

    /// <summary>Sees that all reaches the disk within a second. The counters go on a thread of their own.</summary>
    internal void Maintain()
    {
        if (Clock.Now < syncDue || !syncing.IsCompleted)
            return;

        // A checkpoint of a log that was cut would spoil the database.
        Guard(now: true);
        if (damage is not null)
            return;
        syncDue = Clock.Now + SyncInterval;
        if (Try(SyncRecords) & ((!IsBehind && savedLengths.SequenceEqual(counters.SyncedLengths)) || TryWrite()))
            syncing = Task.Factory.StartNew(SyncCounters, default, TaskCreationOptions.LongRunning, TaskScheduler.Default);
    }

    /// <summary>Before a stop.</summary>
    internal void SyncNow()
    {
        syncing.Wait();
        Try(counters.Sync);
        if (TryWrite())
            Try(SyncRecords);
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

    private void Watch()
    {
        watched = [new(PathOf(StateDatabase.Name)), new(PathOf(StateDatabase.LogName), StateDatabase.LogLimit)];
        FindDamage();
    }

    private string? FindDamage() => counters.Damage() ?? watched.Select(file => file.Damage()).OfType<string>().FirstOrDefault();

    private void Rebuild()
    {
        syncing.Wait();
        database.Dispose();
        MakeFolder();
        Array.ForEach([StateDatabase.Name, StateDatabase.LogName, DiskReserve.Name], name => File.Delete(PathOf(name)));
        database = new StateDatabase(PathOf(StateDatabase.Name));
        database.BeginWriting();
        SaveAll!(counters.Renew);
        counters.Sync();
        Write();
        SyncRecords();
        counters.DeleteOneGeneration(keepsCurrent: true);
        needsReserve = true;
        Watch();
    }

    private void Write()
    {
        long[] lengths = counters.SyncedLengths;
        database.Put(StateDatabase.Host, 0,
            new HostRecord(counters.Generation, Clock.Mark, [.. lengths, .. new long[counters.Count - lengths.Length]])
                .ToOctets());
        database.Commit();
        (savedLengths, isUnsynced) = (lengths, true);
    }

    private bool TryWrite()
    {
        bool wasBehind = IsBehind;
        IsBehind = !Try(Write) && !(Try(reserve.GiveUp) && Try(Write));
        if (IsBehind && !wasBehind)
            logger.Error($"requests and reports wait until {path} can be written again; forwarding goes on");
        return !IsBehind;
    }

    private void SyncRecords()
    {
        if (isUnsynced)
            database.Sync();
        isUnsynced = false;
    }

    private void SyncCounters()
    {
        if (!Try(counters.Sync))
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
            ReportFailure(fault, "forwarding goes on");
            return false;
        }
    }

    private void ReportFailure(Exception fault, string consequence)
    {
        if (!isFull)
            logger.Error($"cannot write the state in {path} ({Describe(fault)}): new sessions are refused, and {consequence}");
        isFull = true;
    }

    private string PathOf(string name) => Path.Combine(path, name);
}
