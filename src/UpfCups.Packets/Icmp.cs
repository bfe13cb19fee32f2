using static System.Buffers.Binary.BinaryPrimitives;

namespace UpfCups.Packets;

public static class Icmp
{
    /// <summary>No error message is longer (RFC 4443 clause 2.4).</summary>
    public const int LargestError = 1280;
    private const int LargestV4Error = 576;

    /// <summary>
    /// Writes "fragmentation needed" (RFC 1191) or "packet too big" (RFC 4443) for a packet, as if from its destination, and
    /// gives its length.
    /// </summary>
    public static int WriteTooBig(Span<byte> reply, ReadOnlySpan<byte> packet, in IpHeader ip, int mtu)
    {
        int header = ip.IsV6 ? IpHeader.V6Size : IpHeader.V4Size;
        reply = reply[..Math.Min(header + 8 + ip.Length, ip.IsV6 ? LargestError : LargestV4Error)];
        Span<byte> message = reply[header..];
        WriteUInt32BigEndian(message, ip.IsV6 ? 0x02000000u : 0x03040000u);
        WriteUInt32BigEndian(message[4..], (uint)mtu);
        packet[..(message.Length - 8)].CopyTo(message[8..]);
        byte protocol = ip.IsV6 ? IpProtocol.IcmpV6 : IpProtocol.Icmp;
        IpHeader.Write(reply, ip.Destination, ip.Source, protocol);
        ulong sum = ip.IsV6 ? (ulong)Checksum.Sum(reply[8..]) + (uint)message.Length + protocol : Checksum.Sum(message);
        WriteUInt16BigEndian(message[2..], Checksum.Finish(sum));
        return reply.Length;
    }
}
