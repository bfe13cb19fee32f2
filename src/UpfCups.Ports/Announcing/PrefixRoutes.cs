using System.Net;
using System.Net.NetworkInformation;
using UpfCups.Ports.Linux;
using UpfCups.Ports.Routing;
using UpfCups.Ports.Tun;

namespace UpfCups.Ports.Announcing;

/// <summary>
/// The kernel's routes for framed routes and delegated prefixes. On TUN each leads to the device. On the other ports it is a
/// blackhole, which keeps the kernel off the port's packets. A routing daemon can pass either kind on, by its protocol number.
/// </summary>
internal sealed class PrefixRoutes
{
    private const byte Protocol = Route.SessionProtocol, Unicast = 1, Blackhole = 6, LinkScope = 253;
    private const int ProtocolAt = 5, MostFaults = 100;

    /// <summary>A blackhole has no device, so its metric names its network: this plus the core interface's index.</summary>
    private const int FirstMetric = 21_520_000;

    /// <summary>The netlink groups of links, and of the routes of both families.</summary>
    private const uint Groups = 0x1 | 0x40 | 0x400;

    private readonly PortOptions options;
    private readonly bool isTun;
    private readonly ITakesPrefixes[] ports;
    private readonly int[] links;
    private readonly Netlink requests, notifications;
    private readonly HashSet<(byte Network, IPNetwork Prefix)> added = [];
    private readonly Dictionary<(byte Network, IPNetwork Prefix), string> refused = [];
    private (IPAddress[] Addresses, long Until) host = ([], 0);
    private bool mayBeLost, hasNewFaults;
    private long nextRepair;

    public PrefixRoutes(PortOptions options, bool isTun, ITakesPrefixes[] ports, Resources resources)
    {
        (this.options, this.isTun, this.ports) = (options, isTun, ports);
        links = [.. options.Networks.Select(network => Libc.InterfaceIndex(network.Device))];
        (requests, notifications) = (new Netlink(resources), new Netlink(resources, Groups));
        RemoveAll();
        resources.OnRelease(RemoveAll);
    }

    public Descriptor Notifications => notifications.Socket;

    public IReadOnlyList<PortFault> Faults { get; private set => Volatile.Write(ref field, value); } = [];

    /// <summary><see cref="Maintain"/> has work to do even without a notification.</summary>
    public bool IsUnsettled => mayBeLost || refused.Count > 0;

    public void Change(byte network, IPNetwork prefix, bool isInUse)
    {
        if (isInUse)
        {
            Add(network, prefix);
            return;
        }

        hasNewFaults |= refused.Remove((network, prefix));
        if (!added.Remove((network, prefix)))
            return;
        requests.Change(Route.DeleteMessage, BodyOf(network, prefix));
        Array.ForEach(ports, port => port.Take(network, Prefix.From(prefix), takes: false));
    }

    /// <summary>Puts back the routes that something has removed, and tries the refused ones again.</summary>
    public void Maintain()
    {
        if (!notifications.Drain(Hear, limit: 4096) && added.Count > 0)
            mayBeLost = true;
        if (IsUnsettled && Environment.TickCount64 >= nextRepair)
        {
            foreach ((byte network, IPNetwork prefix) in mayBeLost ? added : [])
                requests.Change(Route.NewMessage, BodyOf(network, prefix), Netlink.CreateFlags);
            foreach ((byte network, IPNetwork prefix) in refused.Keys.ToList())
                Add(network, prefix);
            (mayBeLost, nextRepair) = (false, Environment.TickCount64 + 1000 + (refused.Count / 10));
        }

        if (!hasNewFaults)
            return;
        hasNewFaults = false;
        Faults = [.. refused.Take(MostFaults)
            .Select(each => new PortFault("route_refused", $"UEs behind {each.Key.Prefix} get no downlink: {each.Value}"))];
    }

    private static IPAddress[] HostsAndRouters() =>
    [
        .. NetworkInterface.GetAllNetworkInterfaces().Select(link => link.GetIPProperties()).SelectMany(link =>
            link.UnicastAddresses.Select(own => own.Address).Concat(link.GatewayAddresses.Select(router => router.Address))),
    ];

    /// <summary>IPv4 routes go unannounced when their device goes down.</summary>
    private void Hear(int type, ReadOnlySpan<byte> body)
    {
        if (added.Count == 0)
            return;
        if (type == Link.NewMessage)
            mayBeLost |= links.Contains(BitConverter.ToInt32(body[4..]));
        else if (type == Route.DeleteMessage && OwnRoute(body) is { } route)
            mayBeLost |= added.Contains(route);
    }

    private void Add(byte network, IPNetwork prefix)
    {
        if (Refusal(network, prefix) is { } why)
        {
            hasNewFaults |= refused.TryAdd((network, prefix), why);
            return;
        }

        hasNewFaults |= refused.Remove((network, prefix));
        added.Add((network, prefix));
    }

    /// <summary>Adds the route, or says why not. A route over this host or its routers would cut off every session.</summary>
    private string? Refusal(byte network, IPNetwork prefix)
    {
        try
        {
            if (Environment.TickCount64 >= host.Until)
                host = (HostsAndRouters(), Environment.TickCount64 + 1000);
        }
        catch (Exception fault) when (fault is NetworkInformationException or IOException or UnauthorizedAccessException)
        {
            return $"the host's addresses cannot be read ({fault.Message})";
        }

        if (Array.Find(host.Addresses, address => prefix.Contains(address) && !IsGateway(address)) is { } covered)
            return $"it would take {covered} from this host";
        int error = requests.Change(Route.NewMessage, BodyOf(network, prefix), Netlink.CreateFlags);
        if (error != 0)
            return error == Errno.Exists ? "the host has another route to it" : Libc.Failure("add its route", error).Message;
        try
        {
            Array.ForEach(ports, port => port.Take(network, Prefix.From(prefix), takes: true));
            return null;
        }
        catch (PortException fault)
        {
            requests.Change(Route.DeleteMessage, BodyOf(network, prefix));
            return fault.Message;
        }

        bool IsGateway(IPAddress address) => options.Networks[network].UePools.Any(pool => address.Equals(pool.Gateway));
    }

    /// <summary>Removes our routes, including those that a killed process has left.</summary>
    private void RemoveAll()
    {
        List<(byte Network, IPNetwork Prefix)> found = [];
        requests.Dump(Route.GetMessage, Route.HeaderSize, (_, body) =>
        {
            if (OwnRoute(body) is { } route)
                found.Add(route);
        });
        found.ForEach(route => requests.Change(Route.DeleteMessage, BodyOf(route.Network, route.Prefix)));
    }

    private (byte Network, IPNetwork Prefix)? OwnRoute(ReadOnlySpan<byte> body)
    {
        ReadOnlySpan<byte> attributes = body[Route.HeaderSize..];
        int link = isTun ? Netlink.Number(attributes, Route.LinkAttribute) : Netlink.Number(attributes,
            Route.MetricAttribute) - FirstMetric;
        return body[ProtocolAt] == Protocol && Array.IndexOf(links, link) is >= 0 and int network
            && Netlink.Attribute(attributes, Route.DestinationAttribute) is { Length: 4 or 16 } destination
                ? ((byte)network, new IPNetwork(new IPAddress(destination), body[1]))
                : null;
    }

    /// <summary>On TUN the route has a connected route's metric, so that a clash is refused and not hidden.</summary>
    private NetlinkBody BodyOf(byte network, IPNetwork given)
    {
        Prefix prefix = Prefix.From(given);
        NetlinkBody body = new NetlinkBody((byte)SocketAddresses.Family(prefix.Address), (byte)prefix.Length, 0, 0, 0, Protocol,
                isTun ? LinkScope : (byte)0, isTun ? Unicast : Blackhole, 0, 0, 0, 0)
            .With(Route.DestinationAttribute, prefix.Address)
            .With(Route.TableAttribute, (int)(NetworkView.TableOf(options.Networks[network]) ?? RouteOrigin.Main));
        return isTun
            ? body.With(Route.LinkAttribute, links[network]).With(Route.MetricAttribute, (int)TunSetup.MetricOf(prefix))
            : body.With(Route.MetricAttribute, FirstMetric + links[network]);
    }
}
