using UpfCups.Packets;

namespace UpfCups.Ports.Routing;

/// <summary>
/// The answers of the kernel's rules and routes for the tunnels, or for one data network. Sources that the rules treat alike
/// share a trie of destinations. Usually all do, and one lookup is enough.
/// </summary>
internal sealed class CompiledView
{
    // IPv6 link-local addresses are unroutable because a bare address does not say which link it is on.
    private static readonly Prefix[] Unroutable =
        [.. "0.0.0.0/8 224.0.0.0/4 255.255.255.255/32 ::/128 fe80::/10 ff00::/8".Split(' ').Select(Prefix.Parse)];

    private static readonly Prefix LinkLocal = Prefix.Parse("169.254.0.0/16");

    private readonly KernelSnapshot kernel;
    private readonly HopTable hops;
    private readonly NetworkView? network;
    private readonly int thisHost;
    private readonly Dictionary<(RouteKind, int, NetAddress?, int, bool), int> sharedHops = [];
    private readonly Dictionary<string, int> sharedMultipaths = [];

    // Maps a source to the index of its trie. The first trie is for sources that can send nothing.
    private readonly PrefixTrie sources = new();
    private readonly List<PrefixTrie> variants = [new()];

    // The trie for an unknown source: for IPv4, then IPv6.
    private readonly int[] usual = new int[2];

    /// <param name="network">Null for the tunnels.</param>
    public CompiledView(KernelSnapshot kernel, HopTable hops, NetworkView? network, NetAddress[] tunnelSources)
    {
        (this.kernel, this.hops, this.network) = (kernel, hops, network);
        thisHost = hops.Add(new Hop { Mtu = IpHeader.V6Size + ushort.MaxValue, Egress = Hop.Kernel, IsPlain = IsPlain });
        Destinations = hops.NewTrie();
        foreach (bool isV4 in KernelSnapshot.Families)
        {
            Compile(isV4, network is null
                ? TunnelSources([.. tunnelSources.Where(address => address.IsV4 == isV4)], isV4)
                : PlainSources(network, isV4));
        }
    }

    public static Prefix[] Loopback { get; } = [Prefix.Parse("127.0.0.0/8"), Prefix.Parse("::1/128")];

    /// <summary>Gives a hop, or <see cref="HopTable.BySource"/>.</summary>
    public PrefixTrie Destinations { get; }

    /// <inheritdoc cref="NetworkView.Tun"/>
    public int Tun => network?.Tun ?? 0;

    private bool IsPlain => network is not null;

    /// <param name="source">All zeros if it is not known.</param>
    public int Find(in NetAddress source, in NetAddress destination)
    {
        int hop = Destinations.Find(destination);
        if (hop != HopTable.BySource)
            return hop;
        bool isKnown = source != default && source.IsV4 == destination.IsV4;
        return variants[isKnown ? sources.Find(source) : usual[destination.IsV4 ? 0 : 1]].Find(destination);
    }

    /// <summary>The paths of the default route of a data network's UEs, and their hop.</summary>
    public (Route[] Paths, int Hop) DefaultRoute(bool isV4)
    {
        Route[] paths = LookupFrom(network!.UsualSource(isV4), isV4)(Prefix.All(isV4));
        return (paths, HopOf(paths));
    }

    /// <summary>The first GTP-U address that the host still has stands for any other source.</summary>
    private SourceRange[] TunnelSources(NetAddress[] addresses, bool isV4)
    {
        SourceRange[] own = [.. addresses.Select(Prefix.Host).Select(host =>
            new SourceRange(host, host, Loopback.Any(host.Overlaps) || kernel.Owning(host.Address) is not null))];
        Prefix all = Prefix.All(isV4);
        return [own.OrderBy(each => !each.CanSend).FirstOrDefault(new SourceRange(all, all, true)) with { Range = all }, .. own];
    }

    private SourceRange[] PlainSources(NetworkView network, bool isV4)
    {
        ReversePath back = new(kernel, network);
        Prefix[] pools = [.. network.Pools.Where(pool => pool.Address.IsV4 == isV4)];
        HashSet<Prefix> own = [.. kernel.Routes.ToHost.Select(route => route.Prefix)];
        bool IsFiltered(Prefix range) => pools.Any(pool => pool.Contains(range)) && back.IsFiltered(range);

        // No UE sends from the host's own or broadcast addresses, so rules and routes for those need no trie.
        return [.. network.Policy(kernel, isV4).Select(rule => rule.From).OfType<Prefix>()
            .Concat(pools.SelectMany(pool => back.CanFilter ? back.PartsOf(pool) : [pool])).Append(Prefix.All(isV4)).Distinct()
            .Where(range => range.Address.IsV4 == isV4 && (range.Length == 0 || !own.Contains(range)))
            .OrderBy(range => range.Length)
            .Select(range => new SourceRange(range, range, !IsFiltered(range)))];
    }

    /// <param name="ranges">The shortest first.</param>
    private void Compile(bool isV4, SourceRange[] ranges)
    {
        Rule[] policy = Policy(isV4);
        string Treatment(SourceRange each) =>
            each.CanSend ? string.Concat(policy.Select(rule => rule.From?.Contains(each.Example) == true ? '1' : '0')) : "";
        if (ranges.DistinctBy(Treatment).Count() == 1)
        {
            if (ranges[0].CanSend)
                Fill(Destinations, isV4, ranges[0].Example);
            return;
        }

        Destinations.Set(Prefix.All(isV4), HopTable.BySource);
        Dictionary<string, int> known = new() { [""] = 0 };
        foreach (SourceRange each in ranges)
        {
            if (known.TryAdd(Treatment(each), variants.Count))
            {
                variants.Add(hops.NewTrie());
                Fill(variants[^1], isV4, each.Example);
            }

            sources.Set(each.Range, known[Treatment(each)]);
        }

        Prefix usualRange = network?.UsualSource(isV4) ?? Prefix.All(isV4);
        usual[isV4 ? 0 : 1] = known[Treatment(ranges.Last(each => each.Range.Contains(usualRange)))];
    }

    private Rule[] Policy(bool isV4) => network?.Policy(kernel, isV4) ?? kernel.RulesOf(isV4);

    /// <summary>The kernel's lookup for the packets of one source.</summary>
    private Func<Prefix, Route[]> LookupFrom(Prefix source, bool isV4)
    {
        Rule[] policy = Policy(isV4);
        Flow flow = network?.FlowFrom(source, kernel) ?? new Flow(source);
        Func<Route, Route?>? admit = network is null ? null : route => network.Admit(route, kernel.Links);
        return destination => kernel.Find(policy, flow, destination, admit);
    }

    private void Fill(PrefixTrie trie, bool isV4, Prefix source)
    {
        Func<Prefix, Route[]> lookup = LookupFrom(source, isV4);
        foreach (Prefix prefix in kernel.Boundaries.Where(prefix => prefix.Address.IsV4 == isV4))
        {
            // A boundary that changes nothing would only make the trie deeper.
            if (HopOf(lookup(prefix)) is int hop && hop != trie.Find(prefix.Address))
                trie.Set(prefix, hop);
        }

        void Set(IEnumerable<Prefix> prefixes, int hop) => trie.Set(prefixes.Where(each => each.Address.IsV4 == isV4), hop);
        Set(Unroutable, HopTable.Nowhere);
        Set((network?.Gateways ?? []).Where(gateway => kernel.Owning(gateway) is not null).Select(Prefix.Host), thisHost);
        Set(IsPlain ? [.. Loopback, LinkLocal] : Loopback, IsPlain ? HopTable.Nowhere : thisHost);
    }

    private int HopOf(Route[] paths)
    {
        if (paths.Length < 2)
            return paths.Length == 0 ? HopTable.Nowhere : HopOf(paths[0]);
        (int Hop, int Weight)[] weighted = [.. paths.Select(path => (HopOf(path), path.Weight))];
        string key = string.Join(' ', weighted);
        return sharedMultipaths.TryGetValue(key, out int hop) ? hop : sharedMultipaths[key] = hops.Add(weighted);
    }

    private int HopOf(Route route)
    {
        if (route.Kind == RouteKind.Local)
            return network is null or { Tun: not 0, ToAccess: false } ? thisHost : HopTable.Nowhere;

        // A raw socket's lookup knows neither the packet's source nor its flow.
        bool isSteered = network is { IsSteered: true } || route.Weight > 0 || route.Table != RouteOrigin.Main;
        (RouteKind, int, NetAddress?, int, bool) key = (route.Kind, route.Link, route.Gateway, route.Mtu, isSteered);
        return sharedHops.TryGetValue(key, out int hop)
            ? hop
            : sharedHops[key] = hops.Add(route, new Hop { IsPlain = IsPlain, IsSteered = isSteered });
    }

    /// <param name="Example">The source that policy rules see for the whole range.</param>
    private readonly record struct SourceRange(Prefix Range, Prefix Example, bool CanSend);
}
