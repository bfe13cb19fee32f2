using System.Buffers.Binary;
using UpfCups.UserPlane.Compiling;
using UpfCups.UserPlane.Detection;
using UpfCups.UserPlane.Tables;

namespace UpfCups.UserPlane.Routing;

/// <summary>
/// Routes and rewrites a packet by any compiled FAR. The fast path handles the usual cases itself, from the hot records.
/// </summary>
internal sealed class FarExecutor(Router router, MarkWriter marks, GtpuHeaderWriter headers)
{
    /// <summary>The Identification field of the next outer IPv4 header.</summary>
    public ushort Identification;

    public Router Router { get; } = router;

    public MarkWriter Marks { get; } = marks;

    /// <param name="outer">The headers of the tunnel that the packet came in.</param>
    public int Route(in FarAction action, in UserPacket user, ReadOnlySpan<byte> outer, bool released, out FramedEgress framed)
    {
        framed = default;
        if (user.Extras >= PacketExtras.LastHop && Router.Checks.Refusal(action.Forwarding, user) is < 0 and int refusal)
            return refusal;
        return action.Forwarding.Encapsulation switch
        {
            _ when (user.Extras & PacketExtras.UnknownToEndpoint) != 0 && !action.Tunnel.Options.PassesHeadersOn =>
                Router.UnknownExtensionHeader,
            Encapsulation.Tunnel or Encapsulation.ExtendedTunnel => Router.Route(action.Tunnel,
                Udp.Overhead(action.Tunnel.Destination) + BuildHeader(action, user, outer) + user.Ip.Length
                + (action.Tunnel.Options.WrapsGPdu ? outer.Length : 0)),
            Encapsulation.Framed => Marks.Route(action.Forwarding, action.Framing, user, released, out framed),
            Encapsulation.Prebuilt =>
                IsGtpu(user) ? Router.Resolve(user.Ip.Destination, user.Ip.Length, Egress.Tunnel) : Router.NoTunnel,
            _ => Router.Route(action.Forwarding, action.Tunnel, user, released),
        };
    }

    public void Rewrite(Span<byte> memory, ref Packet packet, in FarAction action, in UserPacket user, in FramedEgress framed,
        long now)
    {
        if (action.Forwarding.Encapsulation == Encapsulation.Framed)
            Marks.Rewrite(memory, ref packet, action.Forwarding, action.Framing, user, framed);
        else if (action.Forwarding.Encapsulation == Encapsulation.None)
            action.Forwarding.Rewrite(memory, ref packet, action.Tunnel, user, ref Identification);
        else if (action.Forwarding.Encapsulation != Encapsulation.Prebuilt)
            Encapsulate(memory, ref packet, action, user);
        if (framed.Cut != 0)
            Marks.SendCut(memory.Slice(packet.Offset, packet.Length), ref packet, framed.Cut, now);
    }

    private static bool IsGtpu(in UserPacket user) => user.Ip is { Protocol: IpProtocol.Udp, Fragment: FragmentKind.Whole }
        && user.Ip.PayloadOffset + Udp.HeaderSize + GtpuHeader.MinimumSize <= user.Ip.Length
        && user.DestinationPort == GtpuHeader.Port;

    private static byte TrafficClassOf(ReadOnlySpan<byte> ip) =>
        ip[0] >> 4 == 4 ? ip[1] : (byte)(BinaryPrimitives.ReadUInt16BigEndian(ip) >> 4);

    /// <summary>
    /// Corrects the lengths and checksums of a G-PDU that is forwarded whole. It has lost any padding behind the user's packet,
    /// and the user's packet may have got an ECN mark.
    /// </summary>
    private static void FixOuterHeaders(Span<byte> gPdu, in UserPacket user)
    {
        Span<byte> message = gPdu[(user.OuterSize - user.GtpuSize)..];
        Span<byte> datagram = gPdu[^(Udp.HeaderSize + message.Length)..];
        bool isV4 = gPdu[0] >> 4 == 4;
        Span<byte> field = gPdu[(isV4 ? 2 : 4)..];
        (ushort before, ushort after) =
            (BinaryPrimitives.ReadUInt16BigEndian(field), (ushort)(gPdu.Length - (isV4 ? 0 : IpHeader.V6Size)));
        if (before == after && (TrafficClassOf(gPdu) & Ecn.Mask) == 0)
            return;
        BinaryPrimitives.WriteUInt16BigEndian(field, after);
        BinaryPrimitives.WriteUInt32BigEndian(datagram[4..], (uint)datagram.Length << 16);
        BinaryPrimitives.WriteUInt16BigEndian(message[2..], (ushort)(message.Length - GtpuHeader.MinimumSize));
        if (isV4)
        {
            BinaryPrimitives.WriteUInt16BigEndian(gPdu[10..],
                Checksum.Adjust(BinaryPrimitives.ReadUInt16BigEndian(gPdu[10..]), before, after));
            return;
        }

        // Only over IPv4 may UDP go without a checksum.
        ulong pseudoHeader = (ulong)Checksum.Sum(gPdu[8..IpHeader.V6Size]) + IpProtocol.Udp + (uint)datagram.Length;
        BinaryPrimitives.WriteUInt16BigEndian(datagram[TransportChecksum.UdpField..], (ushort)~Checksum.Finish(pseudoHeader));
        TransportChecksum.Finish(datagram, TransportChecksum.UdpField);
    }

    private int BuildHeader(in FarAction action, in UserPacket user, ReadOnlySpan<byte> outer) => headers.Build(action.Tunnel,
        action.Tunnel.Options.ContainerFor(action.Forwarding.Container, user.Container), outer[^user.GtpuSize..]);

    private void Encapsulate(Span<byte> memory, ref Packet packet, in FarAction action, in UserPacket user)
    {
        Tunnel tunnel = action.Tunnel;
        ReadOnlySpan<byte> outer = user.OuterHeaders(memory, packet);
        byte dscp = !tunnel.Options.CopiesDscp ? action.Forwarding.Marking
            : outer.IsEmpty ? user.Ip.TrafficClass
            : TrafficClassOf(outer);
        int added = Udp.Overhead(tunnel.Destination) + BuildHeader(action, user, outer);
        if (tunnel.Options.WrapsGPdu && !outer.IsEmpty)
        {
            FixOuterHeaders(memory.Slice(packet.Offset - outer.Length, outer.Length + packet.Length), user);
            added += outer.Length;
        }

        packet.Offset -= added;
        packet.Length += added;
        Span<byte> bytes = memory.Slice(packet.Offset, packet.Length);
        headers.WriteTo(bytes[Udp.Overhead(tunnel.Destination)..], GtpuMessageType.GPdu);
        Udp.WriteHeaders(bytes, tunnel.Source, GtpuHeader.Port, tunnel.Destination, GtpuHeader.Port,
            Ecn.Encapsulate(dscp, user.Ip.TrafficClass), Identification++);
    }
}
