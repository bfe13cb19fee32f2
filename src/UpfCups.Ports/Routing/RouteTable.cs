using System.Runtime.CompilerServices;
using UpfCups.Packets;

namespace UpfCups.Ports.Routing;

/// <summary>Where a packet goes next.</summary>
internal struct Hop
{
    public const int Kernel = -1;

    /// <summary>The neighbour's MAC address, then ours.</summary>
    public InlineArray12<byte> Addresses;

    /// <summary>Zero where nothing can be sent.</summary>
    public int Mtu;

    /// <summary>The position of the link among the port's own, or <see cref="Kernel"/>.</summary>
    public int Egress;

    public int Link;

    /// <summary>It serves a data network, and not the tunnels.</summary>
    public bool IsPlain;

    /// <summary>The kernel's own lookup might choose otherwise, so it must be told the link and the gateway.</summary>
    public bool IsSteered;

    public bool IsVeth;

    /// <summary>The route has no gateway: each destination is its own neighbour.</summary>
    public bool IsOnLink;

    /// <summary>Set by the port when it sends past the kernel.</summary>
    public bool Used;

    public NetAddress? Gateway;
}

/// <summary>A snapshot of links and routes, compiled for lookup. Neighbours change in place.</summary>
internal sealed class RouteTable
{
    private const int Nowhere = 0;

    // IPv6 link-local addresses are here because a bare address does not say which link it is on.
    private static readonly Prefix[] Unroutable =
        [.. "0.0.0.0/8 224.0.0.0/4 255.255.255.255/32 ::/128 fe80::/10 ff00::/8".Split(' ').Select(Prefix.Parse)];

    private static readonly Prefix[] Loopback = [Prefix.Parse("127.0.0.0/8"), Prefix.Parse("::1/128")];
    private static readonly Prefix LinkLocal = Prefix.Parse("169.254.0.0/16");

    // One for the tunnels, then one for each data network.
    private readonly PrefixTrie[] tries;
    private readonly IReadOnlyDictionary<int, Link> links;
    private readonly int[] ownLinks;
    private readonly Dictionary<NeighbourKey, List<int>> hopsByNeighbour = [];
    private readonly HashSet<NeighbourKey> stale = [];
    private Hop[] hops = new Hop[16];
    private int count = 1;

    /// <summary>The port sends by itself on <paramref name="ownLinks"/>, and through the kernel on the rest.</summary>
    public RouteTable(IReadOnlyDictionary<int, Link> links, IReadOnlyList<Route> routes, int[] ownLinks,
        IReadOnlyList<NetworkView> networks)
    {
        this.links = links;
        this.ownLinks = ownLinks;
        int thisHost = Add(new Hop { Mtu = IpHeader.V6Size + ushort.MaxValue, Egress = Hop.Kernel });
        PrefixTrie tunnels = Build(routes.Where(NetworkView.IsInUsualTables), default, thisHost);
        Set(tunnels, Loopback, thisHost);
        tries = [tunnels, .. networks.Select(network => Build(network, routes))];
    }

    public int HopCount => count;

    public ref Hop this[int hop] => ref hops[hop];

    /// <inheritdoc cref="IRoutes.Resolve"/>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public int Resolve(in NetAddress destination, int length, Egress egress)
    {
        int view = egress.Tunnelled ? 0 : egress.Network + 1;
        int index = view < tries.Length ? tries[view].Find(destination) : Nowhere;
        if (index == Nowhere)
            return IRoutes.NoRoute;
        if (egress.Tunnelled)
            return index;

        // Only its source may fragment an IPv6 packet.
        int mtu = hops[index].Mtu;
        return length <= mtu || (egress.MayFragment && destination.IsV4) ? index : IRoutes.TooBig(mtu);
    }

    /// <summary>False for a number that <see cref="Resolve"/> cannot have given.</summary>
    public bool Has(int hop) => hop > Nowhere && hop < count;

    public void Update(Neighbour neighbour)
    {
        NeighbourKey key = neighbour.Key;
        int egress = Array.IndexOf(ownLinks, key.Link);
        if (egress < 0 || links.GetValueOrDefault(key.Link)?.Mac is not { } source)
            return;

        // A neighbour that is itself a destination gets a host route, so that one lookup finds its address too.
        foreach (PrefixTrie trie in tries)
        {
            Hop covering = this.hops[trie.Find(key.Address)];
            if (neighbour.Mac is not null && covering.IsOnLink && covering.Link == key.Link)
                trie.Set(Prefix.Host(key.Address), Add(covering with { IsOnLink = false }, key));
        }

        if (!hopsByNeighbour.TryGetValue(key, out List<int>? hops))
            return;

        foreach (int index in hops)
        {
            ref Hop hop = ref this.hops[index];
            hop.Egress = neighbour.Mac is null ? Hop.Kernel : egress;
            neighbour.Mac.AsSpan().CopyTo(hop.Addresses);
            source.CopyTo(hop.Addresses[6..]);
        }

        _ = neighbour.IsStale ? stale.Add(key) : stale.Remove(key);
    }

    /// <summary>Names the stale neighbours that were used since they were last named.</summary>
    public void TakeStaleInUse(Action<NeighbourKey> found)
    {
        foreach (NeighbourKey key in stale)
        {
            bool used = false;
            foreach (int index in hopsByNeighbour[key])
            {
                used |= hops[index].Used;
                hops[index].Used = false;
            }

            if (used)
                found(key);
        }
    }

    private static void Set(PrefixTrie trie, IEnumerable<Prefix> prefixes, int hop)
    {
        foreach (Prefix prefix in prefixes)
            trie.Set(prefix, hop);
    }

    private PrefixTrie Build(NetworkView network, IReadOnlyList<Route> routes)
    {
        int thisHost = Add(new Hop { Mtu = IpHeader.V6Size + ushort.MaxValue, Egress = Hop.Kernel, IsPlain = true });
        PrefixTrie trie = Build(network.Select(routes, links), new Hop { IsPlain = true, IsSteered = network.IsSteered },
            network.Tun != 0 ? thisHost : Nowhere);
        IEnumerable<Prefix> own = network.Gateways.Select(Prefix.Host)
            .Where(gateway => routes.Any(route => route.Kind == RouteKind.Local && route.Prefix.Overlaps(gateway)));
        Set(trie, own, thisHost);
        Set(trie, [.. Loopback, LinkLocal], Nowhere);
        return trie;
    }

    private PrefixTrie Build(IEnumerable<Route> routes, Hop pattern, int local)
    {
        PrefixTrie trie = new();
        Dictionary<(RouteKind, int, NetAddress?, int), int> shared = [];

        // The weakest first. Among equals the kernel takes the one that it lists first.
        foreach (Route route in routes.Reverse().OrderBy(r => NetworkView.IsInUsualTables(r) ? r.Table : 0)
            .ThenBy(r => r.Prefix.Length).ThenByDescending(r => r.Metric))
        {
            (RouteKind, int, NetAddress?, int) key = (route.Kind, route.Link, route.Gateway, route.Mtu);
            if (!shared.TryGetValue(key, out int hop))
                shared[key] = hop = route.Kind == RouteKind.Local ? local : Compile(route, pattern);
            trie.Set(route.Prefix, hop);
        }

        Set(trie, Unroutable, Nowhere);
        return trie;
    }

    private int Compile(Route route, Hop pattern)
    {
        const int SmallestMtu = 68, UsualMtu = 1500;
        Link? link = links.GetValueOrDefault(route.Link);
        if (route.Kind is RouteKind.Broadcast or RouteKind.Unreachable || (route.Link != 0 && link is not { CanSend: true }))
            return Nowhere;
        int mtu = Math.Max(SmallestMtu, Math.Min(link?.Mtu ?? UsualMtu, route.Mtu > 0 ? route.Mtu : int.MaxValue));
        Hop hop = pattern with
        {
            Mtu = mtu,
            Egress = Hop.Kernel,
            Link = route.Link,
            Gateway = route.Gateway,
            IsVeth = link?.Kind == "veth",
        };
        if (route.Kind == RouteKind.Opaque)
            return Add(hop);
        return route.Gateway is { } gateway ? Add(hop, new NeighbourKey(route.Link, gateway)) : Add(hop with { IsOnLink = true });
    }

    private int Add(Hop hop, NeighbourKey? neighbour = null)
    {
        if (count == hops.Length)
            Array.Resize(ref hops, 2 * count);
        hops[count] = hop;
        if (neighbour is { } key && !hopsByNeighbour.TryAdd(key, [count]))
            hopsByNeighbour[key].Add(count);
        return count++;
    }
}
