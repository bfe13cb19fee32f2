using System.Runtime.CompilerServices;
using UpfCups.UserPlane.Detection;

namespace UpfCups.UserPlane.Pipeline;

/// <summary>The first stage: checks a packet's headers, and reads what finds its session and its PDR.</summary>
internal sealed class PacketParser(LocalAddresses local, int accessMtu)
{
    private readonly FragmentMemory fragments = new();

    /// <summary>The largest user packet that fits the access side with the longest outer header; zero for no limit.</summary>
    private readonly int userMtu = accessMtu == 0 ? 0 : accessMtu - GtpuHeader.Overhead(overV6: local.Preferred.V6 is not null);

    /// <summary>Narrows the packet to the user's IP packet. Forwarded means that nothing speaks against it so far.</summary>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public Verdict Parse(Span<byte> memory, ref Packet packet, ref UserPacket user, long now)
    {
        ReadOnlySpan<byte> bytes = memory.Slice(packet.Offset, packet.Length);
        user.Received = packet.Offset;
        if (!IpHeader.TryRead(bytes, out user.Ip))
            return Verdict.Malformed;

        bool isUdp = Udp.TryRead(bytes, user.Ip, out _, out ushort port, out ReadOnlySpan<byte> datagram);
        if (port == GtpuHeader.Port && local.Contains(user.Ip.Destination))
        {
            if (!isUdp || !GtpuHeader.TryRead(datagram, out GtpuHeader gtpu))
                return user.Ip.Fragment == FragmentKind.Whole ? Verdict.Malformed : Verdict.OuterFragment;
            if (gtpu.Type != GtpuMessageType.GPdu)
                return Verdict.Signalling;
            packet.Offset += user.Ip.PayloadOffset + Udp.HeaderSize + gtpu.PayloadOffset;
            bytes = datagram[gtpu.PayloadOffset..gtpu.Length];
            packet.Length = bytes.Length;
            if (!IpHeader.TryRead(bytes, out user.Ip))
                return Verdict.Malformed;
            user.Space = KeySpace.Teid;
            user.Key = SessionKey.Tunnel(gtpu.Teid).Bits;
            user.Container = gtpu.Container;
        }
        else
        {
            user.Space = KeySpace.Of(packet.Network, user.Ip.IsV6);
            user.Key = user.Ip.NetworkBits(user.Ip.Destination);
            user.Container = default;
        }

        packet.Length = user.Ip.Length;
        user.ReadFields(bytes);
        if (user.Ip.Fragment != FragmentKind.Whole)
            fragments.Follow(ref user, now);
        if (user.Ip.Protocol == IpProtocol.Tcp && userMtu != 0)
            TcpMss.Clamp(memory.Slice(packet.Offset, packet.Length), user.Ip, userMtu);
        return Verdict.Forwarded;
    }
}
