using UpfCups.Ports.Linux;
using static System.Buffers.Binary.BinaryPrimitives;

namespace UpfCups.Ports.Routing;

/// <summary>
/// Counts what queueing disciplines drop without telling the sender: behind a TUN device, or from the head of a queue.
/// The kernel counts for a whole interface, so the host's own packets are among them. All workers share one.
/// </summary>
internal sealed class QueueDrops
{
    private readonly Netlink netlink;
    private readonly List<Func<long>> refusals = [];
    private Dictionary<(int Link, int Handle), long> before;
    private int[] watched = [];
    private long refusedBefore;
    private long unmatched;
    private long total;

    public QueueDrops(Resources resources)
    {
        netlink = new Netlink(resources);
        before = ReadDrops();
    }

    /// <summary>Leaves out the drops that a sender was told of. It has sent those packets again, or counted them.</summary>
    public void Except(Func<long> refused) => refusals.Add(refused);

    /// <summary>The port's packets leave by this interface. Any thread may say so.</summary>
    public void Watch(int link)
    {
        int[] seen;
        do
            seen = Volatile.Read(ref watched);
        while (Array.IndexOf(seen, link) < 0 && Interlocked.CompareExchange(ref watched, [.. seen, link], seen) != seen);
    }

    /// <summary>The total so far. One thread at a time may ask.</summary>
    public long Count()
    {
        if (netlink.Socket.IsClosed)
            return total;

        // Reading drops first, a refusal is never seen later than its drop. A refusal seen earlier is kept for the next call.
        Dictionary<(int Link, int Handle), long> now = ReadDrops();
        long refused = refusals.Sum(read => read()), told = refused - refusedBefore;
        int[] links = Volatile.Read(ref watched);
        long untold = now.Where(queue => links.Contains(queue.Key.Link))
            .Sum(queue => queue.Value - (before.GetValueOrDefault(queue.Key) is long old && old <= queue.Value ? old : 0))
            - told - unmatched;
        (before, refusedBefore, unmatched) = (now, refused, Math.Clamp(-untold, 0, Math.Max(0, told) + refusals.Count));
        return total += Math.Max(0, untold);
    }

    /// <summary>The drops of each interface's root discipline. Most roots include their children's drops, but not all.</summary>
    private Dictionary<(int Link, int Handle), long> ReadDrops()
    {
        // struct tcmsg, and struct gnet_stats_queue.
        const int GetDiscipline = 38, HeaderSize = 20, Root = -1, Ingress = -15, StatisticsAttribute = 7, QueueAttribute = 3;
        List<Discipline> all = [];
        netlink.Dump(GetDiscipline, HeaderSize, (_, body) =>
        {
            ReadOnlySpan<byte> statistics = Netlink.Attribute(body[HeaderSize..], StatisticsAttribute);
            if (Netlink.Attribute(statistics, QueueAttribute) is { Length: >= 12 } queue)
            {
                all.Add(new Discipline(ReadInt32LittleEndian(body[4..]), ReadInt32LittleEndian(body[8..]),
                    ReadInt32LittleEndian(body[12..]), ReadUInt32LittleEndian(queue[8..])));
            }
        });

        // A parent is a class, whose upper half is its discipline's handle. The kernel's own disciplines have handle zero.
        ILookup<(int, int), Discipline> below =
            all.Where(each => each.Parent is not (Root or Ingress)).ToLookup(each => (each.Link, each.Parent & ~0xFFFF));
        long Drops(Discipline top) => top.Handle == 0 ? top.Drops : Math.Max(top.Drops, below[(top.Link, top.Handle)].Sum(Drops));
        return all.Where(each => each.Parent == Root).DistinctBy(each => each.Link)
            .ToDictionary(root => (root.Link, root.Handle), Drops);
    }

    private sealed record Discipline(int Link, int Handle, int Parent, long Drops);
}
