using System.Runtime.CompilerServices;
using System.Runtime.Intrinsics;
using static System.Buffers.Binary.BinaryPrimitives;

namespace UpfCups.Packets;

/// <summary>One end of a UDP exchange.</summary>
public readonly record struct UdpEndpoint(NetAddress Address, ushort Port);

/// <summary>Reads and writes UDP over IPv4 and IPv6.</summary>
public static class Udp
{
    public const int HeaderSize = 8;
    private const byte HopLimit = 64;

    /// <summary>The size of the IP and UDP headers that <see cref="WriteHeaders"/> writes.</summary>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public static int Overhead(in NetAddress destination) => HeaderSize + (destination.IsV4 ? IpHeader.V4Size : IpHeader.V6Size);

    /// <summary>False unless the packet is an unfragmented UDP datagram whose length field fits it.</summary>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public static bool TryRead(ReadOnlySpan<byte> packet, scoped in IpHeader ip, out ushort sourcePort, out ushort destinationPort,
        out ReadOnlySpan<byte> payload)
    {
        ReadOnlySpan<byte> udp = packet[ip.PayloadOffset..ip.Length];
        sourcePort = destinationPort = 0;
        payload = default;
        if (ip.Protocol != IpProtocol.Udp || ip.Fragment == FragmentKind.Later || udp.Length < HeaderSize)
            return false;
        sourcePort = ReadUInt16BigEndian(udp);
        destinationPort = ReadUInt16BigEndian(udp[2..]);
        int length = ReadUInt16BigEndian(udp[4..]);
        if (length < HeaderSize || length > udp.Length || ip.Fragment != FragmentKind.Whole)
            return false;
        payload = udp[HeaderSize..length];
        return true;
    }

    /// <summary>
    /// Writes the IP and UDP headers at the start of <paramref name="packet"/>, whose rest is the payload.
    /// Over IPv4 the UDP checksum is left out (RFC 768), which spares reading the payload.
    /// </summary>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public static void WriteHeaders(Span<byte> packet, in NetAddress source, ushort sourcePort, in NetAddress destination,
        ushort destinationPort, byte trafficClass = 0, ushort identification = 0)
    {
        uint ports = ((uint)sourcePort << 16) | destinationPort;
        if (!destination.IsV4)
        {
            WriteV6Headers(packet, source, destination, ports, trafficClass);
            return;
        }

        Span<byte> header = packet[..(IpHeader.V4Size + HeaderSize)];
        uint first = 0x45000000u | ((uint)trafficClass << 16) | (uint)packet.Length;
        uint second = (uint)identification << 16;
        const uint Third = (HopLimit << 24) | (IpProtocol.Udp << 16);
        WriteUInt32BigEndian(header, first);
        WriteUInt32BigEndian(header[4..], second);
        WriteUInt32BigEndian(header[8..], Third | Checksum.Finish((ulong)first + second + Third + source.V4 + destination.V4));
        WriteUInt32BigEndian(header[12..], source.V4);
        WriteUInt32BigEndian(header[16..], destination.V4);
        WriteUInt32BigEndian(header[20..], ports);
        WriteUInt32BigEndian(header[24..], (uint)(packet.Length - IpHeader.V4Size) << 16);
    }

    /// <summary>A new IP packet around a payload, for use off the hot path.</summary>
    public static byte[] Build(UdpEndpoint source, UdpEndpoint destination, ReadOnlySpan<byte> payload)
    {
        int overhead = Overhead(destination.Address);
        byte[] packet = new byte[overhead + payload.Length];
        payload.CopyTo(packet.AsSpan(overhead));
        WriteHeaders(packet, source.Address, source.Port, destination.Address, destination.Port);
        return packet;
    }

    private static void WriteV6Headers(Span<byte> packet, in NetAddress source, in NetAddress destination, uint ports,
        byte trafficClass)
    {
        uint length = (uint)(packet.Length - IpHeader.V6Size);
        WriteUInt32BigEndian(packet, 0x60000000u | ((uint)trafficClass << 20));
        WriteUInt32BigEndian(packet[4..], (length << 16) | (IpProtocol.Udp << 8) | HopLimit);
        source.Bits.CopyTo(packet[8..]);
        destination.Bits.CopyTo(packet[24..]);
        WriteUInt32BigEndian(packet[40..], ports);
        WriteUInt32BigEndian(packet[44..], length << 16);

        // The addresses lie right before the datagram, so one pass covers most of the pseudo-header too.
        ushort checksum = Checksum.Finish((ulong)Checksum.Sum(packet[8..]) + length + IpProtocol.Udp);
        WriteUInt16BigEndian(packet[46..], checksum == 0 ? ushort.MaxValue : checksum);
    }
}
