using System.Runtime.CompilerServices;
using static System.Buffers.Binary.BinaryPrimitives;

namespace UpfCups.Hosting.Captures;

internal static class Fingerprint
{
    /// <summary>Enough to reach the transport checksum of a tunnelled packet.</summary>
    private const int Covered = 128;

    /// <summary>
    /// A hash of a checked IP packet that a router's hop does not change: it leaves out the TTL, ToS and header checksum.
    /// </summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public static ulong OfPacket(ReadOnlySpan<byte> packet)
    {
        (ulong first, uint second) = (ReadUInt64BigEndian(packet), ReadUInt32BigEndian(packet[8..]));
        ulong start = first >> 60 == 4
            ? Mix(first & 0xFF00FFFF_FFFFFFFF, second & 0x00FF0000)
            : Mix(first & 0xF00FFFFF_FFFFFF00, second);
        return Of(packet[12..Math.Min(packet.Length, Covered)], start);
    }

    /// <summary>
    /// Only the IP header and eight octets more, less a UDP checksum: what neither a NIC nor a short snap length changes.
    /// </summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public static ulong OfForwarded(ReadOnlySpan<byte> packet)
    {
        IpHeader.TryRead(packet, out IpHeader ip);
        return OfForwarded(packet, ip);
    }

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public static ulong OfForwarded(ReadOnlySpan<byte> packet, in IpHeader ip)
    {
        int covered = Math.Min(Math.Min(Covered, ip.Length), ip.PayloadOffset + 8);
        bool endsInChecksum = ip.Protocol == IpProtocol.Udp && ip.PayloadOffset + Udp.HeaderSize == covered;
        return OfPacket(packet[..(endsInChecksum ? covered - 2 : covered)]);
    }

    public static ulong OfHosts(ReadOnlySpan<byte> packet) => IpHeader.TryRead(packet, out IpHeader ip)
        ? OfPair(ip.Source, ip.Destination)
        : 0;

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public static ulong OfPair(in NetAddress first, in NetAddress second) =>
        Mix(Mix(first.High, first.Low), Mix(second.High, second.Low));

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public static ulong Of(ReadOnlySpan<byte> bytes, ulong seed)
    {
        ulong hash = Mix((ulong)bytes.Length, seed);
        if (bytes.Length < 8)
        {
            foreach (byte octet in bytes)
                hash = Mix(octet, hash);
            return hash;
        }

        // The last two words may overlap those before them, which spares a loop over single octets.
        ulong last = ReadUInt64LittleEndian(bytes[^8..]);
        ulong lastButOne = ReadUInt64LittleEndian(bytes[Math.Max(0, bytes.Length - 16)..]);
        for (; bytes.Length > 16; bytes = bytes[16..])
            hash = Mix(ReadUInt64LittleEndian(bytes), ReadUInt64LittleEndian(bytes[8..]) ^ hash);
        return Mix(lastButOne, last ^ hash);
    }

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public static ulong Mix(ulong first, ulong second)
    {
        UInt128 product = Math.BigMul(first ^ 0x2545F4914F6CDD1D, second ^ 0x9E3779B97F4A7C15);
        return (ulong)(product >> 64) ^ (ulong)product;
    }
}
