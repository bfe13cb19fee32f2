using System.Runtime.CompilerServices;
using UpfCups.Packets;

namespace UpfCups.Ports.Routing;

/// <summary>The hops of one snapshot of the routes, by number. They are updated in place as neighbours change.</summary>
/// <param name="ownLinks">The port sends by itself on these, and through the kernel on the rest.</param>
/// <param name="kernelPaths">For a port whose packets take the paths that the kernel chooses.</param>
internal class HopTable(IReadOnlyDictionary<int, Link> links, int[] ownLinks, KernelPaths? kernelPaths)
{
    public const int Nowhere = 0;

    /// <summary>Not a hop: it says that the packet's source chooses among several lookups.</summary>
    public const int BySource = 1;

    private readonly Dictionary<NeighbourKey, List<int>> hopsByNeighbour = [];
    private readonly Dictionary<int, Multipath> multipaths = [];
    private readonly HashSet<NeighbourKey> stale = [];
    private readonly List<PrefixTrie> tries = [];
    private Hop[] hops = new Hop[16];
    private int count = BySource + 1;

    public int HopCount => count;

    public ref Hop this[int hop]
    {
        [MethodImpl(MethodImplOptions.AggressiveInlining)]
        get => ref hops[hop];
    }

    /// <summary>False for a number that a lookup cannot have given.</summary>
    public bool Has(int hop) => hop > BySource && hop < count;

    /// <summary>Finds a hop to a neighbour whose address is known.</summary>
    public bool TryFind(NeighbourKey neighbour, out int hop)
    {
        hop = hopsByNeighbour.TryGetValue(neighbour, out List<int>? found) ? found[0] : Nowhere;
        return hop != Nowhere && hops[hop] is { Reach: Reach.Ready, Mtu: > 0 };
    }

    /// <summary>The path of a packet whose hop is <see cref="Reach.Spread"/>.</summary>
    public int Choose(int hop, ReadOnlySpan<byte> packet) => multipaths[hop].Choose(packet, hops[hop].IsPlain);

    /// <summary>The paths of a multipath route. Empty for any other hop.</summary>
    public (int Hop, int Weight)[] PathsOf(int hop) => multipaths.TryGetValue(hop, out Multipath? paths) ? paths.Paths : [];

    /// <summary>The neighbour of at least one path of this multipath route is resolved.</summary>
    public bool HasReadyPath(int hop) => multipaths[hop].IsAnyReady;

    public bool IsGateway(NeighbourKey neighbour) => hopsByNeighbour.TryGetValue(neighbour, out List<int>? found)
        && found.Exists(index => hops[index].Gateway is not null);

    /// <summary>A trie whose values are hops. It gets a host route for each neighbour that is itself a destination.</summary>
    public PrefixTrie NewTrie()
    {
        tries.Add(new PrefixTrie());
        return tries[^1];
    }

    /// <inheritdoc cref="PrefixTrie.LeaveRoom"/>
    public void LeaveRoomForNeighbours() => tries.ForEach(trie => trie.LeaveRoom());

    /// <summary>Refuses every packet for a link that has gone down, until a new table replaces this one.</summary>
    public void Cut(int link)
    {
        for (int index = BySource + 1; index < count; index++)
        {
            if (hops[index].Link == link && !multipaths.ContainsKey(index))
                (hops[index].Mtu, hops[index].StackedMtu, hops[index].Bound) = (0, 0, 0);
        }

        foreach ((int index, Multipath paths) in multipaths)
            Deal(index, paths);
    }

    public int Add(Hop hop, NeighbourKey? neighbour = null)
    {
        if (count == hops.Length)
            Array.Resize(ref hops, 2 * count);
        hop.Become(hop.Reach);
        hops[count] = hop;
        if (neighbour is { } key && !hopsByNeighbour.TryAdd(key, [count]))
            hopsByNeighbour[key].Add(count);
        return count++;
    }

    /// <summary>The hop of one path, with the flags of <paramref name="pattern"/>.</summary>
    public int Add(Route route, Hop pattern)
    {
        const int SmallestMtu = 68, UsualMtu = 1500;
        Link? link = links.GetValueOrDefault(route.Link);
        if (!route.LeadsOut || (route.Link != 0 && link is not { CanSend: true }))
            return Nowhere;
        int mtu = Math.Max(SmallestMtu, Math.Min(link?.Mtu ?? UsualMtu, route.Mtu > 0 ? route.Mtu : int.MaxValue));
        Hop hop = pattern with
        {
            Mtu = mtu,
            Egress = Hop.Kernel,
            Link = route.Link,
            Gateway = route.Gateway,
            PassesRuns = link is { PassesRuns: true },
            IsShaped = link is { IsShaped: true },
        };

        // Steered to its gateway, a packet would miss the encapsulation that the kernel's own lookup finds.
        if (route.Kind == RouteKind.Opaque || link is null)
            return Add(route.Table == RouteOrigin.Main ? hop with { Gateway = null } : hop);

        // A packet socket grants the extra four octets only where the outer tag is a C-TAG, so both tags count.
        if (ownLinks.Contains(link.Index))
            hop.StackedMtu = Math.Clamp(link.Mtu - (2 * VlanTags.TagSize), SmallestMtu, mtu);
        hop.Reach = link.HasNeighbours ? Reach.Unresolved : Reach.Ready;
        return route.Gateway is { } gateway ? Add(hop, new NeighbourKey(route.Link, gateway)) : Add(hop with { IsOnLink = true });
    }

    /// <summary>The hop of a multipath route. It accepts only packets that all of its paths would.</summary>
    public int Add((int Hop, int Weight)[] paths)
    {
        Hop[] up = [.. paths.Where(path => Has(path.Hop)).Select(path => hops[path.Hop])];
        if (up.Length == 0)
            return Nowhere;
        int index = Add(up[0] with
        {
            Mtu = up.Min(hop => hop.Mtu),
            StackedMtu = up.Min(hop => hop.StackedMtu),
            IsShaped = up.Any(hop => hop.IsShaped),
            PassesRuns = up.Any(hop => hop.PassesRuns),
            IsOnLink = false,
            Gateway = null,
        });
        Deal(index, multipaths[index] = new Multipath(paths));
        return index;
    }

    public void Update(Neighbour neighbour)
    {
        NeighbourKey key = neighbour.Key;
        if (links.GetValueOrDefault(key.Link) is not { Mac: { } source } link)
            return;
        Reach reach = neighbour.Mac is not null || !link.HasNeighbours ? Reach.Ready
            : neighbour.HasFailed ? Reach.Failed : Reach.Unresolved;

        // With a host route, one lookup finds the neighbour's state and address too.
        foreach (PrefixTrie trie in tries)
        {
            Hop covering = hops[trie.Find(key.Address)];
            if (reach != Reach.Unresolved && covering.IsOnLink && covering.Link == key.Link)
                trie.Set(Prefix.Host(key.Address), Add(covering with { IsOnLink = false, Used = false }, key));
        }

        if (!hopsByNeighbour.TryGetValue(key, out List<int>? served))
            return;
        int egress = neighbour.Mac is null ? Hop.Kernel : Array.IndexOf(ownLinks, key.Link);
        bool movesPaths = false;
        foreach (int index in served)
        {
            ref Hop hop = ref hops[index];
            movesPaths |= hop.Gateway is not null && hop.Reach != reach;
            hop.Become(reach);
            hop.Egress = egress;
            neighbour.Mac.AsSpan().CopyTo(hop.Addresses);
            source.CopyTo(hop.Addresses[6..]);
        }

        // Where the kernel sends the packets, it probes by itself.
        _ = neighbour.IsStale && egress != Hop.Kernel ? stale.Add(key) : stale.Remove(key);
        if (!movesPaths)
            return;
        foreach ((int index, Multipath paths) in multipaths)
            Deal(index, paths);
    }

    /// <summary>Whether a packet wanted the neighbour since this was last asked.</summary>
    public bool TakeUsed(NeighbourKey neighbour)
    {
        bool used = false;
        if (!hopsByNeighbour.TryGetValue(neighbour, out List<int>? served))
            return false;
        foreach (int index in served)
        {
            used |= hops[index].Used;
            hops[index].Used = false;
        }

        return used;
    }

    /// <summary>Names the stale or unresolved neighbours that packets needed since the last call, to be probed.</summary>
    public void TakeDoubtful(Action<NeighbourKey> found)
    {
        foreach (NeighbourKey key in stale)
        {
            if (TakeUsed(key))
                found(key);
        }

        // A path that no flow takes would stay unresolved, and keep all the route's packets on the slow way.
        foreach (Multipath route in multipaths.Values)
        {
            foreach ((int path, _) in route.WasAsked ? route.Paths : [])
            {
                if (hops[path] is { Reach: Reach.Unresolved, Gateway: { } gateway })
                    found(new NeighbourKey(hops[path].Link, gateway));
            }

            route.WasAsked = false;
        }
    }

    /// <summary>The path that the kernel will give a packet, if that matters and can be known. Else the hop itself.</summary>
    /// <param name="input">The TUN device, or zero for a tunnel.</param>
    protected int KernelsPath(int hop, in NetAddress source, in NetAddress destination, int input)
    {
        if (kernelPaths is null || hops[hop] is not { Reach: Reach.Spread, Bound: 0 } || !(source.IsV4 && destination.IsV4))
            return hop;
        Multipath route = multipaths[hop];
        route.WasAsked = true;
        NeighbourKey next = kernelPaths.Find(source.V4, destination.V4, input);
        foreach ((int path, _) in route.Paths)
        {
            if (new NeighbourKey(hops[path].Link, hops[path].Gateway ?? default) == next)
                return next.Link == 0 ? hop : path;
        }

        // A path whose link has no carrier has no hop. Any other answer comes from a rule that the mirror does not follow.
        return links.GetValueOrDefault(next.Link) is { CanSend: false } ? Nowhere : hop;
    }

    private void Deal(int index, Multipath paths)
    {
        hops[index].Become(paths.Deal(path => hops[path].Bound > 0) ? Reach.Spread : Reach.Failed);
        int ready = paths.Paths.Count(path => Has(path.Hop) && hops[path.Hop].Reach == Reach.Ready);
        paths.IsAnyReady = ready > 0;
        kernelPaths?.Forget();
        if (kernelPaths is not null && ready < paths.Paths.Length)
            hops[index].Bound = 0;
    }
}
