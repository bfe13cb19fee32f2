using System.Runtime.CompilerServices;

namespace UpfCups.UserPlane.Pipeline;

internal enum Encapsulation : byte
{
    None,
    Tunnel,

    /// <summary>A tunnel that carries on the PDU Session Container that the packet came with.</summary>
    Relay,
}

/// <summary>The outer header that a FAR creates.</summary>
internal struct Tunnel
{
    public NetAddress Source;
    public NetAddress Destination;
    public uint Teid;
}

/// <summary>What a PDR's gates and FAR do to a packet, and the rewriting that does it.</summary>
internal struct Forwarding
{
    public Verdict Verdict;
    public Encapsulation Encapsulation;
    public TrafficClass Marking;
    public PduSessionContainer Container;

    /// <summary>The hop for the packet as it will leave, or a refusal from <see cref="IRoutes"/>.</summary>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public readonly int Route(IRoutes? routes, in Tunnel tunnel, in IpHeader ip, PduSessionContainer received)
    {
        if (Encapsulation == Encapsulation.None)
            return routes?.Resolve(ip.Destination, ip.Length, Egress.Plain()) ?? 0;
        int length = ip.Length + GtpuHeader.Size(ContainerFor(received)) + Udp.Overhead(tunnel.Destination);
        return length > ushort.MaxValue ? IRoutes.TooBig(ushort.MaxValue) : routes?.Resolve(tunnel.Destination, length, Egress.Tunnel) ?? 0;
    }

    /// <summary>Turns the user packet into what leaves, in place.</summary>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public readonly void Rewrite(Span<byte> memory, ref Packet packet, in Tunnel tunnel, PduSessionContainer received,
        ref ushort identification)
    {
        if (Encapsulation == Encapsulation.None)
        {
            if (Marking.Mask != 0)
                IpHeader.Mark(memory.Slice(packet.Offset, packet.Length), Marking.Value, Marking.Mask);
            return;
        }

        PduSessionContainer container = ContainerFor(received);
        int outer = Udp.Overhead(tunnel.Destination);
        int added = outer + GtpuHeader.Size(container);
        packet.Offset -= added;
        packet.Length += added;
        Span<byte> bytes = memory.Slice(packet.Offset, packet.Length);
        GtpuHeader.Write(bytes[outer..], GtpuMessageType.GPdu, tunnel.Teid, container);
        Udp.WriteHeaders(bytes, tunnel.Source, GtpuHeader.Port, tunnel.Destination, GtpuHeader.Port, Marking.Value, identification++);
    }

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    private readonly PduSessionContainer ContainerFor(PduSessionContainer received) =>
        Encapsulation == Encapsulation.Relay && received.IsPresent ? received : Container;
}
