using UpfCups.Packets;
using UpfCups.Ports.Routing;

namespace UpfCups.Ports.Tests.AllPorts;

/// <summary>With more routes than a worker waits for, it goes on by the old ones while another thread reads the new.</summary>
[TestFixture(PortKind.Xdp)]
[TestFixture(PortKind.Tun)]
[TestFixture(PortKind.Pcap)]
public class LargeTableTests(PortKind kind) : LiveFixture(kind)
{
    private const int Routes = 8 * RouteLoader.MostRoutesToWaitFor;

    private static IEnumerable<string> Networks24 => Enumerable.Range(0, Routes).Select(i => $"172.{16 + (i / 256)}.{i % 256}");

    [Test]
    public void The_port_follows_a_table_that_grows_large_changes_and_shrinks()
    {
        Start();
        Rig.Upf.Ip([.. Networks24.Select((network, i) => $"route add {network}.0/24 via 198.18.2.2 mtu {1000 + (i % 7)}")]);
        Until(_ => Networks24.Select(network => Resolve($"{network}.9", 1400))
            .SequenceEqual(Enumerable.Range(0, Routes).Select(i => IRoutes.TooBig(1000 + (i % 7)))));

        Rig.Upf.Ip("route replace blackhole 172.17.3.0/24");
        Until(_ => Resolve("172.17.3.9", 64) == IRoutes.NoRoute);

        Rig.Upf.Ip("route flush root 172.16.0.0/12");
        Until(_ => Networks24.All(network => Resolve($"{network}.9", 1400) > 0));
    }

    [Test]
    public void A_link_that_goes_down_takes_no_packet_from_the_first_news_until_it_is_back()
    {
        Build();
        Rig.Upf.Ip([.. Networks24.Select(network => $"route add {network}.0/24 via 198.18.2.2")]);
        Open();
        Settle();
        Assert.That(Resolve("172.17.3.9", 64), Is.Positive);

        // One turn, which only starts the load.
        Rig.Upf.Ip("link set core down");
        Port.Wait([], TimeSpan.FromMilliseconds(PatienceMs));
        Port.Receive();
        Assert.That(Resolve("172.17.3.9", 64), Is.EqualTo(IRoutes.NoRoute));

        Rig.Upf.Ip("link set core up", "route add 172.17.3.0/24 via 198.18.2.2");
        Until(_ => Resolve("172.17.3.9", 64) > 0);
    }

    private int Resolve(string destination, int length) => Port.Resolve(Address(destination), length, Egress.Plain());
}
