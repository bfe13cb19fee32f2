using System.Buffers.Binary;
using System.Numerics;
using Microsoft.Data.Sqlite;
using SQLitePCL;
using UpfCups.UserPlane.State;

namespace UpfCups.Hosting.State;

/// <summary>
/// The SQLite file of a state folder. It locks the folder for as long as it is open, and holds the format's version and the
/// journal's manifest. In formats 1 and 2 it held the records too, with a table for each kind.
/// </summary>
internal sealed class StateDatabase : IDisposable
{
    public const string Name = "state.db", LogName = Name + "-wal";

    /// <summary>The engine reads the records of every earlier format, and writes them anew.</summary>
    public const int Version = 3;

    private const int FirstWithJournal = 3;

    /// <summary>"UPFC".</summary>
    private const int ApplicationId = 0x55504643;

    private const int ChecksumSize = sizeof(uint);

    private const string ManifestTable = "manifest";

    private readonly SqliteConnection connection;
    private readonly Dictionary<string, sqlite3_stmt> statements = [];

    /// <exception cref="StateException">It is not ours, or newer.</exception>
    /// <exception cref="SqliteException">It is locked, or cannot be read.</exception>
    public StateDatabase(string path)
    {
        connection = new SqliteConnection(new SqliteConnectionStringBuilder { DataSource = path, Pooling = false }.ToString());
        try
        {
            connection.Open();
            Check(raw.sqlite3_db_config(connection.Handle, raw.SQLITE_DBCONFIG_NO_CKPT_ON_CLOSE, 1, out _));
            Run("PRAGMA locking_mode = EXCLUSIVE");
            Run("BEGIN EXCLUSIVE");
            (long owner, long version) = (Run("PRAGMA application_id"), Run("PRAGMA user_version"));
            IsNew = Run("SELECT count(*) FROM sqlite_schema") == 0 && version == 0;
            Run("ROLLBACK");
            if (!IsNew && owner != ApplicationId)
                throw new StateException($"{Path.GetFileName(path)} is another program's database");
            if (!IsNew && version is < 1 or > Version)
                throw new StateException($"it has format {version}, and this version reads up to {Version}; use a later one");
            HasRecords = !IsNew && version < FirstWithJournal;

            // A checksum cannot tell of a record that a damaged page hides.
            if (Run("SELECT count(*) FROM pragma_quick_check WHERE quick_check != 'ok'") != 0)
                throw new StateException($"it is damaged: the pages of {Path.GetFileName(path)} do not fit together");
        }
        catch
        {
            Dispose();
            throw;
        }
    }

    /// <summary>No run has committed anything.</summary>
    public bool IsNew { get; private set; }

    /// <summary>It is of a format with no journal.</summary>
    public bool HasRecords { get; private set; }

    /// <param name="number">That of the table, which is part of each checksum.</param>
    public IEnumerable<(long Key, byte[] Record)> Read(string table, int number)
    {
        Check(raw.sqlite3_prepare_v2(connection.Handle, $"SELECT key, value FROM {table} ORDER BY key", out sqlite3_stmt rows));
        using (rows)
        {
            while (Check(raw.sqlite3_step(rows)) == raw.SQLITE_ROW)
            {
                long key = raw.sqlite3_column_int64(rows, 0);
                ReadOnlySpan<byte> value = raw.sqlite3_column_blob(rows, 1);
                bool isSound = value.Length >= ChecksumSize && ChecksumOf(number, key, value[..^ChecksumSize])
                    == BinaryPrimitives.ReadUInt32LittleEndian(value[^ChecksumSize..]);
                yield return isSound
                    ? (key, value[..^ChecksumSize].ToArray())
                    : throw new StateException($"it is damaged: record {key} of '{table}' fails its checksum");
            }
        }
    }

    public JournalManifest ReadManifest() => Read(ManifestTable, Tables.Count).ToList() is [(_, byte[] record)]
        ? JournalManifest.Read(record)
        : throw new StateException($"it is damaged: {Name} has no manifest");

    /// <summary>Puts the database in the latest format, in one transaction that is on the disk when this returns.</summary>
    public void BeginWriting(JournalManifest manifest)
    {
        Run("PRAGMA journal_mode = WAL");
        Run("PRAGMA synchronous = FULL");
        Run("PRAGMA wal_autocheckpoint = 0");
        Run("BEGIN");
        Array.ForEach(Tables.Names, table => Run($"DROP TABLE IF EXISTS {table}"));
        Run($"CREATE TABLE IF NOT EXISTS {ManifestTable} (key INTEGER PRIMARY KEY, value BLOB NOT NULL)");
        Put(manifest);
        Run($"PRAGMA application_id = {ApplicationId}");
        Run($"PRAGMA user_version = {Version}");
        Run("COMMIT");
        bool wasConverted = HasRecords;
        (IsNew, HasRecords) = (false, false);
        try
        {
            Check(raw.sqlite3_db_config(connection.Handle, raw.SQLITE_DBCONFIG_NO_CKPT_ON_CLOSE, 0, out _));
            if (wasConverted)
                GiveRoomBack();
            Checkpoint();
        }
        catch (SqliteException)
        {
            // The transaction stands, so the start must go on. A fault that lasts shows at the next write.
        }
    }

    /// <summary>It is on the disk when this returns.</summary>
    public void Write(JournalManifest manifest)
    {
        Put(manifest);
        Checkpoint();
    }

    public void Dispose()
    {
        foreach (sqlite3_stmt statement in statements.Values)
            statement.Dispose();
        connection.Dispose();
    }

    private static uint ChecksumOf(int table, long key, ReadOnlySpan<byte> record) =>
        JournalFrame.Crc32C(BitOperations.Crc32C(~(uint)table, (ulong)key), record);

    private void Put(JournalManifest manifest)
    {
        byte[] record = manifest.ToOctets(), value = [.. record, 0, 0, 0, 0];
        BinaryPrimitives.WriteUInt32LittleEndian(value.AsSpan(record.Length), ChecksumOf(Tables.Count, 0, record));
        sqlite3_stmt put = Prepared($"INSERT OR REPLACE INTO {ManifestTable} VALUES (0, ?1)");
        raw.sqlite3_bind_blob(put, 1, value);
        Run(put);
    }

    /// <summary>The log then starts again from its beginning, and so needs no more room on a full disk.</summary>
    private void Checkpoint() => Run("PRAGMA wal_checkpoint(PASSIVE)");

    /// <summary>The log is written once more at the end, because a cut to an empty file could not be noticed.</summary>
    private void GiveRoomBack()
    {
        Run("VACUUM");
        Run("PRAGMA wal_checkpoint(TRUNCATE)");
        Run($"PRAGMA user_version = {Version}");
    }

    private long Run(string sql) => Run(Prepared(sql));

    /// <summary>Gives the first column of the first row, if there is one.</summary>
    private long Run(sqlite3_stmt statement)
    {
        try
        {
            return Check(raw.sqlite3_step(statement)) == raw.SQLITE_ROW ? raw.sqlite3_column_int64(statement, 0) : 0;
        }
        finally
        {
            raw.sqlite3_reset(statement);
        }
    }

    private sqlite3_stmt Prepared(string sql)
    {
        if (statements.TryGetValue(sql, out sqlite3_stmt? statement))
            return statement;
        Check(raw.sqlite3_prepare_v2(connection.Handle, sql, out statement));
        return statements[sql] = statement;
    }

    private int Check(int result)
    {
        SqliteException.ThrowExceptionForRC(result, connection.Handle);
        return result;
    }
}
