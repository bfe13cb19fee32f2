using UpfCups.Hosting.Captures;
using UpfCups.Hosting.History;
using UpfCups.Hosting.Replay;
using UpfCups.UserPlane.Pipeline;
using UpfCups.UserPlane.Rules;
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
    private readonly AuditRecorder? recorder;

    private CaptureAudit(AuditRecorder? recorder) => this.recorder = recorder;

    /// <exception cref="Ports.CaptureFiles.CaptureException">The stream is not a capture.</exception>
    public static async Task<AuditResult> RunAsync(Stream capture, ReplayOptions options)
    {
        var audit = new CaptureAudit(options.KeepsHistory ? new AuditRecorder() : null);
        ReplayResult replay = await CaptureReplay.RunAsync(capture, options, audit);
        List<UrrAudit> urrs = [];
        Dictionary<UrrAudit, UrrHistory> histories = new(ReferenceEqualityComparer.Instance);
        foreach (SessionEvidence session in audit.sessions)
        {
            foreach ((uint id, UrrEvidence urr) in session.Urrs)
            {
                urrs.Add(new UrrComparison(session, id, urr, replay.EndTime).Judge(out ForwardedTraffic forwarded));
                if (audit.recorder is { } recorder)
                    histories[urrs[^1]] = recorder.HistoryOf(urr, forwarded, session.Ended ?? replay.EndTime);
            }
        }

        return new AuditResult(urrs, replay) { Histories = histories };
    }

    void IReplayObserver.Provisioned(ReplayedUpFunction function, Session session, SessionTotals totals, PfcpExchange request)
    {
        if (!bySession.TryGetValue(session, out SessionEvidence? evidence))
            sessions.Add(bySession[session] = evidence = new SessionEvidence(function.Name, TrafficOf(function), totals));
        (RuleSet rules, UsageReport[] answer) = (session.Rules, CapturedIes.ReportsIn(request.Response));
        evidence.Provision(rules, request, answer);
        recorder?.Provisioned(evidence, rules, request, answer);
        Register(evidence, function, request, session.CpSeid);
    }

    void IReplayObserver.Refused(ReplayedUpFunction function, Session? session, PfcpExchange request)
    {
        if (session is not null)
        {
            bySession[session].HasOtherRules = true;
        }
        else if (request is { Message.Type: MessageType.SessionEstablishmentRequest, Original: null, Response: { } response })
        {
            sessions.Add(new SessionEvidence(function.Name, TrafficOf(function), null) { HasOtherRules = true });
            Register(sessions[^1], function, request, response.Seid);
        }
    }

    void IReplayObserver.Said(ReplayedUpFunction function, PfcpExchange exchange)
    {
        PfcpMessage message = exchange.Message;
        if (!message.Type.IsSessionRelated())
            return;
        UsageReport[] reports = CapturedIes.ReportsIn(message);
        SessionEvidence? session = byCpSeid.GetValueOrDefault((function, exchange.To.Address, message.Seid))
            ?? byCpSeid.GetValueOrDefault((function, null, message.Seid));
        if (session is null && reports.Length > 0)
        {
            session = new SessionEvidence(function.Name, TrafficOf(function), null) { CpSeid = message.Seid };
            sessions.Add(byCpSeid[(function, exchange.To.Address, message.Seid)] = session);
        }

        session?.Hear(message, reports, CapturedIes.CauseOf(message) < Cause.RequestRejected, exchange.Time);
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

    void IReplayObserver.Judged(Verdict verdict)
    {
        foreach (SeenPacket packet in beingJudged)
        {
            packet.WasBuffered = verdict is Verdict.Buffered;
            packet.WouldPass = verdict is Verdict.Forwarded or Verdict.Buffered;
        }
    }

    void IReplayObserver.Left(ReplayedUpFunction function, ReadOnlySpan<byte> userPacket, TunnelHeaderSizes headers, long now) =>
        TrafficOf(function).Left(userPacket, headers, now);

    /// <summary>
    /// The side on which a packet should leave. A FAR that buffers may have no destination yet, so the direction decides, and
    /// downlink always leaves in a tunnel.
    /// </summary>
    private static Exit ExitOf(in PacketMatch match) =>
        new(match.Far?.Destination ?? (match.IsUplink ? PfcpInterface.Core : PfcpInterface.Access),
            Tunnelled: !match.IsUplink || match.Far?.OuterHeader is not null);

    private void Register(SessionEvidence session, ReplayedUpFunction function, PfcpExchange request, ulong cpSeid)
    {
        session.CpSeid = cpSeid;
        byCpSeid[(function, request.From.Address, cpSeid)] = byCpSeid[(function, null, cpSeid)] = session;
    }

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
            Tunnel = new TunnelHeaderSizes(outerSize, headers - outerSize),
            Exit = exit,
            MayPass = match.Action is Verdict.Forwarded or Verdict.Buffered,
        };
        bySession[match.Session].Packets.Add(packet);
        beingJudged.Add(packet);
        TrafficOf(function).Arrived(packet, user);
    }
}
