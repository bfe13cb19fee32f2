using static System.Buffers.Binary.BinaryPrimitives;

namespace UpfCups.Packets;

/// <summary>
/// Cuts a packet of our own making into fragments (RFC 791; RFC 8200, section 4.5).
/// The packet is whole, and has no IPv4 options or IPv6 extension headers.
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
        header = packet[..(isV6 ? IpHeader.V6Size : IpHeader.V4Size)];
        payload = packet[header.Length..];
        this.identification = identification;
        overhead = isV6 ? IpHeader.V6Size + FragmentHeaderSize : IpHeader.V4Size;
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
        if (header.Length == IpHeader.V6Size)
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
            WriteUInt16BigEndian(fragment[2..], (ushort)(IpHeader.V4Size + size));
            WriteUInt16BigEndian(fragment[4..], (ushort)identification);
            WriteUInt16BigEndian(fragment[6..], (ushort)((offset / 8) | (more ? 0x2000 : 0)));
            WriteUInt16BigEndian(fragment[10..], 0);
            WriteUInt16BigEndian(fragment[10..], Checksum.Finish(Checksum.Sum(fragment[..IpHeader.V4Size])));
        }

        offset += size;
        return overhead + size;
    }
}
