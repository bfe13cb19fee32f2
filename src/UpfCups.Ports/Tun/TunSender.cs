using System.Runtime.CompilerServices;
using UpfCups.Packets;
using UpfCups.Ports.Linux;
using UpfCups.Ports.Routing;

namespace UpfCups.Ports.Tun;

/// <summary>Gives each packet to its TUN device or GTP-U socket, unless it has to wait for its neighbour.</summary>
internal sealed class TunSender : IHeldSender
{
    /// <summary>A hop number holds the route's hop in these low bits, and the data network above them.</summary>
    public const int RouteBits = 23;

    // In place of a queue's index: the packet goes to a GTP-U socket.
    private const int Tunnel = -1;

    private readonly KernelRoutes routes;
    private readonly TunQueue[] queues;
    private readonly TunnelWriter tunnels;
    private readonly QueueDrops drops;
    private readonly HeldPackets held;
    private readonly int secondLink;

    public TunSender(TunInterfaces wiring, KernelRoutes routes, TunQueue[] queues, TunnelWriter tunnels, Resources resources)
    {
        (this.routes, this.queues, this.tunnels, drops, secondLink) = (routes, queues, tunnels, wiring.Drops, wiring.SecondLink);
        held = new HeldPackets(routes, this, resources, tunnels.SocketBuffer);
        drops.Except(() => tunnels.QueueRefusals);
    }

    /// <summary>Packets whose hop did not come from the current routes, or that have tags.</summary>
    public long Unrouted { get; private set; }

    /// <inheritdoc cref="HeldPackets.Lost"/>
    public long Unresolved => held.Lost;

    /// <param name="framed">A packet, after room for a virtio header. It must stay in place until <see cref="Flush"/>.</param>
    public void Write(Span<byte> framed, int hop, VlanTags tags)
    {
        (int network, int route) = (hop >> RouteBits, hop & ((1 << RouteBits) - 1));
        if (hop < 0 || tags.Count > 0 || !routes.Table.Has(route) || (network >= queues.Length && routes.Table[route].IsPlain))
        {
            Unrouted++;
            return;
        }

        ref Hop next = ref routes.Table[route];
        int way = !next.IsPlain ? Tunnel : next.Link == secondLink && network == 0 ? queues.Length - 1 : network;
        if (next.Reach == Reach.Ready && next.IsWatched)
            Emit(framed, next, way, joins: !next.IsShaped);
        else
            WriteUnusual(framed, route, way);
    }

    public void Flush()
    {
        foreach (TunQueue queue in queues)
            queue.Writer.Flush();
        tunnels.Flush();
    }

    /// <summary>For closing: counts the packets that still wait for a neighbour as lost.</summary>
    public void GiveUp() => held.Release(long.MaxValue);

    bool IHeldSender.SendHeld(Span<byte> framed, NetAddress neighbour, ref Hop hop, int way, VlanTags tags)
    {
        Emit(framed[(PacketRing.Headroom - VirtioHeader.Size)..], hop, way, joins: false);
        return true;
    }

    [MethodImpl(MethodImplOptions.NoInlining)]
    private void WriteUnusual(Span<byte> framed, int route, int way)
    {
        RouteTable table = routes.Table;
        ref Hop hop = ref table[route];
        if (!hop.IsWatched)
        {
            hop.IsWatched = true;
            drops.Watch(hop.Link);
            foreach ((int path, _) in table.PathsOf(route))
                drops.Watch(table[path].Link);
        }

        // The kernel chooses the path of a multipath route. Our choice only names a neighbour to wait for if none is known.
        ReadOnlySpan<byte> packet = framed[VirtioHeader.Size..];
        if (hop.Reach == Reach.Ready || (hop.Reach == Reach.Spread && table.HasReadyPath(route)))
            Emit(framed, hop, way, joins: !hop.IsShaped);
        else if (!held.Hold(packet, table[hop.Reach == Reach.Spread ? table.Choose(route, packet) : route], default, way))
            Emit(framed, hop, way, joins: false);
    }

    /// <param name="joins">False on a shaped link: its queue counts a dropped run as one packet, or hides a partial drop.</param>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    private void Emit(Span<byte> framed, in Hop hop, int way, bool joins)
    {
        if (way == Tunnel)
            tunnels.Write(framed[VirtioHeader.Size..], hop, joins);
        else
            queues[way].Writer.Write(framed, joins);
    }
}
