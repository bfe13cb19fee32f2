using UpfCups.UserPlane.Sessions;
using UpfCups.UserPlane.Usage;

namespace UpfCups.UserPlane.Pipeline;

/// <summary>GTP-U messages other than G-PDUs (TS 29.281 clause 7): Echo, End Marker and Tunnel Status.</summary>
internal sealed class GtpuSignalling(SessionOwner owner, IRoutes? routes, IEngineOutput output)
{
    private const byte TunnelStatusInformation = 230;

    /// <summary>The Recovery IE, whose restart counter is always zero in GTP-U.</summary>
    private static ReadOnlySpan<byte> Recovery => [14, 0];

    private static ReadOnlySpan<byte> StartPauseOfCharging => [TunnelStatusInformation, 0, 1, 1];

    public Verdict Receive(in GtpuHeader header, ReadOnlySpan<byte> ies, Session? session, UdpEndpoint peer, NetAddress local, long now)
    {
        switch (header.Type)
        {
            case GtpuMessageType.EchoRequest:
                Send(GtpuMessageType.EchoResponse, new Tunnel { Source = local, Destination = peer.Address }, Recovery, now,
                    peer.Port, header.SequenceNumber);
                return Verdict.Signalling;
            case GtpuMessageType.EndMarker or GtpuMessageType.TunnelStatus when session is null:
                return Verdict.UnknownTeid;
            case GtpuMessageType.EndMarker:
                ReceiveEndMarker(session, header.Teid, now);
                return Verdict.Signalling;
            case GtpuMessageType.TunnelStatus when ies is [TunnelStatusInformation, _, _, byte flags, ..]:
                if ((flags & 1) != 0)
                    ReceiveStartPauseOfCharging(session, now);
                return Verdict.Signalling;
            default:
                return Verdict.UnsupportedGtpuMessage;
        }
    }

    /// <summary>Clause 5.30: to each upstream tunnel of the session.</summary>
    public void SendStartPauseOfCharging(Session session, long now) =>
        SendOncePerTunnel(GtpuMessageType.TunnelStatus, session, StartPauseOfCharging, now, 0,
            static (pdr, _) => pdr.IsUplink && pdr.Far?.Destination == PfcpInterface.Core);

    public void SendEndMarker(in Tunnel tunnel, long now) => Send(GtpuMessageType.EndMarker, tunnel, [], now);

    private void ReceiveStartPauseOfCharging(Session session, long now)
    {
        owner.Settle(session, now);
        session.Usage.PauseCharging(true);
        owner.Conclude(session, now);
        SendStartPauseOfCharging(session, now);
    }

    /// <summary>A marker that a URR reports ends here (clause 5.2.2.5). Any other follows the tunnel's packets.</summary>
    private void ReceiveEndMarker(Session session, uint teid, long now)
    {
        bool reported = false;
        owner.Settle(session, now);
        foreach (ActivePdr pdr in session.Pdrs)
        {
            foreach (Measurement urr in pdr.Rule.Pdi.Tunnel?.Teid == teid ? pdr.Urrs : [])
            {
                if (urr.Rule.Arms(ReportingTriggers.Reemr))
                {
                    urr.Raise(UsageReportTrigger.Emrre);
                    reported = true;
                }
            }
        }

        owner.Conclude(session, now);
        if (!reported)
            SendOncePerTunnel(GtpuMessageType.EndMarker, session, [], now, teid, static (pdr, teid) => pdr.Rule.Pdi.Tunnel?.Teid == teid);
    }

    private void SendOncePerTunnel(GtpuMessageType type, Session session, ReadOnlySpan<byte> ies, long now, uint teid,
        Func<ActivePdr, uint, bool> applies)
    {
        for (int i = 0; i < session.Pdrs.Length; i++)
        {
            ActivePdr pdr = session.Pdrs[i];
            bool first = Sends(pdr);
            for (int earlier = 0; first && earlier < i; earlier++)
                first = !Sends(session.Pdrs[earlier]) || session.Pdrs[earlier].Far!.OuterHeader != pdr.Far!.OuterHeader;
            if (first && owner.Local.TunnelOf(pdr.Far!, session.Rules) is { } tunnel)
                Send(type, tunnel, ies, now);
        }

        bool Sends(ActivePdr pdr) => applies(pdr, teid) && pdr.Far is { OuterHeader: not null } far && far.Action.HasFlag(ApplyAction.Forw);
    }

    private void Send(GtpuMessageType type, in Tunnel tunnel, ReadOnlySpan<byte> ies, long now, ushort port = GtpuHeader.Port,
        ushort? sequenceNumber = null)
    {
        int outer = Udp.Overhead(tunnel.Destination);
        Span<byte> packet = stackalloc byte[outer + GtpuHeader.SignallingSize(sequenceNumber) + ies.Length];
        ies.CopyTo(packet[^ies.Length..]);
        GtpuHeader.WriteSignalling(packet[outer..], type, tunnel.Teid, sequenceNumber);
        Udp.WriteHeaders(packet, tunnel.Source, GtpuHeader.Port, tunnel.Destination, port);
        if ((routes?.Resolve(tunnel.Destination, packet.Length, Egress.Tunnel) ?? 0) is >= 0 and int hop)
            output.SendPacket(packet, hop, now);
    }
}
