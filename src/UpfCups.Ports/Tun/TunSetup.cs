using UpfCups.Packets;
using UpfCups.Ports.Linux;
using UpfCups.Ports.Routing;
using static System.Buffers.Binary.BinaryPrimitives;

namespace UpfCups.Ports.Tun;

/// <summary>What the kernel says of a device.</summary>
internal sealed record DeviceState(
    Link Link, bool IsTun, bool HasPacketInfo, bool HasVirtioHeader, bool IsMultiQueue, int Queues, long Dropped);

/// <summary>Looks at TUN devices, and gives new ones their addresses, routes and rules.</summary>
internal sealed class TunSetup
{
    // The usual queue of 500 packets overflows whenever TCP sends a whole window at once.
    private const int QueueLength = 10_000;
    private const int FirstOwnTable = 21_520_000;

    private readonly Netlink netlink;
    private readonly PolicyRules rules;

    public TunSetup(Resources resources)
    {
        netlink = new Netlink(resources);
        Restorer = new SetupRestorer(resources);
        rules = new PolicyRules(netlink, Restorer, resources);
    }

    /// <summary>Knows all that was set up here.</summary>
    public SetupRestorer Restorer { get; }

    /// <summary>The metric of a connected route, so that a clash with such a route is refused and not hidden.</summary>
    public static uint MetricOf(Prefix pool) => pool.Address.IsV4 ? 0u : 256;

    public static string RouteClash(string device, Prefix pool) => $"There is already a route to {pool}: remove it, " +
        $"name its TUN device in place of {device}, or give the data network a routing table of its own.";

    public static string Ipv6Off(string device, Prefix pool) =>
        $"IPv6 is off on {device}: set net.ipv6.conf.default.disable_ipv6=0, or drop {pool}.";

    public DeviceState? Find(string name)
    {
        const int StatisticsAttribute = 23, TransmitDropped = 7 * sizeof(long), SettingsAttribute = 2;
        const int TypeSetting = 3, PacketInfoSetting = 4, VirtioSetting = 5, MultiQueueSetting = 7, QueuesSetting = 8;
        DeviceState? state = null;
        netlink.Dump(Link.GetMessage, Link.HeaderSize, (_, body) =>
        {
            Link link = Link.Read(body);
            if (link.Name != name)
                return;
            byte[] settings = [.. Netlink.Attribute(Link.DriverInfo(body), SettingsAttribute)];
            bool Has(int setting) => Netlink.Attribute(settings, setting) is [1];
            ReadOnlySpan<byte> statistics = Netlink.Attribute(body[Link.HeaderSize..], StatisticsAttribute);
            state = new DeviceState(
                link,
                IsTun: link.Kind == "tun" && Has(TypeSetting),
                HasPacketInfo: Has(PacketInfoSetting),
                HasVirtioHeader: Has(VirtioSetting),
                IsMultiQueue: Has(MultiQueueSetting),
                Queues: Netlink.Number(settings, QueuesSetting),
                Dropped: ReadInt64LittleEndian(statistics[TransmitDropped..]));
        });
        return state;
    }

    public void BringUp(Link link, int mtu)
    {
        const int MtuAttribute = 4, QueueAttribute = 13;
        const byte Up = 1;
        NetlinkBody header = new([0, 0, 0, 0, .. BitConverter.GetBytes(link.Index), Up, 0, 0, 0, Up, 0, 0, 0]);
        Require(netlink.Change(Link.NewMessage, header.With(MtuAttribute, mtu).With(QueueAttribute, QueueLength)),
            $"bring {link.Name} up with an MTU of {mtu}");
        Restorer.Keep(Link.NewMessage, header, 0, $"bring {link.Name} up");
        rules.Forget(link.Name);
    }

    /// <summary>Leads what a side takes from an interface to a device, by a table that nothing else consults.</summary>
    /// <param name="onward">The table for what is written to the device, if not the main one.</param>
    public void Divert(Link input, PlainSide side, Link device, RouteOrigin? onward)
    {
        // The table's number follows from the interface, so the next start finds the rules of a killed process.
        RouteOrigin table = (RouteOrigin)(FirstOwnTable + input.Index);
        Prefix[] defaults = [.. side.Destinations.Concat(side.Sources)
            .Select(prefix => Prefix.Parse(prefix.Address.IsV4 ? "0.0.0.0/0" : "::/0")).Distinct()];
        foreach (Prefix all in defaults)
        {
            AddRoute(device, all, table);
            if (onward is not null)
                rules.RouteArrivals(device.Name, SocketAddresses.Family(all.Address), onward.Value);
        }

        rules.Divert(input.Name, side, table);
    }

    /// <inheritdoc cref="PolicyRules.Fence"/>
    public void Fence(PortOptions options, Link device) => rules.Fence(options, device.Name);

    public void Configure(Link link, PortOptions options, int index)
    {
        DataNetwork network = options.Networks[index];
        BringUp(link, options.UserMtu);
        RouteOrigin? table = NetworkView.TableOf(network);
        Prefix[] pools = PlainSide.PoolsOf(network);
        foreach (Prefix pool in pools)
            AddRoute(link, pool, table ?? RouteOrigin.Main);
        foreach (NetAddress gateway in NetworkView.GatewaysOf(network))
        {
            AddAddress(link, Prefix.Host(gateway));
            if (table is not null)
                rules.RouteFrom(Prefix.Host(gateway), table.Value);
        }

        if (table is null)
            return;
        foreach (int family in pools.Select(pool => SocketAddresses.Family(pool.Address)).Distinct())
            rules.RouteArrivals(link.Name, family, table.Value);
        foreach (Rule rule in PolicyRules.WaysBack(KernelSnapshot.Read(netlink, [table]), options, index))
            rules.RouteBack(rule);
    }

    private static void Require(int error, string action)
    {
        if (error != 0)
            throw Libc.Failure(action, error);
    }

    /// <summary>A host address: a longer prefix would bring a route in the main table, whichever the network uses.</summary>
    private void AddAddress(Link link, Prefix own)
    {
        const int NewAddress = 20, LocalAttribute = 2, FlagsAttribute = 8, NoDuplicateCheck = 2, NoPrefixRoute = 0x200;
        NetlinkBody header =
            new([(byte)SocketAddresses.Family(own.Address), (byte)own.Length, 0, 0, .. BitConverter.GetBytes(link.Index)]);
        NetlinkBody body = header.With(LocalAttribute, own.Address).With(FlagsAttribute, NoDuplicateCheck | NoPrefixRoute);
        string action = $"give {link.Name} the address {own.Address}";
        Require(netlink.Change(NewAddress, body, Netlink.CreateFlags), action);
        Restorer.Keep(NewAddress, body, Netlink.CreateFlags, action);
    }

    private void AddRoute(Link link, Prefix pool, RouteOrigin table)
    {
        const byte Static = 4, LinkScope = 253, Unicast = 1;

        NetlinkBody body = new NetlinkBody(
                (byte)SocketAddresses.Family(pool.Address), (byte)pool.Length, 0, 0, 0, Static, LinkScope, Unicast, 0, 0, 0, 0)
            .With(Route.DestinationAttribute, pool.Address).With(Route.LinkAttribute, link.Index)
            .With(Route.TableAttribute, (int)table).With(Route.MetricAttribute, (int)MetricOf(pool));
        int error = netlink.Change(Route.NewMessage, body, Netlink.CreateFlags);
        if (error == Errno.Exists)
            throw new PortException(RouteClash(link.Name, pool));

        // The kernel says "not permitted" when IPv6 is off, which would send the operator looking for privileges.
        if (error == Errno.Access && !pool.Address.IsV4)
            throw new PortException(Ipv6Off(link.Name, pool));
        Require(error, $"add a route to {pool}");
        Restorer.Keep(Route.NewMessage, body, Netlink.CreateFlags, $"add a route to {pool}");
        Restorer.Tables.Add(table);
    }
}
