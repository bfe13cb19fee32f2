using System.Runtime.CompilerServices;
using UpfCups.UserPlane.Detection;

namespace UpfCups.UserPlane.Tables;

/// <summary>How a packet leaves. <see cref="Forwarding.Rewrite"/> handles only the even-numbered values.</summary>
internal enum Encapsulation : byte
{
    None = 0,

    /// <summary>Plain IP, with the tags or mark of a <see cref="Framing"/> record.</summary>
    Framed = 1,
    Tunnel = 2,

    /// <summary>A tunnel whose <see cref="TunnelOptions"/> are not the usual ones.</summary>
    ExtendedTunnel = 3,

    /// <summary>The packet is a GTP-U message that the CP function has built, and goes on unchanged (clause 5.3.4.3).</summary>
    Prebuilt = 5,
}

/// <summary>What a PDR's gates and FAR do to a packet, and the rewriting that does it.</summary>
internal struct Forwarding
{
    public Verdict Verdict;
    public Encapsulation Encapsulation;

    /// <summary>The DSCP in the top six bits. The lowest bit is set if there is a DSCP to mark.</summary>
    public byte Marking;

    /// <summary>The data network of a packet that leaves plain.</summary>
    public byte Network;

    public PduSessionContainer Container;

    /// <summary>The ECN bits are never marked (clause 8.2.12).</summary>
    public static byte Mark(TrafficClass? marking) =>
        (byte)(marking is { } given ? (given.Value & TrafficClass.DscpMask) | 1 : 0);

    /// <summary>Whether the received and the new headers are the usual ones, which <see cref="Rewrite"/> can handle.</summary>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public readonly bool IsUsualFor(in UserPacket user) => (((int)Encapsulation & 1) | (int)user.Extras) == 0;

    /// <summary>The size of the outer headers of a packet that leaves in a tunnel.</summary>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public readonly int Overhead(in Tunnel tunnel, PduSessionContainer received) =>
        Udp.Overhead(tunnel.Destination) + GtpuHeader.Size(tunnel.Options.ContainerFor(Container, received));

    /// <summary>Turns the user packet into what leaves, in place.</summary>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public readonly void Rewrite(Span<byte> memory, ref Packet packet, in Tunnel tunnel, in UserPacket user,
        ref ushort identification)
    {
        if (Encapsulation == Encapsulation.None)
        {
            packet.Network = Network;
            if (Marking != 0)
                IpHeader.Mark(memory.Slice(packet.Offset, packet.Length), Marking, TrafficClass.DscpMask);
            return;
        }

        PduSessionContainer container = tunnel.Options.ContainerFor(Container, user.Container);
        int added = Udp.Overhead(tunnel.Destination) + GtpuHeader.Size(container);
        packet.Offset -= added;
        packet.Length += added;
        GtpuHeader.WriteGPdu(memory.Slice(packet.Offset, packet.Length), tunnel.Source, tunnel.Destination, tunnel.Teid,
            container, Ecn.Encapsulate(Marking, user.Ip.TrafficClass), identification++);
    }
}
