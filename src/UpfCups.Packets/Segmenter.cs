using static System.Buffers.Binary.BinaryPrimitives;

namespace UpfCups.Packets;

/// <summary>
/// Cuts a TCP or UDP super-packet (GSO, GRO) into the packets that it stands for, with full checksums.
/// It holds a position and no bytes, so the work can stop at the end of one batch and go on in the next.
/// </summary>
public struct Segmenter
{
    internal const int TcpSize = 20, SequenceField = 4, FlagsField = 13;
    internal const byte Fin = 1, Push = 8, Ack = 0x10, WindowReduced = 0x80;

    private IpHeader ip;
    private int headers;
    private int size;
    private int position;

    public readonly bool HasMore => position < ip.Length;

    /// <summary>The size of the IP and TCP or UDP headers of a whole packet. Zero if it has neither.</summary>
    public static int HeaderSize(ReadOnlySpan<byte> packet, in IpHeader ip)
    {
        ReadOnlySpan<byte> upper = packet[ip.PayloadOffset..ip.Length];
        int size = ip.Protocol switch
        {
            IpProtocol.Udp => Udp.HeaderSize,
            IpProtocol.Tcp when upper.Length >= TcpSize && upper[12] >> 4 >= TcpSize / 4 => (upper[12] >> 4) * 4,
            _ => int.MaxValue,
        };
        return ip.Fragment == FragmentKind.Whole && size <= upper.Length ? ip.PayloadOffset + size : 0;
    }

    /// <summary>False unless it is a whole TCP or UDP packet with a payload.</summary>
    /// <param name="size">The payload of each segment but the last.</param>
    public static bool TryStart(ReadOnlySpan<byte> packet, int size, out Segmenter segmenter)
    {
        segmenter = default;
        if (size <= 0 || !IpHeader.TryRead(packet, out IpHeader ip) || HeaderSize(packet, ip) is not (> 0 and int headers))
            return false;
        segmenter = new Segmenter { ip = ip, headers = headers, size = size, position = headers };
        return segmenter.HasMore;
    }

    /// <summary>Writes the next segment of the same packet, and returns its length.</summary>
    public int WriteNext(ReadOnlySpan<byte> packet, Span<byte> segment)
    {
        int payload = Math.Min(size, ip.Length - position), before = position - headers;
        segment = segment[..(headers + payload)];
        packet[..headers].CopyTo(segment);
        packet.Slice(position, payload).CopyTo(segment[headers..]);
        position += payload;

        if (!ip.IsV6)
            WriteUInt16BigEndian(segment[4..], (ushort)(ReadUInt16BigEndian(segment[4..]) + (before / size)));
        WriteLength(segment, ip);
        Span<byte> upper = segment[ip.PayloadOffset..];
        if (ip.Protocol == IpProtocol.Tcp)
        {
            // FIN and PSH mark the end of the data, and CWR is said once (RFC 3168, section 6.1.2).
            WriteUInt32BigEndian(upper[SequenceField..], ReadUInt32BigEndian(upper[SequenceField..]) + (uint)before);
            upper[FlagsField] &= (byte)~((HasMore ? Fin | Push : 0) | (before > 0 ? WindowReduced : 0));
        }
        else
        {
            WriteUInt16BigEndian(upper[4..], (ushort)upper.Length);
        }

        TransportChecksum.Write(segment, ip);
        return segment.Length;
    }

    /// <summary>Makes the IP header true to the span's length.</summary>
    internal static void WriteLength(Span<byte> packet, in IpHeader ip)
    {
        if (ip.IsV6)
        {
            WriteUInt16BigEndian(packet[4..], (ushort)(packet.Length - IpHeader.V6Size));
            return;
        }

        WriteUInt16BigEndian(packet[2..], (ushort)packet.Length);
        WriteUInt16BigEndian(packet[10..], 0);
        WriteUInt16BigEndian(packet[10..], Checksum.Finish(Checksum.Sum(packet[..ip.PayloadOffset])));
    }
}
