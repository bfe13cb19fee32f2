using UpfCups.Packets;

namespace UpfCups.Ports.Routing;

/// <summary>Which of the kernel's routes the plain packets of one data network may take.</summary>
internal sealed record NetworkView
{
    /// <summary>Its core interface or TUN device, for messages.</summary>
    public string Name { get; init; } = "";

    /// <summary>The network's own routing table. If it is set, no other table serves the network.</summary>
    public RouteOrigin? Table { get; init; }

    /// <summary>The core interfaces of the other networks.</summary>
    public int[] ForeignLinks { get; init; } = [];

    /// <summary>Addresses at which UEs may reach this host, if it has them.</summary>
    public NetAddress[] Gateways { get; init; } = [];

    public Prefix[] Pools { get; init; } = [];

    /// <summary>The TUN device by which the packets enter the kernel, which then routes them. Otherwise zero.</summary>
    public int Tun { get; init; }

    /// <summary>The port's own rules, which a snapshot leaves out, bring its UEs' downlink to a TUN device.</summary>
    public bool IsDiverted { get; init; }

    /// <summary>Without a TUN device: the interface on which the packets reach this host.</summary>
    public int Input { get; init; }

    /// <summary>Without a TUN device: the interface by which they are meant to leave.</summary>
    public int Output { get; init; }

    /// <summary>The access interface if it carries plain packets. Otherwise zero.</summary>
    public int PlainAccess { get; init; }

    /// <summary>The access interface if only tunnels may leave by it. Otherwise zero.</summary>
    public int TunnelAccess { get; init; }

    /// <summary>The view is not a data network's, but that of the packets that leave by <see cref="PlainAccess"/>.</summary>
    public bool ToAccess { get; init; }

    public bool IsSteered => Table is not null || ForeignLinks.Length > 0 || PlainAccess != 0 || TunnelAccess != 0;

    /// <summary>The address families of the pools, as values for an isV4 argument.</summary>
    public IEnumerable<bool> Families => Pools.Select(pool => pool.Address.IsV4).Distinct();

    public static NetworkView Of(DataNetwork network) => new()
    {
        Name = network.Device,
        Table = TableOf(network),
        Pools = PlainSide.PoolsOf(network),
    };

    public static RouteOrigin? TableOf(DataNetwork network) =>
        network.Table is null or 0 or (uint)RouteOrigin.Main ? null : (RouteOrigin)network.Table;

    public static NetAddress[] GatewaysOf(DataNetwork network) =>
        [.. network.UePools.Select(pool => pool.Gateway).OfType<System.Net.IPAddress>().Select(NetAddress.From).Distinct()];

    public Rule[] Policy(KernelSnapshot kernel, bool isV4) =>
        Table is { } own ? Rule.Consulting(isV4, RouteOrigin.Local, own) : kernel.RulesOf(isV4);

    public Flow FlowFrom(Prefix source, KernelSnapshot kernel) => new(source,
        kernel.Links.GetValueOrDefault(Tun != 0 ? Tun : Input), kernel.Links.GetValueOrDefault(Tun != 0 ? Tun : Output)?.Vrf);

    /// <summary>The source that stands for a packet whose own is not known.</summary>
    public Prefix UsualSource(bool isV4) => Pools.FirstOrDefault(pool => pool.Address.IsV4 == isV4, Prefix.All(isV4));

    /// <summary>The route as it counts here, or null to pass it over.</summary>
    public Route? Admit(Route route, IReadOnlyDictionary<int, Link> links)
    {
        if (Tun != 0)
        {
            if (links.GetValueOrDefault(Tun) is not { IsUp: true } tun
                || (route.Kind != RouteKind.Local && !(route.Prefix.Address.IsV4 ? tun.ForwardsV4 : tun.ForwardsV6)))
            {
                return null;
            }

            // The kernel would take such a route all the same, so it must hide the weaker ones.
            return LeadsToWrongSide(route) ? route with { Kind = RouteKind.Unreachable } : route;
        }

        if (LeadsToWrongSide(route) || (Table is null && route.LeadsOut && ForeignLinks.Contains(route.Link)))
            return null;
        if (TunnelAccess == 0 || route.Link != TunnelAccess || !route.LeadsOut)
            return route;

        // The core's router may have a detour to the access network, so the access prefixes must hide the default route.
        return route.Prefix.Length == 0 ? null : route with { Kind = RouteKind.Unreachable, Metric = uint.MaxValue, Weight = 0 };
    }

    private bool LeadsToWrongSide(Route route) => PlainAccess != 0 && route.LeadsOut && (route.Link == PlainAccess) != ToAccess;
}
