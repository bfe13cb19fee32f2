using System.Runtime.InteropServices;

namespace UpfCups.Hosting.Replay;

internal static class Fingerprint
{
    /// <summary>Enough to reach the transport checksum of a tunnelled packet.</summary>
    private const int Covered = 128;

    /// <summary>
    /// A hash of a checked IP packet that a router's hop does not change: it leaves out the TTL, ToS and header checksum.
    /// </summary>
    public static ulong OfPacket(ReadOnlySpan<byte> packet)
    {
        Span<byte> start = stackalloc byte[Covered];
        packet[..Math.Min(packet.Length, Covered)].CopyTo(start);
        if (start[0] >> 4 == 4)
            start[1] = start[8] = start[10] = start[11] = 0;
        else
            (start[0], start[1], start[7]) = (0x60, (byte)(start[1] & 15), 0);
        return Of(start, 0);
    }

    /// <summary>
    /// Only the IP header and eight octets more, less a UDP checksum: what neither a NIC nor a short snap length changes.
    /// </summary>
    public static ulong OfForwarded(ReadOnlySpan<byte> packet)
    {
        IpHeader.TryRead(packet, out IpHeader ip);
        int covered = Math.Min(Covered, ip.PayloadOffset + 8);
        Span<byte> start = stackalloc byte[Math.Min(ip.Length, covered)];
        packet[..start.Length].CopyTo(start);
        if (ip.Protocol == IpProtocol.Udp && ip.PayloadOffset + Udp.HeaderSize <= start.Length)
            start.Slice(ip.PayloadOffset + 6, 2).Clear();
        return OfPacket(start);
    }

    public static ulong OfHosts(ReadOnlySpan<byte> packet) => IpHeader.TryRead(packet, out IpHeader ip)
        ? OfPair(ip.Source, ip.Destination)
        : 0;

    public static ulong OfPair(in NetAddress first, in NetAddress second) =>
        Of(MemoryMarshal.AsBytes<NetAddress>([first, second]), 0);

    public static ulong Of(ReadOnlySpan<byte> bytes, ulong seed)
    {
        ulong hash = seed;
        foreach (ulong word in MemoryMarshal.Cast<byte, ulong>(bytes))
            hash = Mix(hash, word);
        foreach (byte octet in bytes[(bytes.Length & ~7)..])
            hash = Mix(hash, octet);
        return hash;
    }

    private static ulong Mix(ulong hash, ulong word) =>
        Math.BigMul(hash ^ word ^ 0x2545F4914F6CDD1D, 0x9E3779B97F4A7C15, out ulong low) ^ low;
}
