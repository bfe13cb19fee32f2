using UpfCups.Ports.Linux;
using UpfCups.Ports.Routing;

namespace UpfCups.Ports.Tun;

/// <summary>What the TUN port needs of a host. It judges the routes as they will be once the port has added its own.</summary>
internal static class TunCheck
{
    public static IEnumerable<HostFinding> Find(PortOptions options) =>
        HostCheck.Interfaces(options.PlainAccess ? [options.Access, options.Core] : [options.Link?.Interface])
            .Concat(HostCheck.Examine(options, (kernel, resources) => Find(options, kernel, new TunSetup(resources))));

    private static IEnumerable<HostFinding> Find(PortOptions options, KernelSnapshot kernel, TunSetup setup)
    {
        const int ReadAndWrite = 6;
        if (Libc.Access(TunDevice.Path, ReadAndWrite) < 0)
            yield return new HostFinding(Severity.Missing, TunDevice.CannotOpen(Libc.Error));
        bool configures = options.PlainAccess || options.Link is not null
            || options.Networks.Any(network => kernel.Named(network.Device) is null);
        if (configures && !HostCheck.HasCapability(HostCheck.NetAdmin))
        {
            yield return new HostFinding(Severity.Missing, "Not permitted to create a TUN device: run as root, grant " +
                "CAP_NET_ADMIN, or name a device that exists and that this user owns.");
        }

        foreach ((int index, DataNetwork network) in options.Networks.Index())
        {
            NetworkView view = NetworkView.Of(network) with
            {
                PlainAccess = options.PlainAccess ? Libc.InterfaceIndex(options.Access) : 0,
                IsDiverted = index == 0 && (options.PlainAccess || options.Link is not null),
            };
            bool routesPools = index > 0 || !options.PlainAccess;
            DeviceState? found = setup.Find(network.Device);
            HostFinding[] refusals = found is null ? [.. Clashes(kernel, view, routesPools)] : Existing(found);
            (KernelSnapshot host, int tun) = found is null
                ? WithDevice(kernel, view, PolicyRules.WaysBack(kernel, options, index))
                : (kernel, found.Link.Index);
            foreach (HostFinding finding in refusals.Length > 0 ? refusals : Routing(host, view with { Tun = tun }))
                yield return finding;
        }
    }

    /// <summary>A device in use is no finding: the process that is about to be replaced may still hold it.</summary>
    private static HostFinding[] Existing(DeviceState device) =>
        !device.IsTun ? [new(Severity.Fatal, TunDevice.NotTun(device.Link.Name))]
        : !device.Link.IsUp ? [new(Severity.Missing, EthernetInterfaces.IsDown(device.Link))]
        : [];

    private static IEnumerable<HostFinding> Clashes(KernelSnapshot kernel, NetworkView view, bool routesPools)
    {
        foreach (Prefix pool in view.Pools)
        {
            if (!pool.Address.IsV4 && HostCheck.Setting("ipv6/conf/default/disable_ipv6") == "1")
                yield return new HostFinding(Severity.Fatal, TunSetup.Ipv6Off(view.Name, pool));
            if (routesPools && kernel.Routes.Any(route => route.Prefix == pool && route.Metric == TunSetup.MetricOf(pool)
                && route.Table == (view.Table ?? RouteOrigin.Main)))
            {
                yield return new HostFinding(Severity.Fatal, TunSetup.RouteClash(view.Name, pool));
            }
        }
    }

    private static (KernelSnapshot, int Tun) WithDevice(KernelSnapshot kernel, NetworkView view, IEnumerable<Rule> waysBack)
    {
        Link device = kernel.NewLink with { Index = int.MaxValue, Name = view.Name };
        IEnumerable<Route> added = view.Pools.Select(pool => new Route(pool, RouteKind.Unicast, device.Index,
            Metric: TunSetup.MetricOf(pool), Table: view.Table ?? RouteOrigin.Main));
        Dictionary<int, Link> links = new(kernel.Links) { [device.Index] = device };
        Rule[] rules = [.. kernel.Rules.Concat(waysBack).OrderBy(rule => rule.Priority)];
        return (new KernelSnapshot(links, [.. kernel.Routes, .. added], rules), device.Index);
    }

    private static IEnumerable<HostFinding> Routing(KernelSnapshot kernel, NetworkView view)
    {
        Link tun = kernel.Links[view.Tun];
        bool Forwards(Prefix pool) => pool.Address.IsV4 ? tun.ForwardsV4 : tun.ForwardsV6;
        NetworkView forwarded = view with { Pools = [.. view.Pools.Where(Forwards)] };
        ReversePath back = new(kernel, view);
        IEnumerable<string> warnings = view.Pools.Where(pool => !Forwards(pool))
            .Select(pool => HostCheck.ForwardingOff(pool.Address.IsV4))
            .Concat(view.Pools.Select(back.Complaint).OfType<string>())
            .Concat(forwarded.Families.SelectMany(isV4 => Exits(kernel, HostCheck.DefaultRoute(kernel, view, isV4), isV4)));
        return warnings.Select(text => new HostFinding(Severity.Warning, text)).Concat(HostCheck.WayOut(kernel, forwarded));
    }

    private static IEnumerable<string> Exits(KernelSnapshot kernel, Route[] paths, bool isV4)
    {
        foreach (Link link in paths.Select(path => kernel.Links.GetValueOrDefault(path.Link)).OfType<Link>())
        {
            if (isV4 && !link.ForwardsV4)
                yield return ReversePath.ForwardingOff(link);
            if (link.IsShaped)
            {
                yield return $"The queueing discipline of {link.Name} drops uplink packets after they are charged: " +
                    "limit the rate with a QER.";
            }
        }

        if (paths.Length > 1 && isV4 && HostCheck.Setting("ipv4/fib_multipath_use_neigh") == "0")
        {
            yield return "The kernel keeps flows on a dead router of the multipath default route: " +
                "set net.ipv4.fib_multipath_use_neigh=1.";
        }
    }
}
