using System.Net.Sockets;
using UpfCups.Packets;
using UpfCups.Ports.Lab;

namespace UpfCups.Ports.Tests.Xdp;

public class SendTests : LiveFixture
{
    [TestCase("10.45.0.1", "203.0.113.10", Ethernet.IPv4)]
    [TestCase("2001:db8:cafe::1", "2001:db8:ffff::10", Ethernet.IPv6)]
    public void Packets_arrive_unchanged_and_in_order_before_and_after_the_neighbour_is_known(string from, string to, ushort type)
    {
        Start();
        Socket server = Bind(Rig.Lab, to, 9);
        for (int i = 0; i < 10; i++)
            Inject(Datagram(from, to, 9, Payload(50, i)));
        for (int i = 0; i < 10; i++)
            Assert.That(Hear(server), Is.EqualTo(Payload(50, i)));

        Settle();
        Socket tap = Tap(Side.Core, type);
        string before = KernelCounters();
        byte[] packet = Datagram(from, to, 9, Payload(77));
        Inject(packet);
        Assert.That(Hear(server), Is.EqualTo(Payload(77)));
        Assert.That(HearOfSize(tap, 14 + packet.Length),
            Is.EqualTo((byte[])[2, 0, 0, 0, 2, 2, 2, 0, 0, 0, 2, 1, (byte)(type >> 8), (byte)type, .. packet]));
        Assert.That(KernelCounters(), Is.EqualTo(before), "The kernel's IPv4 stack had no part in it.");
    }

    [TestCase("198.18.1.1", "198.18.1.2")]
    [TestCase("2001:db8:1::1", "2001:db8:1::2")]
    public void A_long_tunnelled_packet_leaves_in_fragments(string from, string to)
    {
        Start();
        Socket peer = Bind(Rig.Lab, to, 2152);
        Assert.That(Port.Resolve(Address(to), 1601, Egress.Plain()), Is.EqualTo(IRoutes.TooBig(1600)));

        // First through the kernel, then past it.
        for (int round = 0; round < 2; round++)
        {
            Inject(Datagram(from, to, 2152, Payload(4000, round)), tunnelled: true);
            Assert.That(Hear(peer), Is.EqualTo(Payload(4000, round)));
            Settle();
        }
    }

    [Test]
    public void A_tunnel_may_end_on_this_host()
    {
        Start();
        Socket local = Bind(Rig.Upf, "198.18.2.1", 2152);
        Assert.That(Port.Resolve(Address("198.18.2.1"), 64, Egress.Plain()), Is.EqualTo(IRoutes.NoRoute));
        Inject(Datagram("198.18.1.1", "198.18.2.1", 2152, Payload(30)), tunnelled: true);
        Assert.That(Hear(local), Is.EqualTo(Payload(30)));
    }

    [Test]
    public void A_route_by_another_interface_goes_through_the_kernel()
    {
        Build();
        Open(WithCore("access"));
        Socket server = Bind(Rig.Lab, "203.0.113.10", 9);
        for (int round = 0; round < 2; round++)
        {
            Inject(Datagram("10.45.0.1", "203.0.113.10", 9, Payload(30)));
            Assert.That(Hear(server), Is.EqualTo(Payload(30)));
            Settle();
        }
    }

    [TestCase("203.0.113.10", "route add blackhole 203.0.113.0/24", "route del blackhole 203.0.113.0/24")]
    [TestCase("2001:db8:ffff::10", "route add unreachable 2001:db8:ffff::/48", "route del 2001:db8:ffff::/48")]
    [TestCase("203.0.113.10", "address del 198.18.2.1/24 dev core", "route add 0.0.0.0/0 via inet6 2001:db8:2::2")]
    [TestCase("198.18.2.2", "link set core down", "link set core up")]
    public void Routes_follow_the_kernel(string destination, string breaks, string mends)
    {
        Start();
        Assert.That(Port.Resolve(Address(destination), 64, Egress.Plain()), Is.Positive);
        Rig.Upf.Ip(breaks);
        Until(_ => Port.Resolve(Address(destination), 64, Egress.Plain()) == IRoutes.NoRoute);
        Rig.Upf.Ip(mends);
        Until(_ => Port.Resolve(Address(destination), 64, Egress.Plain()) > 0);
    }

    [Test]
    public void A_change_among_more_notifications_than_the_socket_holds_is_not_missed()
    {
        Start();
        Rig.Upf.Ip([.. Enumerable.Range(0, 10_000).Select(i => $"route add 10.{i / 250}.{i % 250}.0/24 dev core table 7"),
            "route add 203.0.113.0/24 mtu 1000 nexthop via 198.18.2.2 nexthop via 198.18.2.3"]);
        Until(_ => Port.Resolve(Address("203.0.113.10"), 1001, Egress.Plain()) == IRoutes.TooBig(1000));
    }

    [Test]
    public void A_neighbours_new_address_is_used()
    {
        Start();
        Socket tap = Tap(Side.Core);
        foreach (int last in (int[])[7, 8])
        {
            Rig.Upf.Ip($"neighbour replace 198.18.2.2 dev core lladdr 02:00:00:00:00:0{last}");
            Settle();
            Inject(Datagram("10.45.0.1", "203.0.113.10", 9, Payload(30)));
            Assert.That(Hear(tap)[..6], Is.EqualTo(new[] { 2, 0, 0, 0, 0, last }));
        }
    }

    [Test]
    public void A_stale_neighbour_in_use_is_probed()
    {
        Build();
        Rig.Upf.Configure("ipv4/neigh/core/delay_first_probe_time", "0");
        Rig.Upf.Ip("neighbour replace 198.18.2.2 dev core lladdr 02:00:00:00:02:02 nud stale");
        Open();
        Bind(Rig.Lab, "203.0.113.10", 9);
        Inject(Datagram("10.45.0.1", "203.0.113.10", 9, Payload(30)));
        Until(_ => Rig.Upf.Ip("neighbour show 198.18.2.2").Contains("REACHABLE", StringComparison.Ordinal));
    }

    [Test]
    public void Frames_go_round_many_times_without_loss_or_allocation()
    {
        Build();
        Rig.Upf.Ip("route add 10.45.0.0/16 via 198.18.1.2", "neighbour add 198.18.1.2 dev access lladdr 02:00:00:00:01:02");
        Open();
        PacketSink sink = Hold(PacketSink.Open(Rig, Side.Access));
        LoadGenerator generator = Hold(LoadGenerator.Open(Rig, Side.Core,
            [Datagram("203.0.113.10", "10.45.0.1", 9, Payload(36)), Datagram("203.0.113.10", "10.45.0.2", 9, Payload(1372))]));
        List<long> allocated = [];
        for (int round = 0; round < 20; round++)
        {
            generator.Send(2000);
            long before = GC.GetAllocatedBytesForCurrentThread();
            Forward(2000);
            allocated.Add(GC.GetAllocatedBytesForCurrentThread() - before);
        }

        Until(_ => sink.Read().Packets >= 40_000);
        Assert.That(sink.Read(), Is.EqualTo((40_000L, 20_000L * (64 + 1400))));
        Assert.That(Port.Losses.Values, Is.All.Zero);

        // A round in which the routes were read anew does allocate.
        Assert.That(allocated.Order().ElementAt(10), Is.Zero);
    }

    private static byte[] HearOfSize(Socket tap, int size) =>
        Enumerable.Range(0, 20).Select(_ => Hear(tap)).First(frame => frame.Length == size);

    private string KernelCounters() =>
        Rig.Upf.Run(() => File.ReadLines("/proc/thread-self/net/snmp").ElementAt(1).Split(' ')[10]); // OutRequests
}
