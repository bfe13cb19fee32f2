using UpfCups.UserPlane.Compiling;
using UpfCups.UserPlane.Detection;
using UpfCups.UserPlane.Sessions;

namespace UpfCups.UserPlane.Workers;

/// <summary>An engine's workers, and the tables that all of them read.</summary>
internal sealed class WorkerPool : IDisposable
{
    private readonly LocalAddresses local;

    public WorkerPool(NodeContext node, IReadOnlyList<IWorkerHost> hosts)
    {
        ArgumentOutOfRangeException.ThrowIfZero(hosts.Count);
        ArgumentOutOfRangeException.ThrowIfGreaterThan(hosts.Count, Place.MaxWorkers);
        local = node.Local;
        Lookup = new SessionLookup
        {
            DualStack = !node.Options.Strict && local.Preferred is ({ } v4, { } v6)
                ? ((uint)local.NumberOf(NetAddress.From(v4)), (uint)local.NumberOf(NetAddress.From(v6)))
                : null,
        };
        HandOver[] handOvers = HandOver.Join(hosts);
        All = [.. hosts.Select((host, number) => new Worker(number, hosts.Count, node, this, host, handOvers[number]))];
    }

    public SessionLookup Lookup { get; }
    public SessionTable Sessions { get; } = new();
    public RuleStore Rules { get; } = new();
    public Worker[] All { get; }

    public Worker Of(Session session) => All[session.Worker];

    /// <summary>For the control thread. The lock keeps a worker's timer from moving the entry meanwhile.</summary>
    public Session? SessionOf(SessionKey key, bool orCovering = false)
    {
        lock (Lookup.Writing)
        {
            uint place = orCovering ? Lookup.Covering(key) : Lookup.Owner(key);
            return All[Place.Worker(place)].Updater.SessionAt(Place.Entry(place));
        }
    }

    /// <summary>The sessions with a TEID: at most one at each of our addresses.</summary>
    public IEnumerable<Session> SessionsOf(uint teid) =>
        local.KeysOf(teid).Select(key => SessionOf(key)).OfType<Session>().Distinct();

    /// <summary>Does something while no worker touches a packet or a session.</summary>
    public void WhileAllAreHeld(long now, Action action)
    {
        List<WorkerHold> holds = [];
        try
        {
            Array.ForEach(All, worker => holds.Add(worker.Hold(now)));
            action();
        }
        finally
        {
            holds.ForEach(hold => hold.Dispose());
        }
    }

    public void Dispose()
    {
        Array.ForEach(All, worker => worker.Free());
        Rules.Dispose();
    }
}
