using System.Runtime.InteropServices;
using UpfCups.Packets;
using UpfCups.Ports.Linux;

namespace UpfCups.Ports.Routing;

/// <summary>Sends the packets that have waited for their neighbour.</summary>
internal interface IHeldSender
{
    /// <summary>False if the packet is lost.</summary>
    /// <param name="framed">The packet, behind <see cref="PacketRing.Headroom"/>. It stays until <see cref="Flush"/>.</param>
    /// <param name="hop">Any hop to the neighbour.</param>
    /// <param name="way">The value that was given to <see cref="HeldPackets.Hold"/>.</param>
    bool SendHeld(Span<byte> framed, NetAddress neighbour, ref Hop hop, int way, VlanTags tags);

    void Flush();
}

/// <summary>
/// The packets that wait for ARP or neighbour discovery. The kernel gets the first few, and sends them as soon as it can. The
/// rest wait here, as the kernel would drop them silently, and what it holds fills the socket that all neighbours share. All have
/// been charged, and count as lost if the neighbour never answers.
/// </summary>
internal sealed class HeldPackets
{
    public const int RingSize = 32 << 20;

    private const int MostNeighbours = 4096;

    // Just under the default of unres_qlen_bytes, and a quarter of the smallest buffer that the port asks for.
    private const int KernelBytesEach = 200_000, KernelBytes = 2 << 20;

    // The kernel asks three times, a second apart, and then says that it has failed.
    private const int PatienceMs = 4000;

    private readonly KernelRoutes routes;
    private readonly IHeldSender sender;
    private readonly PacketRing ring;
    private readonly Dictionary<NeighbourKey, Queue> queues = new(256);
    private int kernelRoom;

    /// <param name="socketBuffer">Of the sockets by which packets go to the kernel.</param>
    public HeldPackets(KernelRoutes routes, IHeldSender sender, Resources resources, int socketBuffer = int.MaxValue)
    {
        (this.routes, this.sender, ring) = (routes, sender, new PacketRing(RingSize, resources));
        kernelRoom = Math.Min(KernelBytes, socketBuffer / 4);
        routes.Held = this;
    }

    /// <summary>Packets that found no room, or waited in vain.</summary>
    public long Lost { get; private set; }

    /// <summary>When the oldest are given up, by <see cref="Environment.TickCount64"/>.</summary>
    /// <remarks>The thread that sleeps reads it while another may inject a packet.</remarks>
    public long Deadline { get => Volatile.Read(ref field); private set => Volatile.Write(ref field, value); } = long.MaxValue;

    /// <summary>Holds a packet. False if the caller must give it to the kernel now, not joined with others.</summary>
    /// <param name="way">Anything that the sender will need to know.</param>
    public bool Hold(ReadOnlySpan<byte> packet, in Hop hop, VlanTags tags, int way = 0)
    {
        NeighbourKey key = new(hop.Link, hop.Gateway ?? SocketAddresses.DestinationOf(packet));
        if (queues.Count == MostNeighbours && !queues.ContainsKey(key))
        {
            Lost++;
            return true;
        }

        ref Queue queue = ref CollectionsMarshal.GetValueRefOrAddDefault(queues, key, out bool isAwaited);
        if (!isAwaited)
        {
            queue = new Queue { First = -1, Deadline = Environment.TickCount64 + PatienceMs };
            Deadline = Math.Min(Deadline, queue.Deadline);
        }

        // The kernel would send a packet without its tags. The cost is an upper bound on the memory that it charges.
        int cost = (2 * packet.Length) + 1024;
        if (tags.Count == 0 && queue.First < 0 && cost <= kernelRoom
            && (queue.InKernel == 0 || queue.KernelBytes + cost <= KernelBytesEach / routes.Workers))
        {
            (queue.InKernel, queue.KernelBytes, kernelRoom) = (queue.InKernel + 1, queue.KernelBytes + cost, kernelRoom - cost);
            return false;
        }

        // A neighbour gets a quarter of the room that is left, so dead neighbours never take it all.
        int size = PacketRing.SizeOf(packet.Length);
        if (queue.Bytes + size > ring.Free / 4)
        {
            Lost++;
            return true;
        }

        int position = ring.Add(packet, tags, way);
        if (queue.First < 0 && queue.InKernel == 0)
            routes.Solicit(key);
        (queue.First < 0 ? ref queue.First : ref ring.HeaderAt(queue.Last).Next) = position;
        (queue.Last, queue.Bytes) = (position, queue.Bytes + size);
        return true;
    }

    /// <summary>The kernel has sent the packets that it held for a neighbour, or else dropped them.</summary>
    /// <returns>Whether any packet waited for it.</returns>
    public bool Settle(NeighbourKey key, bool wereSent)
    {
        if (!queues.ContainsKey(key))
            return false;
        ref Queue queue = ref CollectionsMarshal.GetValueRefOrNullRef(queues, key);
        Lost += wereSent ? 0 : queue.InKernel;
        kernelRoom += queue.KernelBytes;
        queue.InKernel = queue.KernelBytes = 0;

        // With nothing left, the next packet starts a wait of its own.
        if (queue.First < 0)
            queues.Remove(key);
        return true;
    }

    /// <summary>Sends the packets whose neighbours are known, in order, and gives up those that wait in vain.</summary>
    public void Release(long now)
    {
        long deadline = long.MaxValue;
        foreach ((NeighbourKey key, Queue queue) in queues)
        {
            bool resolved = routes.Table.TryFind(key, out int hop);
            if (!resolved && routes.Table[hop].Reach != Reach.Failed && now < queue.Deadline)
            {
                deadline = Math.Min(deadline, queue.Deadline);
                continue;
            }

            Settle(key, resolved);
            queues.Remove(key);
            for (int position = queue.First; position >= 0;)
            {
                PacketRing.Header header = ring.HeaderAt(position);
                Span<byte> framed = ring.FramedAt(position);
                if (!resolved || !sender.SendHeld(framed, key.Address, ref routes.Table[hop], header.Way, header.Tags))
                    Lost++;
                ring.Remove(position);
                position = header.Next;
            }
        }

        Deadline = deadline;
        sender.Flush();
    }

    private struct Queue
    {
        public long Deadline;

        // Positions in the ring. The first is negative while none waits there.
        public int First;
        public int Last;
        public int Bytes;
        public int InKernel;
        public int KernelBytes;
    }
}
