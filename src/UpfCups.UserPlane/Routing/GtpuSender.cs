using UpfCups.UserPlane.Compiling;
using UpfCups.UserPlane.Tables;

namespace UpfCups.UserPlane.Routing;

/// <summary>Sends GTP-U signalling.</summary>
internal sealed class GtpuSender(Router router, GtpuHeaderWriter headers, PacketSender send)
{
    private readonly Queue<(byte[] Packet, Tunnel Tunnel)> behindBatch = [];

    public bool AwaitsFlush => behindBatch.Count > 0;

    public void Send(GtpuMessageType type, in Tunnel tunnel, ReadOnlySpan<byte> ies, long now, ushort? sequenceNumber = null,
        ushort port = GtpuHeader.Port)
    {
        int overhead = Udp.Overhead(tunnel.Destination);
        Span<byte> packet = stackalloc byte[overhead + GtpuHeader.SignallingSize(sequenceNumber) + ies.Length];
        ies.CopyTo(packet[^ies.Length..]);
        GtpuHeader.WriteSignalling(packet[overhead..], type, tunnel.Teid, sequenceNumber);
        Udp.WriteHeaders(packet, tunnel.Source, GtpuHeader.Port, tunnel.Destination, port);
        Send(packet, tunnel, now);
    }

    public void Send(in EndMarker marker, long now)
    {
        Span<byte> packet = stackalloc byte[SizeOf(marker, [])];
        Write(packet, marker.Tunnel);
        Send(packet, marker.Tunnel, now);
    }

    /// <summary>
    /// Relays a received End Marker, behind the packets of its batch. The last marker overwrites the received one in the batch,
    /// and any others wait for <see cref="Flush"/>.
    /// </summary>
    /// <param name="received">The received marker's GTP-U header.</param>
    public void Relay(List<EndMarker> markers, ReadOnlySpan<byte> received, Span<byte> memory, ref Packet packet)
    {
        for (int i = 0; i < markers.Count - 1; i++)
            behindBatch.Enqueue((Build(markers[i], received), markers[i].Tunnel));
        if (markers is not [.., EndMarker last])
            return;

        int size = SizeOf(last, received);
        (packet.Offset, packet.Length) = (packet.Offset + packet.Length - size, size);
        Write(memory.Slice(packet.Offset, size), last.Tunnel);
        packet.Hop = router.Route(last.Tunnel, size);
        packet.Verdict = packet.Hop >= 0 ? Verdict.Forwarded : Verdict.Signalling;
    }

    /// <summary>Sends the queued End Markers. Call it once the batch has left.</summary>
    public void Flush(long now)
    {
        while (behindBatch.TryDequeue(out (byte[] Packet, Tunnel Tunnel) next))
            Send(next.Packet, next.Tunnel, now);
    }

    private int SizeOf(in EndMarker marker, ReadOnlySpan<byte> received) =>
        Udp.Overhead(marker.Tunnel.Destination) + headers.Build(marker.Tunnel, marker.Container, received);

    private byte[] Build(in EndMarker marker, ReadOnlySpan<byte> received)
    {
        byte[] packet = new byte[SizeOf(marker, received)];
        Write(packet, marker.Tunnel);
        return packet;
    }

    /// <summary>Writes the End Marker whose header <see cref="SizeOf"/> has just built.</summary>
    private void Write(Span<byte> packet, in Tunnel tunnel)
    {
        headers.WriteTo(packet[Udp.Overhead(tunnel.Destination)..], GtpuMessageType.EndMarker);
        Udp.WriteHeaders(packet, tunnel.Source, GtpuHeader.Port, tunnel.Destination, GtpuHeader.Port);
    }

    private void Send(ReadOnlySpan<byte> packet, in Tunnel tunnel, long now)
    {
        if (router.Route(tunnel, packet.Length) is >= 0 and int hop)
            send(packet, hop, default, now);
    }
}
