using static System.Buffers.Binary.BinaryPrimitives;

namespace UpfCups.Packets;

/// <summary>
/// Cuts a packet into fragments (RFC 791; RFC 8200, section 4.5). An IPv4 packet may have options, and be a fragment itself.
/// An IPv6 packet is of our own making, with no extension headers.
/// </summary>
public ref struct Fragmenter
{
    private const int FragmentHeaderSize = 8;

    private readonly ReadOnlySpan<byte> header;
    private readonly ReadOnlySpan<byte> payload;
    private readonly uint identification;
    private readonly int overhead;
    private readonly int step;
    private int offset;

    /// <summary>IPv4 takes the low 16 bits of <paramref name="identification"/>.</summary>
    public Fragmenter(ReadOnlySpan<byte> packet, int mtu, uint identification)
    {
        bool isV6 = packet[0] >> 4 == 6;
        header = packet[..(isV6 ? IpHeader.V6Size : (packet[0] & 15) * 4)];
        payload = packet[header.Length..];
        this.identification = identification;
        overhead = isV6 ? IpHeader.V6Size + FragmentHeaderSize : header.Length;
        ArgumentOutOfRangeException.ThrowIfLessThan(mtu, overhead + 8);

        // Offsets count in units of eight octets.
        step = (mtu - overhead) & ~7;
    }

    public readonly bool HasMore => offset < payload.Length;

    /// <summary>Writes the next fragment, which is no longer than the MTU, and returns its length.</summary>
    public int WriteNext(Span<byte> fragment)
    {
        int size = Math.Min(step, payload.Length - offset);
        bool more = offset + size < payload.Length;
        header.CopyTo(fragment);
        payload.Slice(offset, size).CopyTo(fragment[overhead..]);
        if (header[0] >> 4 == 6)
        {
            WriteUInt16BigEndian(fragment[4..], (ushort)(FragmentHeaderSize + size));
            fragment[6] = IpProtocol.Fragment;
            fragment[40] = header[6];
            fragment[41] = 0;
            WriteUInt16BigEndian(fragment[42..], (ushort)(offset | (more ? 1 : 0)));
            WriteUInt32BigEndian(fragment[44..], identification);
        }
        else
        {
            WriteUInt16BigEndian(fragment[2..], (ushort)(overhead + size));
            WriteUInt16BigEndian(fragment[4..], (ushort)identification);
            int position = ReadUInt16BigEndian(header[6..]) & 0x3FFF;
            WriteUInt16BigEndian(fragment[6..], (ushort)((position + (offset / 8)) | (more ? 0x2000 : 0)));
            if (offset > 0)
                BlankUncopiedOptions(fragment[IpHeader.V4Size..overhead]);
            WriteUInt16BigEndian(fragment[10..], 0);
            WriteUInt16BigEndian(fragment[10..], Checksum.Finish(Checksum.Sum(fragment[..overhead])));
        }

        offset += size;
        return overhead + size;
    }

    /// <summary>An option without the copied flag goes in the first fragment only.</summary>
    private static void BlankUncopiedOptions(Span<byte> options)
    {
        const byte End = 0, NoOperation = 1, Copied = 0x80;
        while (options.Length >= 2 && options[0] != End)
        {
            int size = options[0] == NoOperation ? 1 : Math.Clamp(options[1], 2, options.Length);
            if ((options[0] & Copied) == 0)
                options[..size].Fill(NoOperation);
            options = options[size..];
        }
    }
}
