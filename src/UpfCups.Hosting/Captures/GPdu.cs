namespace UpfCups.Hosting.Captures;

/// <summary>A captured G-PDU that holds a whole IP packet.</summary>
internal readonly ref struct GPdu(GtpuHeader header, IpHeader inner, ReadOnlySpan<byte> user)
{
    public GtpuHeader Header { get; } = header;

    public IpHeader Inner { get; } = inner;

    public ReadOnlySpan<byte> User { get; } = user;

    public static bool TryRead(ReadOnlySpan<byte> packet, scoped in IpHeader outer, out GPdu gPdu)
    {
        gPdu = default;
        if (!Udp.TryRead(packet, outer, out _, out ushort port, out ReadOnlySpan<byte> message) || port != GtpuHeader.Port
            || !GtpuHeader.TryRead(message, out GtpuHeader header) || header.Type != GtpuMessageType.GPdu
            || !IpHeader.TryRead(message[header.PayloadOffset..header.Length], out IpHeader inner))
        {
            return false;
        }

        gPdu = new GPdu(header, inner, message.Slice(header.PayloadOffset, inner.Length));
        return true;
    }

    /// <summary>For a packet that is no G-PDU: it is to the GTP-U port, and is no other GTP-U message either.</summary>
    public static bool IsMalformed(ReadOnlySpan<byte> packet, in IpHeader outer)
    {
        Udp.TryRead(packet, outer, out _, out ushort port, out ReadOnlySpan<byte> message);
        return port == GtpuHeader.Port && outer.Fragment == FragmentKind.Whole
            && (!GtpuHeader.TryRead(message, out GtpuHeader header) || header.Type == GtpuMessageType.GPdu);
    }
}
