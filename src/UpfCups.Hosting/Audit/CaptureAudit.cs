using UpfCups.Hosting.Replay;
using UpfCups.UserPlane.Pipeline;
using UpfCups.UserPlane.Sessions;

namespace UpfCups.Hosting.Audit;

/// <summary>
/// Replays a capture to learn which URRs each packet meets, and gathers that beside the recorded UP functions' reports.
/// </summary>
public sealed class CaptureAudit : IReplayObserver
{
    private readonly List<SessionEvidence> sessions = [];
    private readonly Dictionary<Session, SessionEvidence> bySession = [];
    private readonly Dictionary<ReplayedUpFunction, TrafficLog> traffic = [];

    /// <summary>Under the CP function's address, and under none for a report that goes to another of its addresses.</summary>
    private readonly Dictionary<(ReplayedUpFunction, NetAddress?, ulong), SessionEvidence> byCpSeid = [];
    private readonly List<SeenPacket> beingJudged = [];

    private CaptureAudit()
    {
    }

    /// <exception cref="Ports.CaptureFiles.CaptureException">The stream is not a capture.</exception>
    public static async Task<AuditResult> RunAsync(Stream capture, ReplayOptions options)
    {
        var audit = new CaptureAudit();
        ReplayResult replay = await CaptureReplay.RunAsync(capture, options, audit);
        return new AuditResult([.. audit.sessions.SelectMany(session =>
            session.Urrs.Select(urr => new UrrComparison(session, urr.Key, urr.Value).Judge()))],
            replay);
    }

    void IReplayObserver.Provisioned(ReplayedUpFunction function, Session session, SessionTotals totals, Exchange request)
    {
        if (!bySession.TryGetValue(session, out SessionEvidence? evidence))
            sessions.Add(bySession[session] = evidence = new SessionEvidence(function.Name, TrafficOf(function), totals));
        evidence.CpSeid = session.CpSeid;
        evidence.Provision(session.Rules);
        byCpSeid[(function, request.From.Address, session.CpSeid)] = byCpSeid[(function, null, session.CpSeid)] = evidence;
    }

    void IReplayObserver.Said(ReplayedUpFunction function, Exchange exchange)
    {
        PfcpMessage message = exchange.Message;
        if (!message.Type.IsSessionRelated())
            return;
        UsageReport[] reports = RecordedSignalling.Peek(message, ies => UsageReport.ReadAll(ies).ToArray()) ?? [];
        SessionEvidence? session = byCpSeid.GetValueOrDefault((function, exchange.To.Address, message.Seid))
            ?? byCpSeid.GetValueOrDefault((function, null, message.Seid));
        if (session is null && reports.Length > 0)
        {
            session = new SessionEvidence(function.Name, TrafficOf(function), null) { CpSeid = message.Seid };
            sessions.Add(byCpSeid[(function, exchange.To.Address, message.Seid)] = session);
        }

        session?.Hear(message, reports, RecordedSignalling.CauseOf(message) < Cause.RequestRejected, exchange.Time);
    }

    void IReplayObserver.Arrives(ReplayedUpFunction function, Span<byte> memory, Packet packet, long now)
    {
        beingJudged.Clear();
        if (function.Engine.Inspect(memory, packet, now) is not { } match)
            return;

        // A packet from one UE to another is also the second one's downlink.
        IpHeader.TryRead(memory.Slice(match.User.Offset, match.User.Length), out IpHeader ip);
        PacketMatch? turned = match is { IsUplink: true, Action: Verdict.Forwarded, Far.OuterHeader: null }
            && function.Engine.FindUeAddress(ip.Destination) is { } network
            ? function.Engine.Inspect(memory, match.User with { Network = network }, now)
            : null;
        Note(function, match, turned is null ? ExitOf(match) : null, memory, packet, now);
        if (turned is { } downlink)
            Note(function, downlink, ExitOf(downlink), memory, match.User, now);
    }

    void IReplayObserver.Judged(Verdict verdict) =>
        beingJudged.ForEach(packet => packet.WouldPass = verdict is Verdict.Forwarded or Verdict.Buffered);

    void IReplayObserver.Left(ReplayedUpFunction function, ReadOnlySpan<byte> userPacket, int outerSize, int gtpuSize) =>
        TrafficOf(function).Left(userPacket, outerSize, gtpuSize);

    /// <summary>A FAR that buffers may not say yet. Downlink always leaves in a tunnel.</summary>
    private static Exit ExitOf(in PacketMatch match) =>
        new(match.Far?.Destination ?? (match.IsUplink ? PfcpInterface.Core : PfcpInterface.Access),
        !match.IsUplink || match.Far?.OuterHeader is not null);

    private TrafficLog TrafficOf(ReplayedUpFunction function) => traffic.TryGetValue(function, out TrafficLog? log)
        ? log
        : traffic[function] = new TrafficLog();

    private void Note(ReplayedUpFunction function, in PacketMatch match, Exit? exit, ReadOnlySpan<byte> memory, Packet received,
        long now)
    {
        ReadOnlySpan<byte> user = memory.Slice(match.User.Offset, match.User.Length);
        IpHeader.TryRead(user, out IpHeader ip);
        IpHeader.TryRead(memory.Slice(received.Offset, received.Length), out IpHeader outer);
        int headers = match.User.Offset - received.Offset;
        int outerSize = headers == 0 ? 0 : outer.PayloadOffset + Udp.HeaderSize;
        var packet = new SeenPacket(now, match.IsUplink, ip.Length, match.UrrIds)
        {
            IpHeaderSize = ip.PayloadOffset,
            TransportHeaderSize = ip.TransportHeaderSize(user),
            OuterSize = outerSize,
            GtpuSize = headers - outerSize,
            Exit = exit,
            MayPass = match.Action is Verdict.Forwarded or Verdict.Buffered,
        };
        bySession[match.Session].Packets.Add(packet);
        beingJudged.Add(packet);
        TrafficOf(function).Arrived(packet, user);
    }
}
