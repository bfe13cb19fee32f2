using System.Runtime.CompilerServices;
using UpfCups.UserPlane.Compiling;
using UpfCups.UserPlane.Detection;
using UpfCups.UserPlane.Memory;
using UpfCups.UserPlane.Tables;

namespace UpfCups.UserPlane.Parsing;

/// <summary>The first stage: checks a packet's headers, and reads what finds its session and its PDR.</summary>
internal sealed class PacketParser(LocalAddresses local, MarkReader? marks, EngineOptions options)
{
    private readonly FragmentMemory fragments = new();

    /// <summary>The largest user packet that fits the access side and the link with the longest headers.</summary>
    private readonly int userMtu = Math.Min(
        options.AccessMtu == 0 ? int.MaxValue : options.AccessMtu - GtpuHeader.Overhead(overV6: local.Preferred.V6 is not null),
        options.Marking is { LinkMtu: > 0 } marking ? marking.LinkMtu - marking.Overhead : int.MaxValue);

    /// <summary>Gives each packet its first verdict.</summary>
    [MethodImpl(MethodImplOptions.NoInlining)]
    public void Parse(Span<byte> memory, Span<Packet> packets, Span<UserPacket> parsed, long now)
    {
        parsed = parsed[..packets.Length];
        foreach (ref Packet packet in packets)
            Slab.Prefetch(ref memory[packet.Offset], 2);
        for (int i = 0; i < packets.Length; i++)
        {
            ref Packet packet = ref packets[i];
            packet.Verdict = TryParseUsual(memory.Slice(packet.Offset, packet.Length), ref packet, ref parsed[i])
                ? Verdict.Forwarded
                : Parse(memory, ref packet, ref parsed[i], now);
        }
    }

    [MethodImpl(MethodImplOptions.NoInlining)]
    public bool TryParseUsual(ReadOnlySpan<byte> bytes, ref Packet packet, ref UserPacket user) =>
        QuickParser.TryParse(bytes, ref packet, ref user, local, marks);

    /// <summary>Narrows the packet to the user's IP packet. Forwarded here only means that parsing found no fault.</summary>
    [MethodImpl(MethodImplOptions.NoInlining)]
    public Verdict Parse(Span<byte> memory, ref Packet packet, ref UserPacket user, long now)
    {
        ReadOnlySpan<byte> bytes = memory.Slice(packet.Offset, packet.Length);
        (user.Tags, user.Applications, user.MarkState) = (packet.Tags, 0, MarkState.None);
        (user.Extras, user.OuterSize, user.GtpuSize) = (PacketExtras.None, 0, 0);
        packet.Tags = default;
        if (!IpHeader.TryRead(bytes, out user.Ip))
            return Verdict.Malformed;

        Udp.TryRead(bytes, user.Ip, out _, out ushort port, out ReadOnlySpan<byte> datagram);
        if (port == GtpuHeader.Port && local.Contains(user.Ip.Destination) && !packet.FromAccess)
        {
            if (LeaveTunnel(memory, ref packet, ref user, datagram) is not Verdict.Forwarded and var other)
                return other;
            bytes = memory.Slice(packet.Offset, packet.Length);
        }
        else
        {
            if (packet.OnLink && marks is not null)
            {
                if (marks.Unwrap(memory, ref packet, ref user) is not Verdict.Forwarded and var refusal)
                    return refusal;
                bytes = memory.Slice(packet.Offset, user.Ip.Length);
            }

            user.Space = KeySpace.Of(packet.FromAccess ? KeySpace.Access : packet.Network, user.Ip.IsV6);
            user.Key = user.Ip.NetworkBits(in packet.FromAccess ? ref user.Ip.Source : ref user.Ip.Destination);
            user.Container = default;
        }

        packet.Length = user.Ip.Length;
        user.ReadFields(bytes);
        if (user.Ip.Fragment != FragmentKind.Whole)
            fragments.Follow(ref user, now);
        if (user.Ip.Protocol == IpProtocol.Tcp && userMtu != int.MaxValue)
            TcpMss.Clamp(memory.Slice(packet.Offset, packet.Length), user.Ip, userMtu);
        return Verdict.Forwarded;
    }

    /// <param name="message">Empty if the packet is no whole UDP datagram.</param>
    private Verdict LeaveTunnel(Span<byte> memory, ref Packet packet, ref UserPacket user, ReadOnlySpan<byte> message)
    {
        if (!GtpuHeader.TryRead(message, out GtpuHeader gtpu))
            return user.Ip.Fragment == FragmentKind.Whole ? Verdict.Malformed : Verdict.OuterFragment;
        (user.Space, user.Key) = (KeySpace.Teid, SessionKey.Tunnel(gtpu.Teid, local.NumberOf(user.Ip.Destination)).Bits);
        (user.Container, user.Extras) = (gtpu.Container, ExtensionHeaders.Survey(message[..gtpu.PayloadOffset]));
        if ((user.Extras & PacketExtras.UnknownToAll) != 0)
            return Verdict.UnknownExtensionHeader;
        if (gtpu.Type != GtpuMessageType.GPdu)
            return Verdict.Signalling;

        (int outerSize, byte outerClass) = (user.Ip.PayloadOffset + Udp.HeaderSize + gtpu.PayloadOffset, user.Ip.TrafficClass);
        packet.Offset += outerSize;
        packet.Length = gtpu.Length - gtpu.PayloadOffset;
        Span<byte> bytes = memory.Slice(packet.Offset, packet.Length);
        if (outerSize > ushort.MaxValue || !IpHeader.TryRead(bytes, out user.Ip))
            return Verdict.Malformed;
        (user.OuterSize, user.GtpuSize) = ((ushort)outerSize, (ushort)gtpu.PayloadOffset);
        return Ecn.TryDecapsulate(outerClass, bytes, ref user.Ip) ? Verdict.Forwarded : Verdict.CongestionExperienced;
    }
}
