using UpfCups.Pfcp.Transactions;
using UpfCups.UserPlane.Control;
using UpfCups.UserPlane.Detection;
using UpfCups.UserPlane.Pipeline;
using UpfCups.UserPlane.Sessions;

namespace UpfCups.UserPlane;

/// <summary>
/// A UP function with no socket, thread or clock. It is handed PFCP messages, batches of packets and the time, which must never
/// run backward. One thread drives it.
/// </summary>
public sealed class Engine : IDisposable
{
    private readonly HotState hot = new();
    private readonly StoredResponses responses = new();
    private readonly PacketBuffer buffer;
    private readonly ReportSender reports;
    private readonly SessionOwner owner;
    private readonly PacketPipeline pipeline;
    private readonly NodeProcedures node;
    private readonly PfcpHandler handler;

    /// <param name="routes">Null if every destination can be reached.</param>
    /// <param name="now">Becomes the Recovery Time Stamp.</param>
    public Engine(EngineOptions options, IEngineOutput output, IRoutes? routes, long now)
    {
        var recoveryTimeStamp = Ie.Time(IeType.RecoveryTimeStamp, now);
        var local = new LocalAddresses(options);
        var compiler = new SessionCompiler(options.Predefined, local);
        buffer = new PacketBuffer(options, Counters);
        reports = new ReportSender(options, output, recoveryTimeStamp);
        owner = new SessionOwner(hot, compiler, local, buffer, reports, output);
        var signalling = new GtpuSignalling(owner, routes, output);
        pipeline = new PacketPipeline(hot, owner, new SlowPath(owner, buffer, signalling, routes), buffer, signalling, local, routes,
            output, Counters);
        node = new NodeProcedures(options, owner, pipeline, reports, responses, recoveryTimeStamp);
        var sessions = new SessionProcedures(options, node, owner, compiler, pipeline, buffer, signalling, reports);
        handler = new PfcpHandler(options, node, sessions, reports, responses, output);
    }

    public PacketCounters Counters { get; } = new();

    public IReadOnlyCollection<Session> Sessions => owner.Sessions.All;

    /// <summary>When <see cref="Advance"/> is next needed. It is already past after a batch that caused a report.</summary>
    public long NextDeadline => Math.Min(Math.Min(reports.NextDeadline, owner.Timers.NextDeadline), responses.NextDeadline);

    public int UnansweredReports => reports.Unanswered;

    /// <summary>The memory that the engine holds for sessions outside the collector's heap.</summary>
    public long SlabOctets => hot.Slab.Size;

    public Session? FindSession(ulong seid) => owner.Sessions.Find(seid);

    public Session? FindSessionByTeid(uint teid) => owner.SessionOf(SessionKey.Tunnel(teid));

    /// <summary>The session that takes plain downlink packets to an address.</summary>
    public Session? FindSessionByUeAddress(in NetAddress address) =>
        owner.SessionAt(address.IsV4 ? hot.Lookup.Find(KeyKind.V4, (ulong)address.V4 << 32) : hot.Lookup.Find(KeyKind.V6, address.High));

    /// <summary>The engine keeps no reference to the datagram.</summary>
    public void HandlePfcp(ReadOnlyMemory<byte> datagram, PfcpPath path, long now)
    {
        while (PfcpMessage.TryTake(ref datagram, out PfcpMessage message))
            HandlePfcp(message, path, now);
    }

    public void HandlePfcp(PfcpMessage message, PfcpPath path, long now, Choices? choices = null) =>
        handler.Handle(message, path, now, choices);

    /// <summary>Gives each packet its verdict, and rewrites those to be forwarded.</summary>
    public void Process(PacketBatch batch, long now) => pipeline.Process(batch, now);

    /// <summary>
    /// Sends queued reports, and runs due timers in order, each at its own instant. With a <paramref name="limit"/> the rest wait
    /// for the next call, which costs no exactness: a session catches up before its next packet or request.
    /// </summary>
    public void Advance(long now, int limit = int.MaxValue)
    {
        responses.Expire(now, limit);
        for (reports.Flush(); limit > 0 && Math.Min(reports.NextDeadline, owner.Timers.NextDeadline) <= now; limit--, reports.Flush())
        {
            if (owner.Timers.NextDeadline <= reports.NextDeadline)
                pipeline.CatchUp(owner.Timers.Next, owner.Timers.NextDeadline);
            else
                reports.RunTimer(reports.NextDeadline);
        }
    }

    /// <summary>Treats a CP function as associated, for a capture that began after its Association Setup.</summary>
    public void AssumeAssociation(NodeId cp, PfcpPath path) => node.Assume(cp, path);

    /// <summary>Deletes a session on the UP function's own account, and reports its remaining usage with TEBUR.</summary>
    public void Terminate(Session session, long now)
    {
        node.Terminate(session, now);
        reports.Flush();
    }

    /// <summary>Ends a session as a Deletion Request would, with TERMR for every URR: for the end of a capture.</summary>
    public void Close(Session session, long now)
    {
        pipeline.CatchUp(session, now);
        reports.Queue(session, owner.Close(session, UsageReportTrigger.Termr, now), now);
        reports.Flush();
    }

    /// <summary>Gives up on every unanswered report, and hands each out as undeliverable.</summary>
    public void AbandonReports() => reports.AbandonAll();

    public void Dispose()
    {
        hot.Dispose();
        buffer.Dispose();
    }
}
