using System.Buffers.Binary;
using System.Runtime.Intrinsics;
using UpfCups.UserPlane.Compiling;
using UpfCups.UserPlane.Detection;
using UpfCups.UserPlane.Parsing;
using UpfCups.UserPlane.Routing;
using UpfCups.UserPlane.Rules;
using UpfCups.UserPlane.Sessions;
using UpfCups.UserPlane.Tables;
using UpfCups.UserPlane.Usage;

namespace UpfCups.UserPlane.Pipeline;

/// <summary>GTP-U messages other than G-PDUs (TS 29.281 clause 7).</summary>
internal sealed class GtpuSignalling(SessionUpdater updater, NodeContext node, GtpuSender sender, WorkerEvents events)
{
    private const int ErrorsPerSecond = 100;
    private const byte TeidData = 16;
    private const byte PeerAddress = 133;
    private const byte ExtensionHeaderTypeList = 141;
    private const byte TunnelStatusInformation = 230;

    private readonly EndMarkers endMarkers = new(node.Local, node.Options.Strict);
    private RateLimit indicationLimit = new(ErrorsPerSecond), notificationLimit = new(ErrorsPerSecond);

    /// <summary>The Recovery IE, whose restart counter is always zero in GTP-U.</summary>
    private static ReadOnlySpan<byte> Recovery => [14, 0];

    private static ReadOnlySpan<byte> StartPauseOfCharging => [TunnelStatusInformation, 0, 1, 1];

    /// <summary>
    /// Handles a message, and returns its verdict. A relayed End Marker is rewritten in place, as a packet to forward.
    /// </summary>
    /// <param name="session">The session that has the message's tunnel, if any.</param>
    public Verdict Receive(Span<byte> memory, ref Packet packet, in UserPacket user, Session? session, long now)
    {
        ReadOnlySpan<byte> bytes = memory.Slice(packet.Offset, packet.Length);
        var message = new GtpuMessage(bytes);
        if ((user.Extras & PacketExtras.UnknownToEndpoint) != 0 && message.Header.Type != GtpuMessageType.EndMarker)
            return packet.Verdict = Verdict.UnknownExtensionHeader;
        switch (message.Header.Type)
        {
            case GtpuMessageType.EchoRequest:
                sender.Send(GtpuMessageType.EchoResponse, GtpuMessage.WayBack(bytes), Recovery, now,
                    message.Header.SequenceNumber, message.From.Port);
                return Verdict.Signalling;
            case GtpuMessageType.EchoResponse:
                events.Heard(WorkerEventKind.EchoResponse, message.From.Address, now);
                return Verdict.Signalling;
            case GtpuMessageType.SupportedExtensionHeadersNotification:
                events.Heard(WorkerEventKind.ExtensionHeadersNotification, message.From.Address, now);
                return Verdict.Signalling;
            case GtpuMessageType.ErrorIndication:
                return packet.Verdict = ReceiveErrorIndication(message.Payload, now);
            case GtpuMessageType.EndMarker or GtpuMessageType.TunnelStatus when session is null:
                return packet.Verdict = Verdict.UnknownTeid;
            case GtpuMessageType.EndMarker:
                sender.Relay(ReceiveEndMarker(session, user, now), message.HeaderOctets, memory, ref packet);
                return Verdict.Signalling;
            case GtpuMessageType.TunnelStatus when message.Payload is [TunnelStatusInformation, _, _, byte flags, ..]:
                if ((flags & 1) != 0)
                    ReceiveStartPauseOfCharging(session, now);
                return Verdict.Signalling;
            default:
                return packet.Verdict = Verdict.UnsupportedGtpuMessage;
        }
    }

    /// <summary>TS 29.281 clause 7.3.1: names the G-PDU's TEID and destination address. TEID zero gets no answer.</summary>
    public void SendErrorIndication(ReadOnlySpan<byte> outerHeaders, uint teid, long now)
    {
        if (teid == 0 || !indicationLimit.Allows(now))
            return;
        Tunnel back = GtpuMessage.WayBack(outerHeaders);
        Span<byte> address = stackalloc byte[16];
        node.Local.Roles.Advertised(back.Source).Bits.CopyTo(address);
        address = back.Source.IsV4 ? address[12..] : address;
        Span<byte> ies = stackalloc byte[8 + address.Length];
        (ies[0], ies[5], ies[6], ies[7]) = (TeidData, PeerAddress, 0, (byte)address.Length);
        BinaryPrimitives.WriteUInt32BigEndian(ies[1..], teid);
        address.CopyTo(ies[8..]);
        sender.Send(GtpuMessageType.ErrorIndication, back, ies, now, sequenceNumber: 0);
    }

    /// <summary>
    /// TS 29.281 clauses 5.2.1 and 7.2.3: the answer to a G-PDU or a request with a header that is not understood.
    /// </summary>
    /// <param name="packet">From the outer IP header on.</param>
    public void SendSupportedExtensionHeaders(ReadOnlySpan<byte> packet, in UserPacket user, long now)
    {
        bool isAnswered = user.OuterSize > 0
            || new GtpuMessage(packet).Header.Type is GtpuMessageType.GPdu or GtpuMessageType.EchoRequest;
        if (!isAnswered || !notificationLimit.Allows(now))
            return;
        ReadOnlySpan<byte> types = ExtensionHeaders.Understood;
        Span<byte> list = stackalloc byte[2 + types.Length];
        (list[0], list[1]) = (ExtensionHeaderTypeList, (byte)types.Length);
        types.CopyTo(list[2..]);
        Tunnel back = GtpuMessage.WayBack(packet);
        sender.Send(GtpuMessageType.SupportedExtensionHeadersNotification, back, list, now, sequenceNumber: 0);
        events.Heard(WorkerEventKind.UnknownExtensionHeader, back.Destination, now);
    }

    /// <summary>Clause 5.30: once to each upstream tunnel of the session.</summary>
    public void SendStartPauseOfCharging(SessionState session, long now)
    {
        foreach (Far far in session.OwnPdrs.Where(pdr => pdr.IsUplink).Select(pdr => pdr.Far).OfType<Far>()
            .Where(far =>
                far is { Destination: PfcpInterface.Core, OuterHeader: not null } && far.Action.HasFlag(ApplyAction.Forw))
            .DistinctBy(far => far.OuterHeader))
        {
            if (node.Local.TunnelOf(far, session.Rules) is { } tunnel)
                sender.Send(GtpuMessageType.TunnelStatus, tunnel, StartPauseOfCharging, now);
        }
    }

    private Verdict ReceiveErrorIndication(ReadOnlySpan<byte> ies, long now)
    {
        if (ies is not [TeidData, _, _, _, _, PeerAddress, 0, 4 or 16, ..] || ies.Length < 8 + ies[7])
            return Verdict.Malformed;
        uint teid = BinaryPrimitives.ReadUInt32BigEndian(ies[1..]);
        NetAddress peer = ies[7] == 4 ? NetAddress.FromV4(BinaryPrimitives.ReadUInt32BigEndian(ies[8..]))
            : NetAddress.FromV6(ies[8..]);
        events.Heard(WorkerEventKind.ErrorIndication, peer, now, teid);
        return Verdict.Signalling;
    }

    private void ReceiveStartPauseOfCharging(Session session, long now)
    {
        SessionState state = updater.Settle(session, now);
        state.Usage.PauseCharging(true);
        updater.Conclude(state, now);
        SendStartPauseOfCharging(state, now);
    }

    /// <summary>An End Marker that a URR reports ends here (clause 5.2.2.5). Any other follows the tunnel's packets.</summary>
    private List<EndMarker> ReceiveEndMarker(Session session, in UserPacket user, long now)
    {
        bool reported = false;
        ulong tunnel = user.Key;
        SessionState state = updater.Settle(session, now);
        ActivePdr[] ofTunnel = Array.FindAll(state.OwnPdrs, pdr =>
            Array.Exists(node.Keys.KeysOf(pdr.Rule, state.Rules), key => key.Space == KeySpace.Teid && key.Bits == tunnel));
        ActivePdr[] ended = endMarkers.Ended(ofTunnel, user.Container);
        IEnumerable<UrrState> urrs = ended.SelectMany(pdr => state.UsageOf(pdr).ToArray());
        foreach (UrrState urr in urrs.Where(urr => urr.Rule.Arms(ReportingTriggers.Reemr)))
        {
            urr.Raise(UsageReportTrigger.Emrre);
            reported = true;
        }

        updater.Conclude(state, now);
        return reported ? [] : endMarkers.Relayed(ended, state.Rules, user.Container);
    }
}
