using System.Buffers.Binary;
using System.Runtime.CompilerServices;
using UpfCups.UserPlane.Detection;
using UpfCups.UserPlane.Marking;
using UpfCups.UserPlane.Tables;

namespace UpfCups.UserPlane.Parsing;

/// <summary>The second charging point: takes the mark off a packet that came over the link.</summary>
internal sealed class MarkReader(MarkingOptions options)
{
    private readonly MarkingMechanism mechanism = options.Scheme.Mechanism;
    private readonly byte resetDscp = (byte)(options.Scheme.ResetDscp << 2);
    private readonly LinkAddresses local = new(options.Local);
    private readonly LinkAddresses peer = new(options.Peer);

    /// <summary>Before the session is known: narrows the packet to the user's, and notes what may be a mark.</summary>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public Verdict Unwrap(Span<byte> memory, ref Packet packet, ref UserPacket user)
    {
        ref IpHeader ip = ref user.Ip;
        if (mechanism == MarkingMechanism.Dscp)
        {
            (user.Mark, user.MarkState) = ((uint)ip.TrafficClass >> 2, MarkState.Unmapped);
        }
        else if (mechanism == MarkingMechanism.Vlan)
        {
            user.Mark = (uint)user.Tags.Outer & VlanTags.VidMask;
            user.MarkState = user.Tags == default ? MarkState.None : MarkState.Unmapped;
        }
        else if (ip.Destination.Bits == (ip.IsV6 ? local.V6.Bits : local.V4.Bits))
        {
            return LeaveTunnel(memory, ref packet, ref user);
        }
        else if (mechanism == MarkingMechanism.Ipv6Option && ip.IsV6
            && MarkOption.TryRemove(memory.Slice(packet.Offset, ip.Length), out uint? key))
        {
            packet.Offset += MarkOption.Size;
            (ip.Length, ip.PayloadOffset) = (ip.Length - MarkOption.Size, ip.PayloadOffset - MarkOption.Size);
            (user.Mark, user.MarkState) = (key.GetValueOrDefault(), key is null ? MarkState.None : MarkState.Charged);
        }

        return Verdict.Forwarded;
    }

    /// <summary><see cref="Unwrap"/> for <see cref="QuickParser"/>: IPv4, plain or in the peer's IPv6 tunnel.</summary>
    /// <param name="bytes">The packet, which must be longer than an IPv6 header.</param>
    /// <param name="size">The size of the headers that are taken off.</param>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public bool TryUnwrapUsual(ref ReadOnlySpan<byte> bytes, VlanTags tags, ref UserPacket user, out int size)
    {
        size = 0;
        if (mechanism is MarkingMechanism.Dscp or MarkingMechanism.Vlan)
        {
            bool isDscp = mechanism == MarkingMechanism.Dscp;
            user.Mark = isDscp ? (uint)bytes[1] >> 2 : (uint)tags.Outer & VlanTags.VidMask;
            user.MarkState = isDscp || tags != default ? MarkState.Unmapped : MarkState.None;
            return true;
        }

        if (bytes[0] >> 4 != 6)
            return NetAddress.FromV4(bytes[16..]).Bits != local.V4.Bits;
        int length = IpHeader.V6Size + BinaryPrimitives.ReadUInt16BigEndian(bytes[4..]);
        if (length > bytes.Length || length < IpHeader.V6Size + MarkOption.Size
            || NetAddress.FromV6(bytes[8..]).Bits != peer.V6.Bits || NetAddress.FromV6(bytes[24..]).Bits != local.V6.Bits)
        {
            return false;
        }

        if (mechanism == MarkingMechanism.TunnelDscp && bytes[6] == IpProtocol.IPv4)
        {
            (user.Mark, user.MarkState) = ((uint)(BinaryPrimitives.ReadUInt16BigEndian(bytes) >> 6) & 63, MarkState.Unmapped);
            size = IpHeader.V6Size;
        }
        else if (mechanism == MarkingMechanism.Ipv6Option && bytes[6] == IpProtocol.DestinationOptions
            && bytes[IpHeader.V6Size] == IpProtocol.IPv4 && MarkOption.TryRead(bytes[IpHeader.V6Size..], out uint? key)
            && key is { } charged)
        {
            (user.Mark, user.MarkState, size) = (charged, MarkState.Charged, IpHeader.V6Size + MarkOption.Size);
        }

        bytes = bytes[size..length];
        return size != 0;
    }

    /// <summary>A DSCP or a tag is a mark only if the session's map has it. Any other value stays on the packet.</summary>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public void Resolve(Span<byte> memory, in Packet packet, ref UserPacket user, MarkMap marks)
    {
        uint value = user.Mark;
        bool isMark = marks.TryKeyOf((int)value, out user.Mark);
        user.MarkState = isMark ? MarkState.Charged : MarkState.None;
        if (mechanism == MarkingMechanism.Dscp && isMark)
        {
            IpHeader.Mark(memory.Slice(packet.Offset, packet.Length), resetDscp, TrafficClass.DscpMask);
            user.Ip.TrafficClass = (byte)(resetDscp | (user.Ip.TrafficClass & ~TrafficClass.DscpMask));
        }
        else if (mechanism == MarkingMechanism.Vlan && (isMark || (value == 0 && user.Tags.Count > 1)))
        {
            user.Tags = user.Tags.Pop();
        }
    }

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    private Verdict LeaveTunnel(Span<byte> memory, ref Packet packet, ref UserPacket user)
    {
        ref IpHeader ip = ref user.Ip;
        if (ip.Source.Bits != (ip.IsV6 ? peer.V6.Bits : peer.V4.Bits))
            return Verdict.Malformed;
        if (ip.Fragment != FragmentKind.Whole)
            return Verdict.OuterFragment;
        if (ip.Protocol != (ip.IsV6 ? IpProtocol.IPv4 : IpProtocol.IPv6))
            return Verdict.Malformed;
        if (mechanism == MarkingMechanism.TunnelDscp)
        {
            (user.Mark, user.MarkState) = ((uint)ip.TrafficClass >> 2, MarkState.Unmapped);
        }
        else if (ip.PayloadOffset == IpHeader.V6Size + MarkOption.Size
            && MarkOption.TryRead(memory[(packet.Offset + IpHeader.V6Size)..], out uint? key) && key is { } charged)
        {
            (user.Mark, user.MarkState) = (charged, MarkState.Charged);
        }

        (packet.Offset, packet.Length) = (packet.Offset + ip.PayloadOffset, ip.Length - ip.PayloadOffset);
        return IpHeader.TryRead(memory.Slice(packet.Offset, packet.Length), out ip) ? Verdict.Forwarded : Verdict.Malformed;
    }
}
