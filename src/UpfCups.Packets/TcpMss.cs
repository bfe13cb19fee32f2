using System.Runtime.CompilerServices;
using static System.Buffers.Binary.BinaryPrimitives;

namespace UpfCups.Packets;

/// <summary>The Maximum Segment Size option (RFC 9293 clause 3.2).</summary>
public static class TcpMss
{
    private const int HeaderSize = 20;
    private const byte Syn = 2;

    /// <summary>Lowers the MSS of a SYN so that the segments sent to its source fit <paramref name="mtu"/>.</summary>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public static void Clamp(Span<byte> packet, in IpHeader ip, int mtu)
    {
        Span<byte> segment = packet[ip.PayloadOffset..ip.Length];
        if (segment.Length > HeaderSize && (segment[13] & Syn) != 0 && ip.Fragment != FragmentKind.Later)
            Clamp(segment, mtu - HeaderSize - (ip.IsV6 ? IpHeader.V6Size : IpHeader.V4Size));
    }

    /// <summary>No-Operation has no length field. A length under 2 must not stall the walk.</summary>
    private static int OptionSize(ReadOnlySpan<byte> segment, int at) => segment[at] == 1 ? 1 : Math.Max(2, (int)segment[at + 1]);

    private static void Clamp(Span<byte> segment, int most)
    {
        int end = Math.Min(segment.Length, (segment[12] >> 4) * 4);
        for (int at = HeaderSize; at + 4 <= end && segment[at] != 0; at += OptionSize(segment, at))
        {
            ushort before = ReadUInt16BigEndian(segment[(at + 2)..]);
            if (segment[at] != 2 || segment[at + 1] != 4 || before <= most)
                continue;
            ushort after = (ushort)most;
            WriteUInt16BigEndian(segment[(at + 2)..], after);

            // At an odd offset the value straddles two words of the checksum.
            if (at % 2 == 1)
                (before, after) = (ReverseEndianness(before), ReverseEndianness(after));
            WriteUInt16BigEndian(segment[16..], Checksum.Adjust(ReadUInt16BigEndian(segment[16..]), before, after));
        }
    }
}
