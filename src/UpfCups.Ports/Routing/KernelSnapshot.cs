using UpfCups.Packets;
using UpfCups.Ports.Linux;

namespace UpfCups.Ports.Routing;

/// <summary>The kernel's links, policy rules and routes at one moment, and its way of looking a route up.</summary>
internal sealed class KernelSnapshot
{
    private static readonly Route[] Refused = [new(default, RouteKind.Unreachable)];

    // A stand-in link, with the index under which the kernel lists the settings for new interfaces.
    private static readonly Link Blank = new(-2, "", 0, null, IsUp: true, HasCarrier: true) { HasNeighbours = false };

    // IPv4, then IPv6.
    private readonly Rule[][] rules;

    // Kept between lookups, of which a full table needs millions.
    private readonly List<Route> candidates = [];

    /// <param name="rules">A family that has none gets the kernel's defaults.</param>
    public KernelSnapshot(IReadOnlyDictionary<int, Link> links, IReadOnlyList<Route> routes, IReadOnlyList<Rule>? rules = null)
        : this(new RouteSet(routes), links, rules)
    {
    }

    private KernelSnapshot(RouteSet routes, IReadOnlyDictionary<int, Link> links, IReadOnlyList<Rule>? rules)
    {
        (Links, Routes) = (links, routes);
        this.rules = [.. Families.Select(isV4 => rules?.Where(rule => rule.IsV4 == isV4).ToArray() is [_, ..] own
            ? own
            : Rule.Consulting(isV4, RouteOrigin.Local, RouteOrigin.Main, RouteOrigin.Default))];
        foreach (Prefix prefix in Rules.Select(rule => rule.To).OfType<Prefix>().Concat(Families.Select(Prefix.All)))
            routes.AddBoundary(prefix);
        OwnRoutes = [.. routes.ToHost.Where(route => route.Kind == RouteKind.Local)];
    }

    /// <summary>Both address families, as values for an isV4 argument.</summary>
    public static bool[] Families { get; } = [true, false];

    public IReadOnlyDictionary<int, Link> Links { get; }

    public RouteSet Routes { get; private set; }

    /// <summary>The routes to this host's own addresses.</summary>
    public Route[] OwnRoutes { get; }

    /// <summary>All policy rules but those that ports add.</summary>
    public IEnumerable<Rule> Rules => rules.SelectMany(family => family);

    /// <summary>The prefixes at which the answer of a lookup can change, the shortest first.</summary>
    public IEnumerable<Prefix> Boundaries => Routes.Boundaries;

    /// <summary>The tables whose routes were read.</summary>
    public IReadOnlySet<RouteOrigin> Tables { get; private init; } = new HashSet<RouteOrigin>();

    /// <summary>A TUN device as it would be if it were created now.</summary>
    public Link NewLink { get; private init; } = Blank;

    /// <summary>False if the kernel's state changed while it was read, so that entries may be missing.</summary>
    public bool IsConsistent { get; private init; }

    /// <param name="wanted">Tables to read even if no rule names them.</param>
    /// <param name="progress">Is told how many routes the kernel has listed so far, wanted or not.</param>
    public static KernelSnapshot Read(Netlink netlink, IEnumerable<RouteOrigin?> wanted, Action<int>? progress = null)
    {
        Dictionary<int, Link> links = new() { [Blank.Index] = Blank };
        List<Rule> rules = [];
        RouteSet routes = new([]);
        bool consistent = netlink.Dump(Link.GetMessage, Link.HeaderSize, (_, body) =>
        {
            Link link = Link.Read(body);
            links[link.Index] = link;
        });
        consistent &= ReadSettings(netlink, links);
        links.Remove(Blank.Index, out Link? newLink);

        // A kernel without policy routing refuses this.
        _ = netlink.Dump(Rule.GetMessage, Rule.HeaderSize, (_, body) =>
        {
            if (Rule.Read(body) is { } rule && !PolicyRules.IsOwn(rule))
                rules.Add(rule);
        });
        HashSet<RouteOrigin> tables =
        [
            RouteOrigin.Local, RouteOrigin.Main, RouteOrigin.Default, .. rules.Select(rule => rule.Table),
            .. wanted.Concat(links.Values.Select(link => link.Vrf)).OfType<RouteOrigin>(),
        ];
        int listed = 0;
        consistent &= netlink.Dump(Route.GetMessage, Route.HeaderSize, (_, body) =>
        {
            progress?.Invoke(++listed);
            if (tables.Contains(Route.TableOf(body)) && !Route.IsOfSession(body))
                Route.Read(body, routes);
        });
        return new KernelSnapshot(routes, links, rules) { Tables = tables, NewLink = newLink!, IsConsistent = consistent };
    }

    /// <summary>Frees the memory of the routes once they are compiled. No lookup may follow.</summary>
    public void ForgetRoutes() => Routes = new RouteSet([]);

    public Rule[] RulesOf(bool isV4) => rules[isV4 ? 0 : 1];

    public Link? Named(string? name) => Links.Values.FirstOrDefault(link => link.Name == name);

    /// <summary>The route that makes an address this host's own, if it is.</summary>
    public Route? Owning(NetAddress address) => Array.Find(OwnRoutes, route => route.Prefix.Contains(Prefix.Host(address)));

    /// <summary>The paths of the route to a prefix, apart from any longer boundaries inside it. Empty if none.</summary>
    /// <param name="admit">Gives a route as it counts for these packets, or null to pass it over.</param>
    public Route[] Find(Rule[] policy, in Flow flow, Prefix destination, Func<Route, Route?>? admit = null)
    {
        uint resumeAt = 0;
        foreach (Rule rule in policy)
        {
            if (rule.Priority < resumeAt || rule.Action == RuleAction.Nop || !rule.Matches(flow, destination, Links))
                continue;
            if (rule.Action == RuleAction.Goto)
            {
                resumeAt = rule.Target;
                continue;
            }

            Route[] paths = rule.Action != RuleAction.Lookup ? Refused
                : Longest(rule.ByVrf ? flow.Vrf ?? 0 : rule.Table, destination, admit);
            if (paths is [{ Kind: not RouteKind.Throw } route, ..]
                && (route.Kind == RouteKind.Unreachable || route.Prefix.Length > rule.Suppresses))
            {
                return paths;
            }
        }

        return [];
    }

    /// <summary>IPv4 forwarding is a setting of the interface on which a packet arrives; IPv6 has one for all.</summary>
    private static bool ReadSettings(Netlink netlink, Dictionary<int, Link> links)
    {
        const int GetSettings = 82, HeaderSize = 4, LinkAttribute = 1, ForwardingAttribute = 2, FilterAttribute = 3, All = -1;
        Dictionary<(int Family, int Link), (bool Forwards, int Filter)> settings = [];
        bool consistent = netlink.Dump(GetSettings, HeaderSize, (_, body) =>
        {
            ReadOnlySpan<byte> attributes = body[HeaderSize..];
            settings[(body[0], Netlink.Number(attributes, LinkAttribute))] =
                (Netlink.Number(attributes, ForwardingAttribute) != 0, Netlink.Number(attributes, FilterAttribute));
        });
        foreach (Link link in links.Values.ToList())
        {
            (bool forwards, int filter) = settings.GetValueOrDefault((Libc.AfInet, link.Index));
            links[link.Index] = link with
            {
                ForwardsV4 = forwards,
                ForwardsV6 = settings.GetValueOrDefault((Libc.AfInet6, All)).Forwards,
                ReversePathFilter = Math.Max(filter, settings.GetValueOrDefault((Libc.AfInet, All)).Filter),
            };
        }

        return consistent;
    }

    private Route[] Longest(RouteOrigin table, Prefix destination, Func<Route, Route?>? admit)
    {
        ReadOnlySpan<int> lengths = Routes.LengthsIn(table, destination.Address.IsV4);
        for (int i = lengths.Length - 1; i >= 0; i--)
        {
            if (lengths[i] > destination.Length)
                continue;
            candidates.Clear();
            Routes.Find(table, destination.Widen(lengths[i]), candidates);
            if (candidates.Count > 0 && Best(admit) is [_, ..] paths)
                return paths;
        }

        return [];
    }

    private Route[] Best(Func<Route, Route?>? admit)
    {
        if (candidates is [Route only])
            return (admit is null ? only : admit(only)) is { } route ? [route] : [];
        return BestOf([.. admit is null ? candidates : candidates.Select(admit).OfType<Route>()]);

        // Among equals the kernel takes the one that it lists first.
        static Route[] BestOf(Route[] admitted) => admitted.MinBy(route => route.Metric) is not { } best ? []
            : best.Weight == 0 ? [best] : Array.FindAll(admitted, path => path.Weight > 0 && path.Metric == best.Metric);
    }
}
