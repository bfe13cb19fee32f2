namespace UpfCups.UserPlane.State;

public enum StateKind
{
    Node,
    Association,
    Application,
    Rules,
    Usage,
    Report,
    Response,
}

/// <summary>
/// Where an engine keeps what must outlive its process. The host commits the records between two calls to the engine, all or
/// none, and only then sends the PFCP messages that those calls gave. After <c>Engine.Process</c>, a report is not among
/// them until <c>Engine.Advance</c> has run.
/// </summary>
public interface IStateStore
{
    /// <summary>How many syncs have put all commits and counters on the disk. Any thread may ask.</summary>
    long Syncs { get; }

    /// <summary>The disk is so short of room that new sessions should be refused.</summary>
    bool IsFull { get; }

    void Put(StateKind kind, long key, ReadOnlySpan<byte> record);

    void Delete(StateKind kind, long key);

    /// <summary>What the earlier run has committed, in the order of the keys.</summary>
    IEnumerable<(long Key, byte[] Record)> Read(StateKind kind);

    /// <summary>Zeroed memory that outlives the process, or zero if there is no room. Workers ask for their own.</summary>
    nint MapCounters(int worker, int chunk, int size);

    /// <summary>The counters that the earlier run left in mapped memory. Empty if it had none.</summary>
    ReadOnlySpan<byte> EarlierCounters(int worker, int chunk, int size);
}

/// <summary>A stored state cannot be used. The message says why.</summary>
public sealed class StateException(string message) : Exception(message);
