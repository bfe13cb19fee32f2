using System.Runtime.CompilerServices;
using UpfCups.UserPlane.Compiling;
using UpfCups.UserPlane.Detection;
using UpfCups.UserPlane.Tables;
using static System.Buffers.Binary.BinaryPrimitives;

namespace UpfCups.UserPlane.Parsing;

/// <summary>
/// A short cut through <see cref="PacketParser"/> for nearly all traffic: whole UDP and TCP with no IP options or extension
/// headers, plain or in the usual outer headers. Every field is then at a fixed place. It gives the same result, or leaves the
/// packet alone.
/// </summary>
internal static class QuickParser
{
    private const int UdpEnd = IpHeader.V4Size + Udp.HeaderSize;
    private const int TcpFlagsAt = IpHeader.V4Size + 13, V6TcpFlagsAt = IpHeader.V6Size + 13;
    private const int ContainerEnd = UdpEnd + 16;

    /// <summary>More Fragments and the fragment offset, in the IPv4 header's fourth 16-bit word.</summary>
    private const int FragmentBits = 0x3FFF;

    /// <summary>After the optional fields, one extension header of four octets: a PDU Session Container.</summary>
    private const ulong ContainerMask = 0xFF_FF_0000_FF, OnlyContainer = 0x85_01_0000_00;

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public static bool TryParse(ReadOnlySpan<byte> bytes, ref Packet packet, ref UserPacket user, LocalAddresses local,
        MarkReader? marks)
    {
        if (bytes.Length < ContainerEnd)
            return false;
        int at = 0;
        uint fields = 0;
        user.Container = default;
        (user.MarkState, user.Extras, user.OuterSize, user.GtpuSize) = (MarkState.None, PacketExtras.None, 0, 0);
        if (bytes[0] == 0x45 && ReadUInt16BigEndian(bytes.Slice(22, 2)) == GtpuHeader.Port)
        {
            if (packet.FromAccess || !TryLeaveTunnel(ref bytes, ref user, local, out at, ref fields)
                || !(TryReadV4(bytes, ref user, fields) || TryReadV6(bytes, ref user, fields)))
            {
                return false;
            }
        }
        else
        {
            bool mayHaveMark = packet.OnLink && marks is not null;
            if (mayHaveMark && !marks!.TryUnwrapUsual(ref bytes, packet.Tags, ref user, out at))
                return false;
            int network = packet.FromAccess ? KeySpace.Access : packet.Network;
            if (TryReadV4(bytes, ref user, 0))
            {
                user.Space = KeySpace.Of(network, isV6: false);
                user.Key = (ulong)ReadUInt32BigEndian(packet.FromAccess ? bytes.Slice(12, 4) : bytes.Slice(16, 4)) << 32;
            }
            else if (!mayHaveMark && TryReadV6(bytes, ref user, 0) && user.DestinationPort != GtpuHeader.Port)
            {
                user.Space = KeySpace.Of(network, isV6: true);
                user.Key = ReadUInt64BigEndian(packet.FromAccess ? bytes.Slice(8, 8) : bytes.Slice(24, 8));
            }
            else
            {
                return false;
            }
        }

        user.Tags = packet.Tags;
        user.Applications = 0;
        packet.Offset += at;
        packet.Length = user.Ip.Length;
        packet.Tags = default;
        return true;
    }

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    private static bool TryLeaveTunnel(ref ReadOnlySpan<byte> bytes, ref UserPacket user, LocalAddresses local, out int size,
        ref uint fields)
    {
        size = UdpEnd + GtpuHeader.MinimumSize;
        int length = ReadUInt16BigEndian(bytes.Slice(2, 2));
        if (length > bytes.Length || length < ContainerEnd || bytes[9] != IpProtocol.Udp
            || (ReadUInt32BigEndian(bytes.Slice(4, 4)) & FragmentBits) != 0
            || ReadUInt16BigEndian(bytes.Slice(24, 2)) != length - IpHeader.V4Size
            || local.NumberOf(NetAddress.FromV4(bytes.Slice(16, 4))) is not (>= 0 and int address))
        {
            return false;
        }

        // Subtracting the expected length from the first word checks it, and leaves the flags and the message type.
        uint gtpu = ReadUInt32BigEndian(bytes.Slice(UdpEnd, 4)) - (uint)(length - size);
        if (gtpu != 0x30FF0000)
        {
            ulong extension = ReadUInt64BigEndian(bytes.Slice(UdpEnd + GtpuHeader.MinimumSize, 8));
            if (gtpu != 0x34FF0000 || (extension & ContainerMask) != OnlyContainer)
                return false;
            user.Container = PduSessionContainer.Read((ushort)(extension >> 8));
            fields = ((uint)user.Container.Qfi << UserPacket.QfiShift) | (uint)UserPacket.HasQfi;
            size = ContainerEnd;
        }

        user.Space = KeySpace.Teid;
        user.Key = SessionKey.Tunnel(ReadUInt32BigEndian(bytes.Slice(UdpEnd + 4, 4)), address).Bits;
        (user.OuterSize, user.GtpuSize) = ((ushort)size, (ushort)(size - UdpEnd));
        int ecn = bytes[1] & Ecn.Mask;
        bytes = bytes[size..length];

        // Any other outer ECN field may have to be copied inward, which the full parser does.
        return ecn == 0 || (bytes.Length > 1 && ((bytes[0] == 0x45 ? bytes[1] : bytes[1] >> 4) & Ecn.Mask) == ecn);
    }

    /// <summary>
    /// False for UDP, and for TCP without SYN: a SYN's MSS may need clamping. Multiplying saves a branch between UDP and TCP,
    /// which come in any order.
    /// </summary>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    private static bool IsOdd(byte protocol, byte tcpFlags) =>
        (protocol ^ IpProtocol.Udp) * ((protocol ^ IpProtocol.Tcp) | (tcpFlags & (int)TcpFlags.Syn)) != 0;

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    private static bool TryReadV4(ReadOnlySpan<byte> bytes, ref UserPacket user, uint fields)
    {
        if (bytes.Length <= TcpFlagsAt || bytes[0] != 0x45)
            return false;
        int length = ReadUInt16BigEndian(bytes.Slice(2, 2));
        uint second = ReadUInt32BigEndian(bytes.Slice(4, 4));
        byte protocol = bytes[9];

        if ((second & FragmentBits) != 0 || length > bytes.Length || length <= TcpFlagsAt || IsOdd(protocol, bytes[TcpFlagsAt]))
            return false;

        user.Ip.Source = NetAddress.FromV4(bytes.Slice(12, 4));
        user.Ip.Destination = NetAddress.FromV4(bytes.Slice(16, 4));
        user.Ip.Length = length;
        user.Ip.PayloadOffset = IpHeader.V4Size;
        user.Ip.FlowLabel = 0;
        user.Ip.FragmentId = second >> 16;
        user.Ip.Protocol = protocol;
        user.Ip.TrafficClass = bytes[1];
        user.Ip.IsV6 = false;
        user.Ip.MayFragment = (second & 0x4000) == 0;
        user.Ip.Fragment = FragmentKind.Whole;
        user.Fields = fields | protocol | ((uint)bytes[1] << UserPacket.TrafficClassShift) | (uint)UserPacket.HasPorts;
        user.SourcePort = ReadUInt16BigEndian(bytes.Slice(20, 2));
        user.DestinationPort = ReadUInt16BigEndian(bytes.Slice(22, 2));
        return true;
    }

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    private static bool TryReadV6(ReadOnlySpan<byte> bytes, ref UserPacket user, uint fields)
    {
        if (bytes.Length <= V6TcpFlagsAt)
            return false;
        uint first = ReadUInt32BigEndian(bytes.Slice(0, 4));
        int length = IpHeader.V6Size + ReadUInt16BigEndian(bytes.Slice(4, 2));
        byte protocol = bytes[6], trafficClass = (byte)(first >> 20);

        // An address that begins with 64 zeros may be an IPv4-mapped one, which is malformed.
        if (first >> 28 != 6 || length > bytes.Length || length <= V6TcpFlagsAt || IsOdd(protocol, bytes[V6TcpFlagsAt])
            || ReadUInt64LittleEndian(bytes.Slice(8, 8)) == 0 || ReadUInt64LittleEndian(bytes.Slice(24, 8)) == 0)
        {
            return false;
        }

        user.Ip.Source = NetAddress.FromV6(bytes.Slice(8, 16));
        user.Ip.Destination = NetAddress.FromV6(bytes.Slice(24, 16));
        user.Ip.Length = length;
        user.Ip.PayloadOffset = IpHeader.V6Size;
        user.Ip.FlowLabel = first & 0xFFFFF;
        user.Ip.FragmentId = 0;
        user.Ip.Protocol = protocol;
        user.Ip.TrafficClass = trafficClass;
        user.Ip.IsV6 = true;
        user.Ip.MayFragment = false;
        user.Ip.Fragment = FragmentKind.Whole;
        user.Fields = fields | protocol | ((uint)trafficClass << UserPacket.TrafficClassShift) | UserPacket.HasPorts
            | UserPacket.IsV6 | ((ulong)(first & 0xFFFFF) << UserPacket.FlowLabelShift);
        user.SourcePort = ReadUInt16BigEndian(bytes.Slice(40, 2));
        user.DestinationPort = ReadUInt16BigEndian(bytes.Slice(42, 2));
        return true;
    }
}
