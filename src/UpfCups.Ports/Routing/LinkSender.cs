using System.Runtime.CompilerServices;
using UpfCups.Packets;
using UpfCups.Ports.Linux;
using static System.Buffers.Binary.BinaryPrimitives;

namespace UpfCups.Ports.Routing;

/// <summary>Sends copies of packets to their next hops: whole or in fragments, on the port's links or by the kernel.</summary>
internal abstract class LinkSender : IHeldSender
{
    private readonly KernelRoutes routes;
    private readonly RawIpSender kernel;
    private readonly HeldPackets held;
    private readonly byte[] fragment = new byte[ushort.MaxValue];
    private uint identification = (uint)Random.Shared.Next();

    protected LinkSender(KernelRoutes routes, RawIpSender kernel, Resources resources) =>
        (this.routes, this.kernel, held) = (routes, kernel, new HeldPackets(routes, this, resources));

    /// <summary>Packets whose hop did not come from the current routes, or cannot carry their tags.</summary>
    public long Unrouted { get; private set; }

    /// <summary>Packets given up for want of their neighbour's address.</summary>
    public long Unresolved => held.Lost;

    public abstract void Flush();

    public void SendCopies(PacketBatch batch)
    {
        foreach (ref Packet packet in batch.Packets)
        {
            if (packet.Verdict == Verdict.Forwarded)
                SendCopy(batch.Bytes(packet), packet.Hop, packet.Tags);
        }
    }

    [MethodImpl(MethodImplOptions.NoInlining)]
    public void SendCopy(ReadOnlySpan<byte> packet, int index, VlanTags tags)
    {
        int mtu = routes.Table.Has(index) ? routes.Table[index].MtuWith(tags.Count) : 0;
        if (mtu == 0)
        {
            Unrouted++;
            return;
        }

        if (routes.Table[index].Reach == Reach.Spread)
            index = routes.Table.Choose(index, packet);
        ref Hop hop = ref routes.Table[index];
        if (packet.Length <= mtu)
        {
            Emit(packet, ref hop, tags);
            return;
        }

        for (Fragmenter fragments = new(packet, mtu, Identify(packet, hop)); fragments.HasMore;)
            Emit(fragment.AsSpan(0, fragments.WriteNext(fragment)), ref hop, tags);
    }

    /// <summary>For closing: counts the packets that still wait for a neighbour as lost.</summary>
    public void GiveUp() => held.Release(long.MaxValue);

    /// <summary>Queues a copy on the hop's link. False if the port cannot send it by itself.</summary>
    public abstract bool TryQueue(ReadOnlySpan<byte> packet, ref Hop hop, VlanTags tags);

    bool IHeldSender.SendHeld(Span<byte> framed, NetAddress neighbour, ref Hop hop, int way, VlanTags tags)
    {
        Span<byte> packet = framed[PacketRing.Headroom..];
        if (hop.Egress != Hop.Kernel && TryQueue(packet, ref hop, tags))
            return true;

        // The hop may be that of another route to the same neighbour.
        if (tags.Count == 0)
            kernel.Send(packet, hop.Link, neighbour);
        return tags.Count == 0;
    }

    private uint Identify(ReadOnlySpan<byte> packet, in Hop hop)
    {
        // A raw socket replaces an IPv4 identification of zero, differently in each fragment.
        // So a user's packet keeps its own unless that is zero and no other fragment depends on it.
        if (hop.IsPlain && ReadUInt32BigEndian(packet[4..]) != 0)
            return ReadUInt16BigEndian(packet[4..]);
        if ((ushort)++identification == 0)
            identification++;
        return identification;
    }

    private void Emit(ReadOnlySpan<byte> packet, ref Hop hop, VlanTags tags)
    {
        if (hop.Egress != Hop.Kernel && TryQueue(packet, ref hop, tags))
            return;
        if ((hop.Reach != Reach.Ready || tags.Count > 0) && held.Hold(packet, hop, tags))
            return;
        Flush();
        kernel.Send(packet, hop.IsSteered ? hop.Link : 0, hop.IsSteered ? hop.Gateway : null);
    }
}
