namespace UpfCups.UserPlane.Pipeline;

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
        (Header, From, To) = (header, new UdpEndpoint(ip.Source, port), ip.Destination);
        Payload = message[header.PayloadOffset..header.Length];
    }

    public GtpuHeader Header { get; }

    public UdpEndpoint From { get; }

    public NetAddress To { get; }

    public ReadOnlySpan<byte> Payload { get; }

    /// <summary>The way back to the sender, for a message with TEID zero.</summary>
    public Tunnel Back => new() { Source = To, Destination = From.Address };
}
