using UpfCups.Ports;
using UpfCups.UserPlane;

namespace UpfCups.Hosting.Http;

/// <summary>What the HTTP server shows of a running UP function. Read all but the trace inside <see cref="AskAsync"/>.</summary>
internal interface IMonitoredHost
{
    Engine Engine { get; }

    SignallingCounters Signalling { get; }

    LiveTrace Trace { get; }

    bool IsStateFull { get; }

    /// <summary>Why it should get no new sessions, or null.</summary>
    string? Unreadiness { get; }

    IReadOnlyList<PortFault> Faults { get; }

    /// <summary>Each kind of fault that there has been, so that its metric returns to zero.</summary>
    IEnumerable<string> FaultKinds { get; }

    IEnumerable<KeyValuePair<string, long>> PortLosses { get; }

    /// <summary>From any thread: runs a function on the control thread, between two requests. It is given the time.</summary>
    /// <exception cref="TimeoutException">The control thread is stuck, or has stopped.</exception>
    Task<T> AskAsync<T>(Func<long, T> look);
}
