using System.Net;
using System.Net.Sockets;
using UpfCups.Packets;
using UpfCups.Ports.Lab;

namespace UpfCups.Ports.Tests.AllPorts;

[TestFixture(PortKind.Xdp)]
[TestFixture(PortKind.Tun)]
[TestFixture(PortKind.Pcap)]
public class ReceiveTests(PortKind kind) : LiveFixture(kind)
{
    [TestCase("198.18.1.2", "198.18.1.1")]
    [TestCase("2001:db8:1::2", "2001:db8:1::1")]
    public void Neighbour_discovery_and_PFCP_reach_the_kernel(string from, string to)
    {
        Start();
        Socket pfcp = Bind(Rig.Upf, to, 8805);
        Bind(Rig.Lab, from).SendTo(Payload(20), pfcp.LocalEndPoint);
        Port.Wait([pfcp.SafeHandle], Timeout.InfiniteTimeSpan);
        Assert.That(Hear(pfcp), Is.EqualTo(Payload(20)));
    }

    [TestCase("203.0.113.10", "10.45.0.1", true)]
    [TestCase("203.0.113.10", "10.45.0.1", false)]
    [TestCase("2001:db8:ffff::10", "2001:db8:cafe::1", false)]
    public void A_host_address_inside_a_pool_stays_the_kernels(string from, string own, bool addedBefore)
    {
        Build();
        if (!addedBefore)
            Open();
        Rig.Upf.Ip($"address add {own} dev lo");
        if (addedBefore)
            Open();
        Settle();
        Socket server = Bind(Rig.Upf, own, 53);
        Tap(Side.Core).Send(LabRig.Frame(Side.Core, Datagram(from, own, 53, Payload(20))));
        Assert.That(Hear(server), Is.EqualTo(Payload(20)));
        int rounds = 0;
        Assert.That(Until(_ => ++rounds > 3), Is.Empty);
    }

    [TestCase("198.18.1.2", "198.18.1.1", 5000)]
    [TestCase("2001:db8:1::2", "2001:db8:1::1", 5000)]
    [TestCase("127.0.0.1", "198.18.1.1", 65507)]
    public void GTPU_that_the_kernel_got_arrives_whole(string from, string to, int size)
    {
        Start();
        Socket peer = Bind(from == "127.0.0.1" ? Rig.Upf : Rig.Lab, from, 4000);
        peer.SendTo(Payload(size), new IPEndPoint(IPAddress.Parse(to), 2152));
        Assert.That(Take(1), Is.EqualTo(new[] { Datagram(from, to, 2152, Payload(size)) }));
    }

    [TestCase("203.0.113.10", "10.45.0.2", 28)]
    [TestCase("2001:db8:ffff::10", "2001:db8:cafe::2", 48)]
    public void Datagrams_from_a_local_sender_come_cut_and_with_whole_checksums(string from, string to, int headers)
    {
        Start();
        RoutePoolsToUpf();
        Socket server = Bind(Rig.Lab, from);

        // More than a batch, and then a super-packet that is under the MTU.
        (int Size, int Total)[] sends = [(1000, 1), (1000, 40_500), (1200, 60_000), (100, 250), (1000, 999)];
        foreach ((int size, int total) in sends)
        {
            server.SetRawSocketOption(17, 103, BitConverter.GetBytes(size)); // UDP_SEGMENT
            server.SendTo(Payload(total), End(to, 9));
        }

        List<byte[]> expected = [.. sends.SelectMany(send => Payload(send.Total).Chunk(send.Size))];
        List<byte[]> received = Take(expected.Count);
        Assert.That(received.Select(packet => packet[headers..]), Is.EqualTo(expected));
        Assert.That(received.Select(HasRightChecksum), Is.All.True);
    }

    [TestCase("198.18.1.2", "198.18.1.1", 28)]
    [TestCase("2001:db8:1::2", "2001:db8:1::1", 48)]
    public void Joined_G_PDUs_come_apart_and_the_users_checksums_are_finished(string from, string to, int headers)
    {
        Start();

        // The pseudo-header's sum: 0A2D + 0002 + CB00 + 710A + 0011 + 006C = 146B6, which folds to 46B7.
        byte[] user = Datagram("10.45.0.2", "203.0.113.10", 9, Payload(100));
        (user[26], user[27]) = (0x46, 0xB7);
        byte[] message = [0x30, 0xFF, 0, 128, 0, 0, 0, 1, .. user];
        Socket peer = Bind(Rig.Lab, from);
        peer.SetRawSocketOption(17, 103, BitConverter.GetBytes(message.Length));
        for (int i = 0; i < 3; i++)
            peer.SendTo([.. Enumerable.Repeat(message, 50).SelectMany(each => each)], End(to, 2152));
        List<byte[]> received = Take(150);
        Assert.That(received.Select(packet => packet.Length), Is.All.EqualTo(headers + message.Length));
        Assert.That(received.Select(packet => HasRightChecksum(packet[(headers + 8)..])), Is.All.True);
        Assert.That(received.Select(packet => packet[headers - 2] + packet[headers - 1] == 0 || HasRightChecksum(packet)),
            Is.All.True);
    }

    [TestCase("203.0.113.10", "10.45.0.2", true)]
    [TestCase("2001:db8:ffff::10", "2001:db8:cafe::2", true)]
    [TestCase("2001:db8:ffff::10", "2001:db8:cafe::2", false)]
    [TestCase("198.18.1.2", "198.18.1.1", true)]
    public void The_kernel_neither_routes_nor_answers_what_the_port_takes(string from, string to, bool hasDefaultRoute)
    {
        Build();
        if (!hasDefaultRoute)
            Rig.Upf.Ip("route del default via 2001:db8:2::2");
        Open();
        RoutePoolsToUpf();
        Bind(Rig.Lab, from).SendTo(Payload(20), End(to, 2152));
        Take(1);
        int rounds = 0;
        Assert.That(Until(_ => ++rounds > 3), Is.Empty);

        string[] v4 = Rig.Upf.Run(() => File.ReadAllLines("/proc/thread-self/net/snmp"));
        Dictionary<string, string> counters = Rig.Upf.Run(() => File.ReadAllLines("/proc/thread-self/net/snmp6"))
            .Select(line => line.Split((char[])null, StringSplitOptions.RemoveEmptyEntries)).ToDictionary(p => p[0], p => p[1]);
        foreach (string[] pair in v4.Chunk(2))
        {
            foreach ((string name, string value) in pair[0].Split(' ').Zip(pair[1].Split(' ')))
                counters[pair[0].Split(' ')[0] + name] = value;
        }

        string[] names = ["Icmp:OutMsgs", "Icmp6OutDestUnreachs", "Icmp6OutRedirects",
            .. Kind == PortKind.Tun ? [] : new[] { "Ip:ForwDatagrams", "Ip6OutForwDatagrams" }];
        Assert.That(names.Select(name => counters[name]), Is.All.EqualTo("0"));
    }
}
