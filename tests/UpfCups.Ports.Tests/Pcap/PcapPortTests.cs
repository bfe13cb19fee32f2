using System.Net.Sockets;
using UpfCups.Ports.Lab;
using UpfCups.Ports.Pcap;

namespace UpfCups.Ports.Tests.Pcap;

public class PcapPortTests() : LiveFixture(PortKind.Pcap)
{
    [Test]
    public void The_rule_of_a_killed_process_is_taken_over()
    {
        Build();
        string before = HostState();
        Rig.Upf.Ip("rule add priority 2152 iif core to 10.45.0.0/16 blackhole protocol 0");
        Open();
        Port.Dispose();
        Assert.That(HostState(), Is.EqualTo(before));
    }

    [Test]
    public void It_takes_neither_its_own_frames_nor_those_of_others()
    {
        Start();
        for (int round = 0; round < 2; round++)
        {
            Inject(Datagram("10.45.0.2", "10.45.0.3", 9, Payload(30)));
            Bind(Rig.Upf, "198.18.2.1").SendTo(Payload(30), End("10.45.0.3", 9));
        }

        byte[] packet = Datagram("203.0.113.10", "10.45.0.2", 9, Payload(40)), frame = LabRig.Frame(Side.Core, packet);
        Socket core = Tap(Side.Core);
        core.Send([.. frame[..12], 0x81, 0, 0, 5, .. frame[12..]]);
        core.Send([4, .. frame[1..]]);
        Tap(Side.Access).Send(LabRig.Frame(Side.Access, Datagram("203.0.113.10", "10.45.0.2", 9, Payload(41))));
        byte[] last = Datagram("203.0.113.10", "10.45.0.2", 9, Payload(42));
        core.Send(LabRig.Frame(Side.Core, last));
        Assert.That(Take(1), Is.EqualTo(new[] { last }));
    }

    [Test]
    public void An_interface_may_go_down_and_up_but_not_vanish()
    {
        Start();
        Rig.Upf.Ip("link set core down");
        Settle();
        Rig.Upf.Ip("link set core up");
        Settle();
        Tap(Side.Core).Send(LabRig.Frame(Side.Core, Datagram("203.0.113.10", "10.45.0.2", 9, Payload(40))));
        Take(1);
        Rig.Upf.Ip("link del core");
        Assert.That(() => Until(_ => false), Throws.TypeOf<PortException>().With.Message.Contains("core is gone"));
    }

    [Test]
    public void A_missing_libpcap_is_one_line() => Assert.That(
        () => Capture.Explain<int>("core", () => throw new TypeInitializationException("Pcap", new DllNotFoundException("a\nb"))),
        Throws.TypeOf<PortException>().With.Message.StartsWith("libpcap is not installed"));

    [Test]
    public void The_tap_merges_its_interfaces_in_time_order_and_changes_nothing()
    {
        Build();
        string before = HostState();
        long start = (DateTime.UtcNow - DateTime.UnixEpoch).Ticks * 100;
        List<(long Time, int Interface, int Mark)> seen = [];
        using (PcapTap tap = Rig.Upf.Run(() => PcapTap.Open(["access", "core"])))
        {
            Socket[] mirrors = [Tap(Side.Access), Tap(Side.Core)];
            for (int i = 0; i < 200; i++)
            {
                byte[] frame = LabRig.Frame(Side.Core, Datagram("192.0.2.1", "192.0.2.2", 9, Payload(333, i)));
                mirrors[i % 3 % 2].Send([4, .. frame[1..]]);
            }

            for (int round = 0; round < 100 && seen.Count < 200; round++)
            {
                tap.Read((in frame) =>
                {
                    if (frame is { WireLength: 14 + 28 + 333, LinkType: 1 })
                        seen.Add((frame.Time, frame.Interface, frame.Bytes[14 + 28]));
                }, TimeSpan.FromMilliseconds(100));
            }

            Assert.That(tap.Dropped, Is.Zero);
        }

        Assert.That(seen.Select(each => (each.Interface, each.Mark)),
            Is.EqualTo(Enumerable.Range(0, 200).Select(i => (i % 3 % 2, i))));
        Assert.That(seen.Select(each => each.Time).Prepend(start).Append((DateTime.UtcNow - DateTime.UnixEpoch).Ticks * 100),
            Is.Ordered);
        Assert.That(HostState(), Is.EqualTo(before));
    }

    [TestCase("absent", "no interface named 'absent'")]
    [TestCase("core", "ip link set core up")]
    public void The_tap_explains_a_wrong_interface(string name, string message)
    {
        Build();
        Rig.Upf.Ip("link set core down");
        Assert.That(() => Rig.Upf.Run(() => PcapTap.Open([name])), Throws.TypeOf<PortException>().With.Message.Contains(message));
    }
}
