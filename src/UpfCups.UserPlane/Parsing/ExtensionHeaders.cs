using UpfCups.UserPlane.Detection;

namespace UpfCups.UserPlane.Parsing;

/// <summary>Walks the extension headers of a GTP-U header that has been checked (TS 29.281 clause 5.2).</summary>
internal ref struct ExtensionHeaders(ReadOnlySpan<byte> header)
{
    public const byte ServiceClassIndicator = 0x20, PduSessionContainer = 0x85;

    /// <summary>The flags S and PN of the header's first octet, and its flag E.</summary>
    public const int HasSequenceNumber = 2, HasNPduNumber = 1, HasExtensions = 4;

    /// <summary>Where the optional fields end, and the first extension header begins.</summary>
    public const int Start = 12;

    private const byte LongPdcpPduNumber = 0x03, UdpPort = 0x40, OldLongPdcpPduNumber = 0x82, PdcpPduNumber = 0xC0;

    private readonly ReadOnlySpan<byte> header = header;
    private int at = Start;

    /// <summary>The types that a Supported Extension Headers Notification names.</summary>
    public static ReadOnlySpan<byte> Understood =>
        [LongPdcpPduNumber, ServiceClassIndicator, UdpPort, OldLongPdcpPduNumber, PduSessionContainer, PdcpPduNumber];

    public byte Type { get; private set; }

    /// <summary>The header's content, without the length before it and the next type behind it.</summary>
    public ReadOnlySpan<byte> Content { get; private set; }

    /// <summary>The type's top two bits say what a node does with an unknown header. With 01, a relay leaves it out.</summary>
    public readonly bool IsRelayed => Type >> 6 != 1;

    public static PacketExtras Survey(ReadOnlySpan<byte> header)
    {
        PacketExtras extras = (header[0] & (HasSequenceNumber | HasNPduNumber)) != 0 ? PacketExtras.Relayed : PacketExtras.None;
        for (ExtensionHeaders each = new(header); each.MoveNext();)
        {
            if (each.Type == PduSessionContainer ? each.Content.Length > 2 : each.IsRelayed)
                extras |= PacketExtras.Relayed;
            if (each.Type >= 0x80 && !Understood.Contains(each.Type))
                extras |= each.Type >= 0xC0 ? PacketExtras.UnknownToAll : PacketExtras.UnknownToEndpoint;
        }

        return extras;
    }

    public bool MoveNext()
    {
        if (at >= header.Length)
            return false;
        int size = 4 * header[at];
        Type = header[at - 1];
        Content = header.Slice(at + 1, size - 2);
        at += size;
        return true;
    }
}
