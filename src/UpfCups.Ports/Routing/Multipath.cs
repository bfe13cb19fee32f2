using UpfCups.Packets;
using static System.Buffers.Binary.BinaryPrimitives;

namespace UpfCups.Ports.Routing;

/// <summary>Deals flows to the paths of a route by their weights. When a path fails, only its own flows move.</summary>
internal sealed class Multipath((int Hop, int Weight)[] paths)
{
    private const int BucketBits = 10;

    private readonly int[] buckets = new int[1 << BucketBits];

    public (int Hop, int Weight)[] Paths => paths;

    /// <summary>The neighbour of at least one path is resolved.</summary>
    public bool IsAnyReady { get; set; }

    /// <summary>The kernel was asked for a packet's path since this was last cleared.</summary>
    public bool WasAsked { get; set; }

    /// <param name="isPlain">Otherwise the packet is a tunnel's, and its TEID takes the place of the ports.</param>
    public int Choose(ReadOnlySpan<byte> packet, bool isPlain)
    {
        if (!IpHeader.TryRead(packet, out IpHeader ip))
            return buckets[0];

        // Only the first fragment has the ports, and all of a datagram's should go one way.
        int at = ip.PayloadOffset + (isPlain ? 0 : Udp.HeaderSize + 4);
        uint flow = ip.Fragment == FragmentKind.Whole && IpProtocol.HasPorts(ip.Protocol) && at + 4 <= packet.Length
            ? ReadUInt32BigEndian(packet[at..])
            : 0;
        ulong hash = Mix(Mix(Mix(Mix(Mix(flow) ^ ip.Source.High) ^ ip.Source.Low) ^ ip.Destination.High) ^ ip.Destination.Low);
        return buckets[hash >> (64 - BucketBits)];
    }

    /// <summary>Shares the buckets out among the live paths. False if no path is alive.</summary>
    public bool Deal(Func<int, bool> isAlive)
    {
        (int Hop, int Weight)[] alive = Array.FindAll(paths, path => isAlive(path.Hop));
        for (int i = 0; i < buckets.Length; i++)
        {
            int hop = At(paths, (i + 0.5) / buckets.Length);

            // Multiples of the golden ratio fall evenly, so a dead path's buckets are shared out by weight too.
            buckets[i] = alive.Length == 0 || isAlive(hop) ? hop : At(alive, i * 0.618_033_988_75 % 1);
        }

        return alive.Length > 0;
    }

    private static int At((int Hop, int Weight)[] paths, double share)
    {
        double left = share * paths.Sum(path => path.Weight);
        foreach ((int hop, int weight) in paths)
        {
            if ((left -= weight) < 0)
                return hop;
        }

        return paths[^1].Hop;
    }

    private static ulong Mix(ulong value)
    {
        value = (value ^ (value >> 32)) * 0x9E37_79B9_7F4A_7C15;
        return (value ^ (value >> 29)) * 0x9E37_79B9_7F4A_7C15;
    }
}
