using System.Net;
using UpfCups.Pfcp.Transactions;
using UpfCups.UserPlane.Compiling;
using UpfCups.UserPlane.Control;
using UpfCups.UserPlane.Detection;
using UpfCups.UserPlane.Inspection;
using UpfCups.UserPlane.Pipeline;
using UpfCups.UserPlane.Rules;
using UpfCups.UserPlane.Sessions;
using UpfCups.UserPlane.State;
using UpfCups.UserPlane.Workers;

namespace UpfCups.UserPlane;

/// <summary>
/// A UP function with no socket, thread or clock. It is handed PFCP messages, batches of packets and the time, which must never
/// run backward. Either one thread drives all of it, or a control thread calls it and each <see cref="Worker"/> has its own.
/// </summary>
public sealed class Engine : IDisposable
{
    private readonly NodeContext node;
    private readonly WorkerPool workers;
    private readonly ControlPlane control;

    /// <summary>The only worker, if it has no thread of its own.</summary>
    private readonly Worker? driven;

    /// <summary>An engine that one thread drives.</summary>
    /// <param name="routes">Null if every destination can be reached.</param>
    /// <param name="now">Becomes the Recovery Time Stamp.</param>
    public Engine(EngineOptions options, IEngineOutput output, IRoutes? routes, long now)
        : this(options, [new SameThread(output, routes)], output, now) => driven = Workers[0];

    /// <summary>An engine with a worker for each host. Packets go to the workers, and leave through the hosts.</summary>
    /// <exception cref="StateException">The state in the options cannot be taken up.</exception>
    public Engine(EngineOptions options, IReadOnlyList<IWorkerHost> hosts, IEngineOutput output, long now)
    {
        node = new NodeContext(options);
        workers = new WorkerPool(node, hosts);
        foreach (Worker worker in options.Trace is null ? [] : workers.All)
            worker.Loop.Observer = new PacketTracer(options.Trace!, node, worker);
        Counters = new PacketCounters([.. Workers.Select(worker => worker.Counters)]);
        control = new ControlPlane(node, workers, output, now);
        Inspector = new Inspector(node, workers, control.Associations);
        if (options.State is not null)
            Flush(now);
    }

    public IReadOnlyList<Worker> Workers => workers.All;
    public Inspector Inspector { get; }

    /// <summary>The sum over all workers.</summary>
    public PacketCounters Counters { get; }

    public IReadOnlyCollection<Session> Sessions => workers.Sessions;

    /// <summary>When <see cref="Advance"/> is next needed. It is already past after a batch that caused a report.</summary>
    public long NextDeadline => control.WorkerEvents.AreWaiting || control.Jobs.AreRunning || driven?.Gtpu.AwaitsFlush == true
        ? 0 : Math.Min(NextTimer, control.Responses.NextDeadline);

    public int AssociationCount => control.Associations.All.Count;

    public int UnansweredReports => control.Requests.UnansweredReports;

    /// <summary>How busy the host's forwarding loop is, from 0 to 100, for Load Control Information.</summary>
    public int BusyPercent { get => control.Load.BusyPercent; set => control.Load.BusyPercent = value; }

    /// <summary>The memory that the engine holds for sessions outside the collector's heap.</summary>
    public long SlabOctets =>
        workers.Rules.Size + Workers.Sum(worker => worker.Tables.Slab.Size + worker.Packer.Records.Size);

    private long NextTimer => Math.Min(Math.Min(control.Requests.NextDeadline, driven?.NextDeadline ?? Nanos.Never),
        Math.Min(control.Peers.Deadline, control.Paths.Deadline));

    private Worker Driven => driven ?? throw new InvalidOperationException("Packets go to this engine's workers.");

    public Session? FindSession(ulong seid) => workers.Sessions.Find(seid);

    /// <summary>The session with a TEID. If several have it, at different addresses of the engine, the first.</summary>
    public Session? FindSessionByTeid(uint teid) => workers.SessionsOf(teid).FirstOrDefault();

    public Session? FindSessionByTunnel(in NetAddress address, uint teid) =>
        node.Local.NumberOf(address) is >= 0 and int number ? workers.SessionOf(SessionKey.Tunnel(teid, number)) : null;

    /// <summary>Looks for a wildcard PDR, which takes the plain packets of a side that no other session takes.</summary>
    /// <returns>The PDR's data network, or null.</returns>
    public byte? FindWildcard(bool fromAccess)
    {
        for (int network = 0; network < (fromAccess ? 1 : node.Networks.Count); network++)
        {
            if (workers.Lookup.Owner(SessionKey.Wildcard(KeySpace.Of(fromAccess ? KeySpace.Access : network, isV6: false))) != 0)
                return (byte)network;
        }

        return null;
    }

    /// <summary>Once a second: how busy the control thread was, from 0 to 100, for Overload Control Information.</summary>
    public void NoteSignallingLoad(int busyPercent) => control.Load.NoteSignalling(busyPercent);

    /// <summary>The first data network in which a session takes plain downlink packets to an address, or null.</summary>
    public byte? FindUeAddress(in NetAddress address)
    {
        for (int network = 0; network < node.Networks.Count; network++)
        {
            if (HasUe((byte)network, address))
                return (byte)network;
        }

        return null;
    }

    /// <summary>Whether a session takes plain downlink to an address in this data network. Any thread may ask.</summary>
    public bool HasUe(byte network, in NetAddress address) =>
        SessionKey.Prefix(address, 64, network) is var key && workers.Lookup.Has(key.Space, key.Bits);

    /// <summary>Whether a session takes plain uplink from this address.</summary>
    public bool TakesPlainUplink(in NetAddress address) =>
        SessionKey.Prefix(address, 64, KeySpace.Access) is var key && workers.Lookup.Has(key.Space, key.Bits);

    /// <summary>Whether different sessions have this address, each in its own data network.</summary>
    public bool IsInSeveralNetworks(in NetAddress address)
    {
        Session? holder = null;
        for (int network = 0; node.Networks.Count > 1 && network < node.Networks.Count; network++)
        {
            if (workers.SessionOf(SessionKey.Prefix(address, 64, network), orCovering: true) is { } session
                && (holder ??= session) != session)
            {
                return true;
            }
        }

        return false;
    }

    /// <summary>The data network whose plain packets a session's PDR takes.</summary>
    public byte NetworkOf(Pdr pdr, Session session) => node.Networks.Of(pdr, session.Rules);

    /// <summary>The engine keeps no reference to the datagram.</summary>
    public void HandlePfcp(ReadOnlyMemory<byte> datagram, PfcpPath path, long now)
    {
        while (PfcpMessage.TryTake(ref datagram, out PfcpMessage message))
            HandlePfcp(message, path, now);
    }

    public void HandlePfcp(PfcpMessage message, PfcpPath path, long now, Choices? choices = null) =>
        control.Handler.Handle(message, path, now, choices);

    /// <summary>Announces a message of the next burst. This is optional, and only makes the burst faster.</summary>
    public void Expect(PfcpMessage message, PfcpPath path) => control.Prefetcher.Expect(message, path);

    /// <summary>
    /// Several PFCP messages follow one another. Until <see cref="EndBurst"/>, the usual modifications are left to the workers
    /// without waiting for them, and their responses may come during later calls. Only <c>HandlePfcp</c> may be called meanwhile.
    /// </summary>
    public void BeginBurst()
    {
        control.Prefetcher.Run();
        control.Handler.IsInBurst = true;
    }

    /// <summary>When this returns, every request is answered, and a store has been given all that the requests changed.</summary>
    public void EndBurst(long now) => control.Handler.EndBurst(now);

    /// <summary>Gives each packet its verdict, and rewrites those to be forwarded.</summary>
    public void Process(PacketBatch batch, long now)
    {
        // End Markers that must follow a batch wait for the next call, as the caller has yet to send the batch.
        Driven.Gtpu.Flush(now);
        Driven.Process(batch, now);
        Driven.Commit();
        control.WorkerEvents.Collect();
    }

    /// <summary>The rules that a packet would meet, or null if there are none. Timers must have been advanced to now.</summary>
    public PacketMatch? Inspect(Span<byte> memory, Packet packet, long now) =>
        Driven.DryRun.Run(memory, packet, Driven.Tick(now));

    /// <summary>
    /// Sends queued reports, and runs due timers in order, each at its own instant. With a <paramref name="limit"/>, further
    /// timers and all but one slice of a bulk job wait for the next call. That costs no exactness: a session catches up before
    /// its next packet or request.
    /// </summary>
    public void Advance(long now, int limit = int.MaxValue)
    {
        control.Responses.Expire(now, limit);
        driven?.Tick(now);
        if (limit == int.MaxValue)
            control.Jobs.RunAll(now);
        control.Jobs.RunSlice(now);
        for (Flush(now); limit > 0 && NextTimer <= now; limit--, Flush(now))
        {
            long instant = NextTimer;
            if (driven?.NextDeadline == instant)
                driven.RunNextTimer();
            else if (control.Requests.NextDeadline == instant)
                control.Requests.RunTimer(now);
            else if (control.Peers.Deadline == instant)
                control.Peers.RunTimer(now);
            else
                control.Paths.RunTimer(now);
        }
    }

    /// <summary>Whether an association has this address, and answers heartbeats there.</summary>
    public bool IsAssociatedWith(IPAddress cp) =>
        control.Associations.All.Any(each => !each.IsLost && each.Find(cp) is { MissedHeartbeat: false });

    /// <summary>Sets the current addresses of the CP functions configured by name. They add to those in the options.</summary>
    /// <param name="invited">The engine starts the association with these.</param>
    public void SetNamedCpFunctions(IReadOnlyList<PfcpPath> invited, IReadOnlySet<IPAddress> allowed, long now)
    {
        control.Associations.AllowedByName = allowed;
        control.Peers.SetNamed(invited, now);
    }

    /// <summary>Writes the whole state, except stored responses, to a store that has lost its records.</summary>
    /// <param name="whileHeld">Runs while no worker touches a counter.</param>
    public void SaveAll(long now, Action whileHeld)
    {
        control.Jobs.RunAll(now);
        workers.WhileAllAreHeld(now, () =>
        {
            Array.ForEach(workers.All, worker => worker.Events.Publish());
            control.WorkerEvents.Collect();
            whileHeld();
            control.StateWriter?.SaveAll(control.Associations.All);
        });

        // The saved counts leave out usage in queued reports, so those reports must be saved with them.
        control.Requests.Flush(now);
        control.Requests.SaveAll();
    }

    /// <summary>Treats a CP function as associated, for a capture that began after its Association Setup.</summary>
    public void AssumeAssociation(NodeId cp, PfcpPath path) => control.Associations.FindOrAdd(cp, path);

    /// <summary>Ends a session as a Deletion Request would, with TERMR for every URR: for the end of a capture.</summary>
    public void Close(Session session, long now)
    {
        if (control.Jobs.Finish(session, now))
            control.Reports.Queue(session, control.Registry.Close(session, UsageReportTrigger.Termr, now), now);
        control.Reports.Flush(now);
    }

    /// <summary>
    /// The first step of a graceful release (clause 5.18.1). <see cref="Terminate"/> of each session comes next.
    /// </summary>
    public void PrepareRelease(long now)
    {
        control.Jobs.RunAll(now);
        control.Peers.Stop();
        control.Node.PrepareRelease(now);
        control.Reports.Flush(now);
    }

    /// <summary>Deletes a session on the UP function's own account, and reports its remaining usage with TEBUR.</summary>
    public void Terminate(Session session, long now)
    {
        if (control.Jobs.Finish(session, now))
            control.Teardown.Terminate(session, now);
        control.Reports.Flush(now);
    }

    /// <summary>The last step of a graceful release: asks each CP function to release its association.</summary>
    public void RequestRelease(long now)
    {
        control.Node.RequestRelease(now);
        control.Reports.Flush(now);
    }

    /// <summary>
    /// Before a stop that keeps the sessions: drops their buffers, which refunds the marked packets, and saves the sessions that
    /// are still unpacked.
    /// </summary>
    public void Suspend(long now)
    {
        control.Jobs.RunAll(now);
        foreach (Session session in Sessions.Where(session => session.Held.Count > 0))
        {
            using OpenSession open = control.Registry.Open(session, now);
            open.Updater.DiscardBuffer(open.State, open.Now);
        }

        foreach (Worker worker in Workers)
        {
            using WorkerHold hold = worker.Hold(now);
            worker.Packer.PackIdle(Nanos.Never, int.MaxValue);
        }

        Flush(now);
    }

    /// <summary>Gives up on every unanswered report, and hands each out as undeliverable.</summary>
    public void AbandonReports(long now)
    {
        control.WorkerEvents.Collect();
        control.Requests.AbandonAll(now);
    }

    public void Dispose() => workers.Dispose();

    private void Confirm()
    {
        driven?.Confirm();
        control.WorkerEvents.Collect();
    }

    private void Flush(long now)
    {
        Confirm();
        control.Reports.Flush(now);
    }
}
