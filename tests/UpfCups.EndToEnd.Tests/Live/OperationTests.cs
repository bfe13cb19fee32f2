using System.Buffers.Binary;
using System.Net;
using System.Net.Sockets;
using System.Text.RegularExpressions;

namespace UpfCups.EndToEnd.Tests.Live;

[TestFixture("tun")]
[TestFixture("pcap")]
[TestFixture("xdp")]
public class OperationTests(string io) : LiveFixture
{
    private static readonly IPEndPoint UeEndpoint = new(Ip(Ue), 40000);

    private static Ie[] Session =>
        [.. Flow(1, [1]), Fars()[0], ForwardTo(2, PfcpInterface.Access, OuterHeader(1, Peer)), CreateUrr(1, Volum, "")];

    [Test]
    public void Handovers_under_load_lose_and_reorder_nothing()
    {
        const int Packets = 20_000;
        StartUpf(io);
        ControlPlane cp = Associate(Ran, Peer, UpAddress);
        cp.Establish(Session);
        (Socket gnb, Socket server) = (Bind(Ran, Peer, 2152), Bind(Internet, Server, 7000));

        // The sender runs on during each request, but never further ahead than the queues hold.
        int arrived = 0;
        Task sending = Task.Run(() =>
        {
            for (int i = 0; i < Packets
                && SpinWait.SpinUntil(() => i - Volatile.Read(ref arrived) < (i < 2 ? 1 : 200), 20_000); i++)
            {
                server.SendTo([.. new byte[68], .. Wire.BigEndian((uint)i, 4)], UeEndpoint);
            }
        });
        Task<List<(int Type, uint Teid, int Number)>> receiving = Task.Run(() =>
        {
            List<(int, uint, int)> seen = [];
            while (arrived < Packets)
            {
                byte[] message = Receive(gnb);
                seen.Add((message[1], BinaryPrimitives.ReadUInt32BigEndian(message.AsSpan(4)),
                    BinaryPrimitives.ReadInt32BigEndian(message.AsSpan(^4))));
                Interlocked.Add(ref arrived, message[1] == 255 ? 1 : 0);
            }

            return seen;
        });
        for (uint teid = 2; teid < 10 && SpinWait.SpinUntil(() => Volatile.Read(ref arrived) > 1000 * teid, 20_000); teid++)
        {
            cp.Modify(UpdateFar(2, Action(teid % 2 == 0 ? "BUFF" : "FORW")));
            cp.Modify(UpdateFar(2, Action("FORW"), UpdateForwarding(OuterHeader(teid, Peer), ModificationFlags("SNDEM"))));
        }

        sending.Wait();
        Assert.That(receiving.Result.Where(each => each.Type == 255).Select(each => each.Number),
            Is.EqualTo(Enumerable.Range(0, Packets)));
        Assert.That(receiving.Result.Select(each => (each.Teid, each.Type == 254)), Is.Ordered,
            "each End Marker is its tunnel's last");
        Assert.That(receiving.Result.Count(each => each.Type == 254), Is.EqualTo(receiving.Result[^1].Teid - 1).And.Positive);
        cp.Delete();
        Assert.That(cp.Usage.Downlink, Is.EqualTo(100 * Packets));
    }

    [Test]
    public void Packets_of_the_full_MTU_cross_in_outer_fragments_both_ways_and_count_once()
    {
        StartUpf(io);
        ControlPlane cp = Associate(Ran, Peer, UpAddress);
        cp.Establish(Session);
        (Socket gnb, Socket server) = (Bind(Ran, Peer, 2152), Bind(Internet, Server, 7000));
        server.DontFragment = false;

        gnb.SendTo(Wire.GtpuMessage(255, UplinkTeid, Wire.User(true, 1500)), new IPEndPoint(Ip(UpAddress), 2152));
        Assert.That(Receive(server), Has.Length.EqualTo(1472));
        server.SendTo(new byte[1472], UeEndpoint);

        // The kernel cuts the user's packet for a TUN device, which adds a second IP header.
        int downlink = io == "tun" ? Receive(gnb).Length + Receive(gnb).Length - 16 : Receive(gnb).Length - 8;
        cp.Delete();
        Assert.That((downlink, cp.Usage), Is.EqualTo((io == "tun" ? 1520 : 1500, (1500UL, (ulong)downlink))));
    }

    [TestCase(true)]
    [TestCase(false)]
    public void SIGTERM_reports_the_usage_or_keeps_it_and_leaves_nothing_behind(bool answered)
    {
        string before = HostState();
        Daemon upf = StartUpf(io);
        ControlPlane cp = Associate(Ran, Peer, UpAddress);
        cp.Establish(Session);
        Socket gnb = Bind(Ran, Peer, 2152);
        Bind(Internet, Server, 7000).SendTo(new byte[72], UeEndpoint);
        Receive(gnb);

        upf.Signal("TERM");
        if (answered)
            cp.Await(MessageType.AssociationUpdateRequest);

        Assert.That(upf.AwaitExit(), Is.Zero);
        Assert.That(answered
            ? $"{cp.Reports.Single().Trigger} {cp.Usage}"
            : File.ReadAllLines(Scratch("undelivered.jsonl")).Single(),
            Does.Contain(answered ? "Tebur (0, 100)" : "\"downlink_bytes\":100"));
        Assert.That((File.Exists(Scratch("undelivered.jsonl")), HostState()), Is.EqualTo((!answered, before)));
    }

    [Test]
    public void After_a_kill_no_program_or_device_is_left_and_it_starts_again()
    {
        Daemon upf = StartUpf(io);
        upf.Signal("KILL");
        upf.AwaitExit();

        // io_uring lets go of a device a moment after its process has ended.
        Assert.That(() => Upf.Ip("link show"), Does.Not.Contain("xdp").And.Not.Contain("upfcups").After(10_000, 50));
        StartUpf(io);
    }

    [Test]
    public void Missing_privileges_and_a_wrong_address_give_one_line()
    {
        Tool.Require("setpriv");
        string[] run = ["run", "--io", io, "--access", "access", "--core", "core", "--ue-pool", "10.45.0.0/16", "--address"];
        Outcome unprivileged = Tool.Run(Upf, "setpriv",
            ["--bounding-set=-all", "--inh-caps=-all", Tool.Program, .. run, UpAddress]);
        Outcome misaddressed = Tool.Run(Upf, Tool.Program, [.. run, "198.18.9.9"]);

        Assert.That((unprivileged.ExitCode, misaddressed.ExitCode), Is.EqualTo((2, 2)));
        Assert.That(unprivileged.ErrorLines.Single(), Does.Contain("root"));
        Assert.That(misaddressed.ErrorLines.Single(), Does.Contain("198.18.9.9"));
    }

    private string HostState() => Regex.Replace(Upf.Ip("link show", "rule show", "route show"), @"state \w+", "");
}
