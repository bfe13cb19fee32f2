using System.Runtime.CompilerServices;
using static System.Buffers.Binary.BinaryPrimitives;

namespace UpfCups.Packets;

/// <summary>One end of a UDP exchange.</summary>
public readonly record struct UdpEndpoint(NetAddress Address, ushort Port);

/// <summary>Reads and writes UDP over IPv4 and IPv6.</summary>
public static class Udp
{
    public const int HeaderSize = 8;

    /// <summary>The size of the IP and UDP headers that <see cref="WriteHeaders"/> writes.</summary>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public static int Overhead(in NetAddress destination) => HeaderSize + (destination.IsV4 ? IpHeader.V4Size : IpHeader.V6Size);

    /// <summary>False unless the packet is an unfragmented UDP datagram whose length field fits it.</summary>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public static bool TryRead(ReadOnlySpan<byte> packet, scoped in IpHeader ip,
        out ushort sourcePort, out ushort destinationPort, out ReadOnlySpan<byte> payload)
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
        IpHeader.Write(packet, source, destination, IpProtocol.Udp, trafficClass, identification);
        Span<byte> datagram = packet[(Overhead(destination) - HeaderSize)..];
        WriteUInt32BigEndian(datagram, ((uint)sourcePort << 16) | destinationPort);
        WriteUInt32BigEndian(datagram[4..], (uint)datagram.Length << 16);
        if (!destination.IsV4)
            WriteV6Checksum(packet);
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

    /// <summary>The addresses lie right before the datagram, so one pass covers most of the pseudo-header too.</summary>
    private static void WriteV6Checksum(Span<byte> packet)
    {
        ulong sum = (ulong)Checksum.Sum(packet[8..]) + (uint)(packet.Length - IpHeader.V6Size) + IpProtocol.Udp;
        ushort checksum = Checksum.Finish(sum);
        WriteUInt16BigEndian(packet[46..], checksum == 0 ? ushort.MaxValue : checksum);
    }
}
