namespace UpfCups.UserPlane.Pipeline;

/// <summary>Sends GTP-U signalling.</summary>
internal sealed class GtpuSender(Router router, IEngineOutput output)
{
    public void Send(GtpuMessageType type, in Tunnel tunnel, ReadOnlySpan<byte> ies, long now, ushort? sequenceNumber = null,
        ushort port = GtpuHeader.Port)
    {
        int outer = Udp.Overhead(tunnel.Destination);
        Span<byte> packet = stackalloc byte[outer + GtpuHeader.SignallingSize(sequenceNumber) + ies.Length];
        ies.CopyTo(packet[^ies.Length..]);
        GtpuHeader.WriteSignalling(packet[outer..], type, tunnel.Teid, sequenceNumber);
        Udp.WriteHeaders(packet, tunnel.Source, GtpuHeader.Port, tunnel.Destination, port);
        if (router.Route(tunnel, packet.Length) is >= 0 and int hop)
            output.SendPacket(packet, hop, now);
    }
}
