using System.Net.Sockets;
using UpfCups.Packets;
using UpfCups.Ports.Lab;

namespace UpfCups.Ports.Tests.AllPorts;

/// <summary>The ports that choose next hops and write frames themselves.</summary>
[TestFixture(PortKind.Xdp)]
[TestFixture(PortKind.Pcap)]
public class LinkTests(PortKind kind) : LiveFixture(kind)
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

    [Test]
    public void A_plain_packet_may_not_go_to_this_host_or_to_a_gateway_that_it_lacks()
    {
        Build();
        Rig.Upf.Ip("route add unreachable 10.45.0.0/16");
        Open(Options with { Networks = [new DataNetwork("core", [Pool("10.45.0.0/16", "10.45.0.1")])] });
        Assert.That(Port.Resolve(Address("198.18.2.1"), 64, Egress.Plain()), Is.EqualTo(IRoutes.NoRoute));
        Assert.That(Port.Resolve(Address("10.45.0.1"), 64, Egress.Plain()), Is.EqualTo(IRoutes.NoRoute));
    }

    private static byte[] HearOfSize(Socket tap, int size) =>
        Enumerable.Range(0, 20).Select(_ => Hear(tap)).First(frame => frame.Length == size);

    private string KernelCounters() =>
        Rig.Upf.Run(() => File.ReadLines("/proc/thread-self/net/snmp").ElementAt(1).Split(' ')[10]); // OutRequests
}
