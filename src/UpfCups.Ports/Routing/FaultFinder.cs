using UpfCups.Packets;

namespace UpfCups.Ports.Routing;

/// <summary>Says what in the kernel's state stops the port's traffic, and whether it does so for every session.</summary>
/// <param name="access">The access interface of a port that sends by itself, or zero.</param>
internal sealed class FaultFinder(NetworkView[] views, NetAddress[] tunnelSources, int access)
{
    public const int MostNeighbours = 32;

    private readonly NetworkView[] networks = [.. views.Where(view => !view.ToAccess)];

    // A network may do without a default route. Losing one that it had is a fault.
    private readonly HashSet<(int Network, bool IsV4)> hadDefault = [];

    // A host may also do without forwarding, if its UEs use only its own services.
    private readonly HashSet<(int Network, bool IsV4)> hadForwarding = [];
    private readonly List<PortFault> accessFaults = [];
    private readonly List<PortFault> partial = [];
    private readonly List<Exit> exits = [];
    private IReadOnlyDictionary<int, Link> links = new Dictionary<int, Link>();
    private RouteTable? table;

    /// <summary>A new finder with this one's history. It can examine a new snapshot while this one is in use.</summary>
    public FaultFinder Successor()
    {
        FaultFinder next = new(networks, tunnelSources, access);
        next.hadDefault.UnionWith(hadDefault);
        next.hadForwarding.UnionWith(hadForwarding);
        return next;
    }

    /// <summary>Finds all that does not depend on neighbours. Call it once.</summary>
    public void Examine(KernelSnapshot kernel, RouteTable table)
    {
        (links, this.table) = (kernel.Links, table);
        ExamineAccess(kernel);
        foreach ((int index, NetworkView view) in networks.Index())
        {
            ReversePath back = new(kernel, view);
            foreach (IGrouping<bool, Prefix> pools in view.Pools.GroupBy(pool => pool.Address.IsV4))
            {
                (Route[] paths, int hop) = table.DefaultRoute(index, pools.Key);
                PortFault[] unrouted = [.. pools.Select(pool => PoolFault(back, pool)).OfType<PortFault>()];
                PortFault? device = DeviceFault(view, pools.Key);
                if (device is null)
                    hadForwarding.Add((index, pools.Key));
                bool isLocalOnly = device is { Kind: "forwarding_off" } && !hadForwarding.Contains((index, pools.Key));
                if (isLocalOnly)
                    partial.Add(device!);
                PortFault?[] causes = isLocalOnly ? []
                    : device is not null ? [device]
                    : [.. pools.All(back.IsCut) ? unrouted : [], .. DefaultFaults(index, pools.Key, paths, hop)];
                if (links.GetValueOrDefault(view.Tun) is { IsUp: true })
                    partial.AddRange(unrouted);
                partial.AddRange(paths.Select(path => LinkFault(path.Link)).OfType<PortFault>());
                exits.Add(new Exit(index, hop, [.. causes.OfType<PortFault>()]));
            }
        }
    }

    /// <summary>The current faults. Those that stop all traffic come first.</summary>
    public PortFault[] List(IEnumerable<NeighbourKey> failed, IEnumerable<PortFault> others)
    {
        PortFault[][] causes = [.. exits.Select(exit => exit.Causes.Length > 0 ? exit.Causes : [.. DeadGateways(exit.Hop)])];

        // A family without a default route is no way out for a network whose other family has lost its own.
        bool stopsAll = causes.Length > 0 && exits.Zip(causes).GroupBy(pair => pair.First.Network).All(network =>
            network.All(pair => pair.Second.Length > 0)
            || (network.Any(pair => pair.Second.Any(fault => fault.Kind is "no_route" or "neighbour_failed" or "no_carrier"))
                && network.All(pair => pair.Second.Length > 0 || pair.First.Hop == HopTable.Nowhere)));
        NeighbourKey[] neighbours = [.. failed.OrderBy(key => !table!.IsGateway(key)).Take(MostNeighbours + 1)];
        PortFault[] faults =
        [
            .. accessFaults, .. causes.SelectMany(each => each).Select(fault => fault with { StopsAll = stopsAll }), .. partial,
            .. others, .. neighbours.Select((key, i) => i < MostNeighbours
                ? NeighbourFault(key)
                : new PortFault("neighbour_failed", $"More than {MostNeighbours} neighbours do not answer: see 'ip neighbour'.")),
        ];
        return [.. faults.OrderBy(fault => !fault.StopsAll).DistinctBy(fault => fault.Text)];
    }

    private static PortFault? PoolFault(ReversePath back, Prefix pool) =>
        back.Complaint(pool) is { } text ? new PortFault(back.IsCut(pool) ? "pool_not_routed" : "reverse_path", text) : null;

    private void ExamineAccess(KernelSnapshot kernel)
    {
        if (LinkFault(access != 0 ? access : networks.FirstOrDefault()?.PlainAccess ?? 0) is { } link)
            accessFaults.Add(link with { StopsAll = true });
        PortFault?[] each = [.. tunnelSources.Select(address => kernel.Owning(address) is { } route
            ? LinkFault(route.Link)
            : new PortFault("address_gone", $"The GTP-U address {address} is no longer on this host."))];
        accessFaults.AddRange(each.OfType<PortFault>().Select(fault => fault with { StopsAll = !each.Contains(null) }));
    }

    private PortFault? LinkFault(int index) => links.GetValueOrDefault(index) switch
    {
        { IsUp: false } link => new PortFault("link_down", $"The interface {link.Name} is down."),
        { HasCarrier: false } link => new PortFault("no_carrier", $"The interface {link.Name} has no carrier."),
        _ => null,
    };

    private PortFault? DeviceFault(NetworkView view, bool isV4) => LinkFault(view.Tun != 0 ? view.Tun : view.Output)
        ?? (links.GetValueOrDefault(view.Tun) is { } tun && !(isV4 ? tun.ForwardsV4 : tun.ForwardsV6)
            ? new PortFault("forwarding_off", HostCheck.ForwardingOff(isV4))
            : null);

    private PortFault?[] DefaultFaults(int network, bool isV4, Route[] paths, int hop)
    {
        if (paths.Any(path => path.LeadsOut))
        {
            hadDefault.Add((network, isV4));
            Link?[] cores = [.. paths.Select(path => links.GetValueOrDefault(path.Link))];
            return hop == HopTable.Nowhere ? [.. paths.Select(path => LinkFault(path.Link))]
                : isV4 && networks[network].Tun != 0 && cores.All(link => link is { ForwardsV4: false })
                    ? [new PortFault("forwarding_off", ReversePath.ForwardingOff(cores[0]!))]
                    : [];
        }

        return hadDefault.Contains((network, isV4))
            ? [new("no_route", $"The UEs of {networks[network].Name} have lost their IPv{(isV4 ? 4 : 6)} default route.")]
            : [];
    }

    private IEnumerable<PortFault> DeadGateways(int hop) => table![hop].Reach != Reach.Failed ? []
        : table.PathsOf(hop).Select(path => table[path.Hop]).DefaultIfEmpty(table[hop]).Where(path => path.Gateway is not null)
            .Select(path => NeighbourFault(new NeighbourKey(path.Link, path.Gateway!.Value)));

    private PortFault NeighbourFault(NeighbourKey key) => new("neighbour_failed",
        $"The neighbour {key.Address} on {links.GetValueOrDefault(key.Link)?.Name} does not answer " +
        $"{(key.Address.IsV4 ? "ARP" : "neighbour solicitations")}.");

    /// <summary>The way out for one family of one network: its default route's hop, and what blocks it.</summary>
    private sealed record Exit(int Network, int Hop, PortFault[] Causes);
}
