using System.Runtime.CompilerServices;
using UpfCups.Packets;
using UpfCups.Ports.Linux;
using static System.Buffers.Binary.BinaryPrimitives;

namespace UpfCups.Ports.Routing;

/// <summary>Sends copies of packets to their next hops: whole or in fragments, on the port's links or by the kernel.</summary>
internal abstract class LinkSender(KernelRoutes routes, RawIpSender kernel)
{
    private readonly byte[] fragment = new byte[ushort.MaxValue];
    private uint identification = (uint)Random.Shared.Next();

    /// <summary>Packets whose hop did not come from the current routes.</summary>
    public long Unrouted { get; private set; }

    public abstract void Flush();

    public void SendCopies(PacketBatch batch)
    {
        foreach (ref Packet packet in batch.Packets)
        {
            if (packet.Verdict == Verdict.Forwarded)
                SendCopy(batch.Bytes(packet), packet.Hop);
        }
    }

    [MethodImpl(MethodImplOptions.NoInlining)]
    public void SendCopy(ReadOnlySpan<byte> packet, int index)
    {
        if (!routes.Table.Has(index))
        {
            Unrouted++;
            return;
        }

        ref Hop hop = ref routes.Table[index];
        if (packet.Length <= hop.Mtu)
        {
            Emit(packet, ref hop);
            return;
        }

        for (Fragmenter fragments = new(packet, hop.Mtu, Identify(packet, hop)); fragments.HasMore;)
            Emit(fragment.AsSpan(0, fragments.WriteNext(fragment)), ref hop);
    }

    /// <summary>Queues a copy on the hop's link. False if the kernel has to send it.</summary>
    protected abstract bool TryQueue(ReadOnlySpan<byte> packet, ref Hop hop);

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

    private void Emit(ReadOnlySpan<byte> packet, ref Hop hop)
    {
        if (hop.Egress != Hop.Kernel && TryQueue(packet, ref hop))
            return;
        Flush();
        kernel.Send(packet, hop.IsSteered ? hop.Link : 0, hop.IsSteered ? hop.Gateway : null);
    }
}
