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

    /// <summary>The MTU behind an S-TAG and a C-TAG. Zero unless the port can write the frame, as any tag requires.</summary>
    public int StackedMtu;

    /// <summary>The position of the link among the port's own, or <see cref="Kernel"/>.</summary>
    public int Egress;

    public int Link;

    /// <summary>It serves a data network, and not the tunnels.</summary>
    public bool IsPlain;

    /// <summary>The kernel's own lookup might choose otherwise, so it must be told the link and the gateway.</summary>
    public bool IsSteered;

    /// <inheritdoc cref="Link.PassesRuns"/>
    public bool PassesRuns;

    /// <summary>The route has no gateway: each destination is its own neighbour.</summary>
    public bool IsOnLink;

    /// <summary>Set by the port when it sends past the kernel.</summary>
    public bool Used;

    public NetAddress? Gateway;

    /// <summary>Ethernet has room for one C-TAG beyond its MTU. Zero if no such frame can be sent.</summary>
    public readonly int MtuWith(int tags) => tags == 0 || (tags == 1 && StackedMtu > 0) ? Mtu : StackedMtu;

    /// <summary>Writes the link header for the IP packet that follows it in <paramref name="frame"/>.</summary>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public void WriteHeader(Span<byte> frame, VlanTags tags)
    {
        if (tags.Count == 0)
            Ethernet.WriteHeader(frame, Addresses);
        else
            Ethernet.WriteHeader(frame, Addresses, tags);
        Used = true;
    }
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
    private readonly PrefixTrie? toAccess;
    private readonly PrefixTrie[] allTries;
    private readonly IReadOnlyDictionary<int, Link> links;
    private readonly int[] ownLinks;
    private readonly int tunnelToThisHost;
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
        tunnelToThisHost = Add(new Hop { Mtu = IpHeader.V6Size + ushort.MaxValue, Egress = Hop.Kernel });
        PrefixTrie tunnels = Build(routes.Where(NetworkView.IsInUsualTables), default, tunnelToThisHost);
        tunnels.Set(Loopback, tunnelToThisHost);
        tries = [tunnels, .. networks.Where(view => !view.ToAccess).Select(network => Build(network, routes))];
        toAccess = networks.FirstOrDefault(view => view.ToAccess) is { } access ? Build(access, routes) : null;
        allTries = toAccess is null ? tries : [.. tries, toAccess];
    }

    public int HopCount => count;

    public ref Hop this[int hop] => ref hops[hop];

    /// <inheritdoc cref="IRoutes.Resolve"/>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public int Resolve(in NetAddress destination, int length, Egress egress)
    {
        int view = egress.Tunnelled ? 0 : egress.Network + 1;
        if (egress.ToAccess | (egress.Tags != 0))
            return ResolveSided(destination, length, egress, view);
        int index = view < tries.Length ? tries[view].Find(destination) : Nowhere;
        if (index == Nowhere)
            return IRoutes.NoRoute;
        return egress.Tunnelled ? index : Fit(index, hops[index].Mtu, destination, length, egress);
    }

    /// <inheritdoc cref="IRoutes.IsLocal"/>
    public bool IsLocal(in NetAddress address) => tries[0].Find(address) == tunnelToThisHost;

    /// <summary>Finds a hop to a neighbour whose address is known.</summary>
    public bool TryFind(NeighbourKey neighbour, out int hop)
    {
        hop = hopsByNeighbour.TryGetValue(neighbour, out List<int>? found) ? found[0] : Nowhere;
        return hop != Nowhere && hops[hop].Egress != Hop.Kernel;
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
        foreach (PrefixTrie trie in allTries)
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

    /// <summary>Only its source may fragment an IPv6 packet.</summary>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    private static int Fit(int index, int mtu, in NetAddress destination, int length, Egress egress) =>
        length <= mtu || (egress.MayFragment && destination.IsV4) ? index : IRoutes.TooBig(mtu);

    /// <summary>For a packet that leaves plain on the access side, or with tags.</summary>
    [MethodImpl(MethodImplOptions.NoInlining)]
    private int ResolveSided(in NetAddress destination, int length, Egress egress, int view)
    {
        PrefixTrie? trie = egress.ToAccess && !egress.Tunnelled ? toAccess : view < tries.Length ? tries[view] : null;
        int index = trie?.Find(destination) ?? Nowhere, mtu = hops[index].MtuWith(egress.Tags);
        if (mtu == 0)
            return IRoutes.NoRoute;
        return egress.Tunnelled ? index : Fit(index, mtu, destination, length, egress);
    }

    private PrefixTrie Build(NetworkView network, IReadOnlyList<Route> routes)
    {
        int thisHost = Add(new Hop { Mtu = IpHeader.V6Size + ushort.MaxValue, Egress = Hop.Kernel, IsPlain = true });
        PrefixTrie trie = Build(network.Select(routes, links), new Hop { IsPlain = true, IsSteered = network.IsSteered },
            network.Tun != 0 && !network.ToAccess ? thisHost : Nowhere);
        IEnumerable<Prefix> own = network.Gateways.Select(Prefix.Host)
            .Where(gateway => routes.Any(route => route.Kind == RouteKind.Local && route.Prefix.Overlaps(gateway)));
        trie.Set(own, thisHost);
        trie.Set([.. Loopback, LinkLocal], Nowhere);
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

        trie.Set(Unroutable, Nowhere);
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
            PassesRuns = link is { PassesRuns: true },
        };
        if (route.Kind == RouteKind.Opaque)
            return Add(hop);

        // A packet socket grants the extra four octets only where the outer tag is a C-TAG, so both tags count.
        if (link is not null && ownLinks.Contains(link.Index))
            hop.StackedMtu = Math.Clamp(link.Mtu - (2 * VlanTags.TagSize), SmallestMtu, mtu);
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
