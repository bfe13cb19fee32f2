using UpfCups.UserPlane.Tables;

namespace UpfCups.UserPlane.Parsing;

/// <summary>
/// A GTP-U message in an IP packet that the parser has checked, read again for what the hot path does not keep.
/// </summary>
internal readonly ref struct GtpuMessage
{
    public GtpuMessage(ReadOnlySpan<byte> packet)
    {
        IpHeader.TryRead(packet, out IpHeader ip);
        Udp.TryRead(packet, ip, out ushort port, out _, out ReadOnlySpan<byte> message);
        GtpuHeader.TryRead(message, out GtpuHeader header);
        (Header, From) = (header, new UdpEndpoint(ip.Source, port));
        HeaderOctets = message[..header.PayloadOffset];
        Payload = message[header.PayloadOffset..header.Length];
    }

    public GtpuHeader Header { get; }

    public UdpEndpoint From { get; }

    /// <summary>The GTP-U header, with its extension headers.</summary>
    public ReadOnlySpan<byte> HeaderOctets { get; }

    public ReadOnlySpan<byte> Payload { get; }

    /// <summary>The tunnel back to a packet's sender, with TEID zero. It needs only the packet's IP header.</summary>
    public static Tunnel WayBack(ReadOnlySpan<byte> packet) => packet[0] >> 4 == 4
        ? new Tunnel { Source = NetAddress.FromV4(packet[16..]), Destination = NetAddress.FromV4(packet[12..]) }
        : new Tunnel { Source = NetAddress.FromV6(packet[24..]), Destination = NetAddress.FromV6(packet[8..]) };
}
