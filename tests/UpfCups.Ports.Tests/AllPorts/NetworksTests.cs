using System.Net.Sockets;
using UpfCups.Packets;
using UpfCups.Ports.Lab;

namespace UpfCups.Ports.Tests.AllPorts;

[TestFixture(PortKind.Xdp)]
[TestFixture(PortKind.Tun)]
[TestFixture(PortKind.Pcap)]
public class NetworksTests(PortKind kind) : LiveFixture(kind)
{
    [TestCase("10.45.0.2", "203.0.113.10")]
    [TestCase("2001:db8:cafe::2", "2001:db8:ffff::10")]
    public void Overlapping_pools_stay_apart(string ue, string server)
    {
        NetworkNamespace second = BuildSecond();
        Rig.Upf.Ip("route add default via 198.18.3.2 table 1000", "route add default via 2001:db8:3::2 table 1000");

        // On the TUN port the kernel routes, and it is for the operator to say which interface belongs to which table.
        if (Kind == PortKind.Tun)
            RunInUpf("ip", $"-{(Address(ue).IsV4 ? 4 : 6)} rule add iif core2 to {ue} lookup 1000");
        Open(WithSecond(table: 1000));
        Socket[] servers = [Bind(Rig.Lab, server, 9), Bind(second, server, 9)];
        RoutePoolsToUpf();

        // First through the kernel, then past it.
        foreach (byte network in (byte[])[1, 0, 1, 0])
        {
            Inject(Datagram(ue, server, 9, Payload(30, network)), Egress.Plain(network));
            Assert.That(Hear(servers[network]), Is.EqualTo(Payload(30, network)));
            servers[network].SendTo(Payload(30), End(ue, 9));
            Take(1);
            Settle();
        }

        Assert.That(Networks, Is.EqualTo(new[] { 1, 0, 1, 0 }));
    }

    [Test]
    public void A_network_with_a_table_has_only_its_routes()
    {
        BuildSecond();
        Open(WithSecond(table: 7));
        Assert.That(Port.Resolve(Address("203.0.113.10"), 64, Egress.Plain(1)), Is.EqualTo(IRoutes.NoRoute));
        Rig.Upf.Ip("route add default via 198.18.3.2 table 7");
        Until(_ => Port.Resolve(Address("203.0.113.10"), 64, Egress.Plain(1)) > 0);
    }

    [Test]
    public void Without_tables_each_network_leaves_by_its_own_interface()
    {
        NetworkNamespace second = BuildSecond();
        if (Kind == PortKind.Tun)
        {
            AssertRefused(WithSecond(table: null), "already a route to 10.45.0.0/16");
            return;
        }

        Rig.Upf.Ip("route add default via 198.18.3.2 metric 9");
        Open(WithSecond(table: null));
        Socket server = Bind(second, "203.0.113.10", 9);
        Inject(Datagram("10.45.0.2", "203.0.113.10", 9, Payload(30)), Egress.Plain(1));
        Assert.That(Hear(server), Is.EqualTo(Payload(30)));
    }

    [Test]
    public void Two_networks_cannot_share_a_device()
    {
        Build();
        AssertRefused(Options with { Networks = [Options.Networks[0], Options.Networks[0]] }, "give each its own device");
    }

    [Test]
    public void Nothing_is_left_behind()
    {
        BuildSecond();
        string before = HostState();
        Open(WithSecond(table: 7));
        Assert.That(HostState(), Is.Not.EqualTo(before));
        Port.Dispose();
        Assert.That(HostState(), Is.EqualTo(before));
    }

    private PortOptions WithSecond(uint? table) => Options with
    {
        Networks = [Options.Networks[0], new(Kind == PortKind.Tun ? "upf1" : "core2", Options.Networks[0].UePools, table)],
    };

    /// <summary>Another data network, whose servers have the same addresses.</summary>
    private NetworkNamespace BuildSecond()
    {
        Build();
        NetworkNamespace second = Hold(new NetworkNamespace());
        second.Configure("ipv6/conf/default/accept_dad", "0");
        second.Ip($"link add dn index 13 type veth peer name core2 index 23 netns {Rig.Upf.Path}", "link set lo up",
            "address add 198.18.3.2/24 dev dn", "address add 2001:db8:3::2/64 dev dn", "link set dn up",
            "address add 203.0.113.10 dev lo", "address add 2001:db8:ffff::10 dev lo",
            "route add default via 198.18.3.1", "route add default via 2001:db8:3::1");
        Rig.Upf.Ip("address add 198.18.3.1/24 dev core2", "address add 2001:db8:3::1/64 dev core2", "link set core2 up");
        return second;
    }
}
