using System.Buffers.Binary;
using UpfCups.UserPlane.Parsing;
using UpfCups.UserPlane.Tables;

namespace UpfCups.UserPlane.Routing;

/// <summary>
/// Builds a GTP-U header of any shape, with the fields that a relay copies from the received header (TS 29.244 table 8.2.64-1
/// note 1; TS 29.281 clause 5.1). It is built in a separate buffer, because it will overwrite the received header.
/// </summary>
internal sealed class GtpuHeaderWriter
{
    /// <summary>The longest received header, and room for a container and a Service Class Indicator of our own.</summary>
    private readonly byte[] header = new byte[ushort.MaxValue + 32];
    private int size;

    /// <summary>Builds a header, and gives its size. <see cref="WriteTo"/> may follow.</summary>
    /// <param name="received">The GTP-U header that the message came with, or nothing.</param>
    public int Build(in Tunnel tunnel, PduSessionContainer container, ReadOnlySpan<byte> received)
    {
        const int Numbers = ExtensionHeaders.HasSequenceNumber | ExtensionHeaders.HasNPduNumber;
        received = tunnel.Options.RelaysHeaders ? received : [];
        int flags = received.IsEmpty ? 0 : received[0] & Numbers;
        BinaryPrimitives.WriteUInt64BigEndian(header.AsSpan(4), (ulong)tunnel.Teid << 32);
        if ((flags & ExtensionHeaders.HasSequenceNumber) != 0)
            received[8..10].CopyTo(header.AsSpan(8));
        if ((flags & ExtensionHeaders.HasNPduNumber) != 0)
            header[10] = received[10];

        size = ExtensionHeaders.Start;
        if (container.IsPresent)
            AddContainer(container, tunnel.Options, received);
        if (tunnel.Options.ServiceClass is { } serviceClass)
            Add(ExtensionHeaders.ServiceClassIndicator, [(byte)(serviceClass >> 8), (byte)serviceClass]);
        for (ExtensionHeaders each = new(received); each.MoveNext();)
        {
            bool isReplaced = each.Type == ExtensionHeaders.PduSessionContainer
                || (each.Type == ExtensionHeaders.ServiceClassIndicator && tunnel.Options.ServiceClass is not null);
            if (each.IsRelayed && !isReplaced)
                Add(each.Type, each.Content);
        }

        flags |= size > ExtensionHeaders.Start ? ExtensionHeaders.HasExtensions : 0;
        header[0] = (byte)(0x30 | flags);
        return size = flags == 0 ? GtpuHeader.MinimumSize : size;
    }

    /// <summary>Writes the built header at the start of <paramref name="message"/>, whose rest is the payload.</summary>
    public void WriteTo(Span<byte> message, GtpuMessageType type)
    {
        header[1] = (byte)type;
        BinaryPrimitives.WriteUInt16BigEndian(header.AsSpan(2), (ushort)(message.Length - GtpuHeader.MinimumSize));
        header.AsSpan(0, size).CopyTo(message);
    }

    /// <summary>TS 38.415 clause 5.5.2. The second octet has the QFI, and in downlink also the flags PPP and RQI.</summary>
    private void AddContainer(PduSessionContainer container, in TunnelOptions options, ReadOnlySpan<byte> received)
    {
        const int PduTypeMask = 0xF0, FlagsMask = 0xC0;
        (byte pduType, byte second) = ((byte)((container.Bits >> 8) & PduTypeMask), (byte)container.Bits);

        // A longer container has fields that only its two ends use, such as a Paging Policy Indicator, so it is relayed whole.
        scoped ReadOnlySpan<byte> content = [pduType, second];
        for (ExtensionHeaders each = new(options.Received == ReceivedContainer.Dropped ? [] : received); each.MoveNext();)
        {
            if (each is { Type: ExtensionHeaders.PduSessionContainer, Content.Length: > 2 }
                && (each.Content[0] & PduTypeMask) == pduType)
            {
                content = each.Content;
            }
        }

        Span<byte> added = options.PagingPolicy is { } indicator
            ? AddWithPagingPolicy(content, indicator)
            : Add(ExtensionHeaders.PduSessionContainer, content);
        added[1] = (byte)((added[1] & FlagsMask) | second);
    }

    /// <summary>The indicator's octet comes before the fields that the flags QMP, SNP and MSNP announce.</summary>
    private Span<byte> AddWithPagingPolicy(scoped ReadOnlySpan<byte> container, byte indicator)
    {
        const int Ppp = 0x80, Qmp = 8, Snp = 4, Msnp = 2;
        int flags = container[0];
        int announced = ((flags & Qmp) != 0 ? 8 : 0) + ((flags & Snp) != 0 ? 3 : 0) + ((flags & Msnp) != 0 ? 4 : 0);
        ReadOnlySpan<byte> fields = container[((container[1] & Ppp) != 0 ? 3 : 2)..];
        fields = fields[..Math.Min(announced, fields.Length)];

        // Padded, so that with its length and the next type it fills whole words.
        Span<byte> content = stackalloc byte[((3 + announced + 2 + 3) & ~3) - 2];
        content.Clear();
        (content[0], content[1], content[2]) = (container[0], (byte)(container[1] | Ppp), (byte)(indicator << 5));
        fields.CopyTo(content[3..]);
        return Add(ExtensionHeaders.PduSessionContainer, content);
    }

    /// <summary>Appends an extension header, and returns its content as written.</summary>
    private Span<byte> Add(byte type, scoped ReadOnlySpan<byte> content)
    {
        Span<byte> added = header.AsSpan(size, content.Length + 2);
        (header[size - 1], added[0], added[^1]) = (type, (byte)(added.Length / 4), 0);
        content.CopyTo(added[1..]);
        size += added.Length;
        return added[1..^1];
    }
}
