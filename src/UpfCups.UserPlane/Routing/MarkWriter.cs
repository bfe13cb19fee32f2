using System.Runtime.CompilerServices;
using UpfCups.UserPlane.Detection;
using UpfCups.UserPlane.Marking;
using UpfCups.UserPlane.Tables;

namespace UpfCups.UserPlane.Routing;

/// <summary>
/// The first charging point: marks each packet that it has charged. An uncharged packet leaves as it came, unless the other point
/// could mistake its DSCP, tag or option for a mark.
/// </summary>
internal sealed class MarkWriter(MarkingOptions? options, Router router, PacketSender send)
{
    private readonly byte resetDscp = (byte)((options?.Scheme.ResetDscp ?? 0) << 2);
    private readonly LinkAddresses local = new(options?.Local ?? default);
    private readonly LinkAddresses peer = new(options?.Peer ?? default);
    private readonly byte[] fragment = new byte[options is null ? 0 : ushort.MaxValue];
    private uint identification;

    /// <summary>A hop, or a refusal whose MTU leaves room for the mark.</summary>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public int Route(in Forwarding forwarding, in Framing framing, in UserPacket user, bool released, out FramedEgress framed)
    {
        ref readonly IpHeader ip = ref user.Ip;
        framed = default;
        if (!framing.ToAccess && router.IsDenied(forwarding, user))
            return Router.Denied;
        if (!framing.ToAccess && !released && router.IsHairpin(forwarding, user))
            return Router.Hairpin;
        if (router.IsToOwnService(user))
            return Router.OwnService;
        VlanTags tags = framing.Tags != default ? framing.Tags : user.Tags.Innermost();
        ref readonly NetAddress destination = ref ip.Destination;
        bool mayFragment = ip.MayFragment;
        int overhead = 0;
        if (framing.Mechanism is MarkingMechanism.TunnelDscp or MarkingMechanism.Ipv6Option)
        {
            if (destination.Bits == (ip.IsV6 ? ref peer.V6 : ref peer.V4).Bits)
                return IRoutes.NoRoute;
            bool hasOption = framing.Mechanism == MarkingMechanism.Ipv6Option;
            if (hasOption && ip.IsV6)
            {
                overhead = framing.IsCharged || ip.PayloadOffset > IpHeader.V6Size ? MarkOption.Size : 0;
            }
            else if (framing.IsCharged)
            {
                overhead = ip.IsV6 ? IpHeader.V4Size : IpHeader.V6Size + (hasOption ? MarkOption.Size : 0);
                destination = ref ip.IsV6 ? ref peer.V4 : ref peer.V6;
                mayFragment = false;
            }
        }
        else if (framing.Mechanism == MarkingMechanism.Vlan
            && (framing.IsCharged || (framing.Tags == default && tags != default)))
        {
            tags = tags.Push(framing.IsCharged ? (ushort)framing.Mark : (ushort)0);
        }

        framed.Tags = tags;
        framed.Overhead = overhead;
        var egress = new Egress(forwarding.Network, false, mayFragment) { ToAccess = framing.ToAccess, Tags = (byte)tags.Count };
        int hop = router.Resolve(destination, ip.Length + overhead, egress);
        if (hop >= IRoutes.NoRoute)
            return hop;

        // Fragment the marked packet, not the user's: the other point would count the extra headers (RFC 2473 clause 7.2).
        return ip.MayFragment ? router.Resolve(destination, framed.Cut = -hop, egress) : hop + overhead;
    }

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public void Rewrite(Span<byte> memory, ref Packet packet, in Forwarding forwarding, in Framing framing, in UserPacket user,
        in FramedEgress framed)
    {
        packet.Network = forwarding.Network;
        packet.Tags = framed.Tags;
        int marking = forwarding.Marking;
        if (framing.Mechanism == MarkingMechanism.Dscp && packet.Hop != Router.Hairpin)
        {
            bool mimics = ((framing.MarkedDscps >> ((marking != 0 ? marking : user.Ip.TrafficClass) >> 2)) & 1) != 0;
            marking = framing.IsCharged ? (int)(framing.Mark << 2) | 1 : mimics ? resetDscp | 1 : marking;
        }

        if (marking != 0)
            IpHeader.Mark(memory.Slice(packet.Offset, packet.Length), (byte)marking, TrafficClass.DscpMask);
        if (framed.Overhead == 0)
            return;

        packet.Offset -= framed.Overhead;
        packet.Length += framed.Overhead;
        Span<byte> bytes = memory.Slice(packet.Offset, packet.Length);
        if (framing.Mechanism == MarkingMechanism.TunnelDscp && user.Ip.IsV6)
        {
            IpHeader.Write(bytes, local.V4, peer.V4, IpProtocol.IPv6, (byte)(framing.Mark << 2), (ushort)identification++);
        }
        else if (framing.Mechanism == MarkingMechanism.TunnelDscp)
        {
            IpHeader.Write(bytes, local.V6, peer.V6, IpProtocol.IPv4, (byte)(framing.Mark << 2));
        }
        else if (user.Ip.IsV6)
        {
            MarkOption.Insert(bytes, framing.IsCharged ? framing.Mark : null);
        }
        else
        {
            IpHeader.Write(bytes, local.V6, peer.V6, IpProtocol.DestinationOptions);
            MarkOption.Write(bytes[IpHeader.V6Size..], IpProtocol.IPv4, framing.Mark);
        }
    }

    /// <summary>Sends a marked packet in fragments, which the other point puts together before it counts.</summary>
    public void SendCut(ReadOnlySpan<byte> marked, ref Packet packet, int mtu, long now)
    {
        for (Fragmenter fragments = new(marked, mtu, identification++); fragments.HasMore;)
            send(fragment.AsSpan(0, fragments.WriteNext(fragment)), packet.Hop, packet.Tags, now);
        packet.Hop = Router.Sent;
    }
}
