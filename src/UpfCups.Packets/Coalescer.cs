using static System.Buffers.Binary.BinaryPrimitives;
using static UpfCups.Packets.Segmenter;

namespace UpfCups.Packets;

/// <summary>
/// Joins consecutive segments of one TCP stream into a super-packet, only where cutting it gives the same packets back.
/// Each call takes the same buffer, of <see cref="Capacity"/> octets.
/// </summary>
public struct Coalescer
{
    public const int Capacity = ushort.MaxValue;

    private IpHeader ip;
    private int length;
    private bool closed;

    public int Count { readonly get; private set; }

    /// <summary>The payload of each segment but the last.</summary>
    public int SegmentSize { readonly get; private set; }

    public int HeaderSize { readonly get; private set; }

    public readonly int TcpOffset => ip.PayloadOffset;

    /// <summary>False if the packet cannot follow what is held or, with nothing held, cannot begin a super-packet.</summary>
    public bool TryAdd(ReadOnlySpan<byte> packet, Span<byte> buffer)
    {
        if (!IpHeader.TryRead(packet, out IpHeader next) || next.Protocol != IpProtocol.Tcp || next.Length != packet.Length
            || next.PayloadOffset != (next.IsV6 ? IpHeader.V6Size : IpHeader.V4Size))
        {
            return false;
        }

        int headers = Segmenter.HeaderSize(packet, next), payload = packet.Length - headers;
        if (headers == 0 || payload == 0)
            return false;
        byte flags = packet[next.PayloadOffset + FlagsField];
        bool fits = Count == 0
            ? flags == Ack && packet.Length < Capacity
            : (flags & ~Push) == Ack && headers == HeaderSize && Follows(packet, buffer);

        // The whole gets new checksums, which must not make a damaged segment look sound.
        if (!fits || !TransportChecksum.IsRight(packet, next)
            || (!next.IsV6 && Checksum.Sum(packet[..IpHeader.V4Size]) != ushort.MaxValue))
        {
            return false;
        }

        if (Count++ == 0)
        {
            (ip, HeaderSize, SegmentSize, length) = (next, headers, payload, headers);
            packet[..headers].CopyTo(buffer);
        }

        packet[headers..].CopyTo(buffer[length..]);
        length += payload;
        buffer[TcpOffset + FlagsField] = flags;
        closed = flags != Ack || payload < SegmentSize;
        return true;
    }

    /// <summary>Ends the super-packet, leaving its TCP checksum partial, and returns its length.</summary>
    public int Finish(Span<byte> buffer)
    {
        Span<byte> packet = buffer[..length];
        WriteLength(packet, ip);
        WriteUInt16BigEndian(packet[(TcpOffset + TransportChecksum.TcpField)..], TransportChecksum.PseudoSum(packet, ip));
        Count = 0;
        return length;
    }

    private static bool Same(ReadOnlySpan<byte> left, ReadOnlySpan<byte> right, int from, int to) =>
        left[from..to].SequenceEqual(right[from..to]);

    private readonly bool Follows(ReadOnlySpan<byte> packet, ReadOnlySpan<byte> held)
    {
        int tcp = TcpOffset, sequence = tcp + SequenceField, payload = packet.Length - HeaderSize;
        if (closed || payload > SegmentSize || length + payload > Capacity)
            return false;

        // All must be equal but lengths, checksums, PSH and the two numbers that count up. The ports follow the addresses.
        bool sameFlow = ip.IsV6
            ? Same(packet, held, 0, 4) && Same(packet, held, 6, sequence)
            : Same(packet, held, 0, 2) && Same(packet, held, 6, 10) && Same(packet, held, 12, sequence)
                && ReadUInt16BigEndian(packet[4..]) == (ushort)(ReadUInt16BigEndian(held[4..]) + Count);
        return sameFlow
            && ReadUInt32BigEndian(packet[sequence..]) == ReadUInt32BigEndian(held[sequence..]) + (uint)(length - HeaderSize)
            && Same(packet, held, tcp + 8, tcp + FlagsField) && Same(packet, held, tcp + 14, tcp + 16)
            && Same(packet, held, tcp + 18, HeaderSize);
    }
}
