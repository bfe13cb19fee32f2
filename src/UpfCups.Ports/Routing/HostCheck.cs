using System.Globalization;
using UpfCups.Packets;
using UpfCups.Ports.Linux;

namespace UpfCups.Ports.Routing;

/// <summary>The findings that several ports share.</summary>
internal static class HostCheck
{
    public const int NetAdmin = 12, NetRaw = 13;

    public static string ForwardingOff(bool isV4) => $"IPv{(isV4 ? 4 : 6)} forwarding is off, so UEs reach only this host: " +
        $"set {(isV4 ? "net.ipv4.ip_forward" : "net.ipv6.conf.all.forwarding")}=1.";

    public static IEnumerable<HostFinding> Interfaces(IEnumerable<string?> names) => names.OfType<string>().Distinct()
        .Where(name => name.Length > 0 && OperatingSystem.IsLinux() && Libc.InterfaceIndex(name) <= 0)
        .Select(name =>
            new HostFinding(Severity.Missing, $"There is no interface named '{name}': choose one that 'ip link' lists."));

    /// <summary>For a port that sends and receives Ethernet frames past the kernel.</summary>
    /// <param name="more">The port's own findings, if all its interfaces exist.</param>
    public static IEnumerable<HostFinding> Wired(PortOptions options, Func<KernelSnapshot, IEnumerable<HostFinding>>? more = null)
    {
        string[] names = [options.Access, .. options.Networks.Select(network => network.Device)];
        return Interfaces(names).Concat(Examine(options, (kernel, _) =>
        {
            int[] indexes = [.. names.Select(Libc.InterfaceIndex)];
            IEnumerable<HostFinding> links = indexes.Distinct().Select(kernel.Links.GetValueOrDefault).OfType<Link>()
                .Select(WiredLink).OfType<HostFinding>();
            return options.Networks.Count == 0 || !indexes.All(index => kernel.Links.GetValueOrDefault(index) is { IsUp: true })
                ? links
                : links.Concat(EthernetInterfaces.Views(options, indexes[0], indexes[1..])
                        .SelectMany(view => WayOut(kernel, view)))
                    .Concat(more?.Invoke(kernel) ?? []);
        }));
    }

    /// <summary>Reads the kernel's state, and adds what every port needs of it to a port's own findings.</summary>
    public static HostFinding[] Examine(PortOptions options, Func<KernelSnapshot, Resources, IEnumerable<HostFinding>> find)
    {
        if (!OperatingSystem.IsLinux())
            return [];
        try
        {
            using Resources resources = new();
            KernelSnapshot kernel = KernelSnapshot.Read(new Netlink(resources), options.Networks.Select(NetworkView.TableOf));
            return [.. find(kernel, resources).Concat(Addresses(options, kernel)).Concat(Rules(options, kernel)).Distinct()];
        }
        catch (PortException fault)
        {
            return [new HostFinding(Severity.Missing, fault.Message)];
        }
    }

    /// <summary>The paths of the default route that a network's UEs of one family would take.</summary>
    public static Route[] DefaultRoute(KernelSnapshot kernel, NetworkView view, bool isV4) =>
        [.. kernel.Find(view.Policy(kernel, isV4), view.FlowFrom(view.UsualSource(isV4), kernel), Prefix.All(isV4),
            route => view.Admit(route, kernel.Links)).Where(route => route.LeadsOut)];

    public static IEnumerable<HostFinding> WayOut(KernelSnapshot kernel, NetworkView view)
    {
        foreach (bool isV4 in view.Families.Where(isV4 => DefaultRoute(kernel, view, isV4).Length == 0))
        {
            string lack = $"The UEs of {view.Name} have no IPv{(isV4 ? 4 : 6)} default route";
            string remedy = $"'ip route add default via ROUTER{(view.Table is { } table ? $" table {(uint)table}" : "")}'";
            yield return new HostFinding(Severity.Warning, DefaultRoute(kernel, view with { TunnelAccess = 0 }, isV4).Length > 0
                ? $"{lack} but by the access interface, which they may not use: add one by {view.Name}, with a higher metric."
                : $"{lack}, so they reach only the prefixes that have routes: add one with {remedy}.");
        }
    }

    /// <summary>Whether the thread has a capability. True too if /proc does not say.</summary>
    public static bool HasCapability(int bit) =>
        ReadText("/proc/thread-self/status").Split('\n').FirstOrDefault(l => l.StartsWith("CapEff:", StringComparison.Ordinal))
            is not { } line || ((ulong.Parse(line[7..], NumberStyles.HexNumber, CultureInfo.InvariantCulture) >> bit) & 1) != 0;

    /// <summary>A value under /proc/sys/net, such as "ipv4/ip_forward". Empty if the kernel lacks it.</summary>
    public static string Setting(string name) => ReadText($"/proc/sys/net/{name}").Trim();

    private static string ReadText(string path)
    {
        try
        {
            return File.ReadAllText(path);
        }
        catch (Exception fault) when (fault is IOException or UnauthorizedAccessException)
        {
            return "";
        }
    }

    private static HostFinding? WiredLink(Link link) => link switch
    {
        { Mac: null } => new(Severity.Fatal, $"{link.Name} is not an Ethernet interface: choose one that is."),
        { IsUp: false } => new(Severity.Missing, EthernetInterfaces.IsDown(link)),
        { HasCarrier: false } => new(Severity.Warning, $"{link.Name} has no carrier: check its cable, or the far end."),
        _ => null,
    };

    private static IEnumerable<HostFinding> Addresses(PortOptions options, KernelSnapshot kernel)
    {
        foreach (NetAddress address in options.GtpuAddresses.Select(NetAddress.From))
        {
            Route? own = kernel.Owning(address);
            if (own is null && SocketAddresses.Octets(address).ContainsAnyExcept((byte)0))
            {
                bool mayBind = Setting($"ipv{(address.IsV4 ? 4 : 6)}/ip_nonlocal_bind") == "1";
                yield return new HostFinding(mayBind ? Severity.Warning : Severity.Missing, GtpuSockets.NotOnHost(address));
            }
            else if (own is { Table: not RouteOrigin.Local }
                && kernel.Links.GetValueOrDefault(own.Link) is { Vrf: not null } link)
            {
                yield return new HostFinding(Severity.Fatal,
                    $"The GTP-U address {address} is in a VRF, and GTP-U works only outside one: take {link.Name} out of it.");
            }
        }
    }

    private static IEnumerable<HostFinding> Rules(PortOptions options, KernelSnapshot kernel)
    {
        HashSet<bool> families = [.. options.Networks.SelectMany(PlainSide.PoolsOf).Select(pool => pool.Address)
            .Concat(options.GtpuAddresses.Select(NetAddress.From)).Select(address => address.IsV4)];
        return kernel.Rules.Where(rule => rule.Unfollowed is not null && families.Contains(rule.IsV4))
            .Select(rule => new HostFinding(Severity.Warning,
                $"The port does not follow the '{rule.Unfollowed}' of IPv{(rule.IsV4 ? 4 : 6)} routing rule {rule.Priority}. " +
                "If that rule is for the UEs' packets, select them by 'from', or give their data network a table."));
    }
}
