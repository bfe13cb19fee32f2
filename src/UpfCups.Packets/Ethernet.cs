using System.Buffers.Binary;

namespace UpfCups.Packets;

public static class Ethernet
{
    public const int HeaderSize = 14;
    public const ushort IPv4 = 0x0800;
    public const ushort IPv6 = 0x86DD;

    public static bool IsVlanTag(ushort etherType) => etherType is 0x8100 or 0x88A8 or 0x9100;

    /// <summary>Writes the header for the IP packet that follows it in <paramref name="frame"/>.</summary>
    /// <param name="addresses">Twelve octets: the destination, then the source.</param>
    public static void WriteHeader(Span<byte> frame, ReadOnlySpan<byte> addresses)
    {
        addresses[..12].CopyTo(frame);
        BinaryPrimitives.WriteUInt16BigEndian(frame[12..], frame[HeaderSize] >> 4 == 6 ? IPv6 : IPv4);
    }
}
