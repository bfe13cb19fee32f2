using System.Buffers.Binary;
using System.Net;
using System.Net.Sockets;

namespace UpfCups.EndToEnd.Tests.Live;

/// <summary>
/// Real programs across the tunnel, with the interfaces' default offloads. A second instance is the base station's end.
/// </summary>
[TestFixture("tun")]
[TestFixture("pcap")]
[TestFixture("xdp")]
public class RealTrafficTests(string io) : LiveFixture
{
    private static readonly byte[] Download = [.. Enumerable.Range(0, 2_000_000).Select(i => (byte)(i % 251))];

    private Socket wire;
    private ControlPlane cp;

    [TearDown]
    public void CloseSockets()
    {
        wire?.Dispose();
        cp?.Dispose();
    }

    [TestCase(Ue, Server, Peer, UpAddress)]
    [TestCase(Ue6, Server6, "2001:db8:1::2", UpAddress6)]
    public void Ping_curl_and_iperf3_cross_and_the_usage_is_what_was_on_the_wire(string ue, string server, string gnb, string n3)
    {
        Tool.Require("ping", "curl", "iperf3");
        Connect(gnb, n3, CreateUrr(1, Volum, "VOLTH", VolumeThreshold(1_000_000)));
        Own(new Daemon(Internet.StartProcess(Tool.StartInfo("iperf3", "--server", "--bind", server, "--forceflush")),
            "listening"));

        Succeeds("ping", "-c", "3", "-i", "0.01", "-w", "20", "-I", ue, server);
        Assert.That(Curl(ue, server, seconds: 60).ExitCode, Is.Zero);
        Assert.That(File.ReadAllBytes(Scratch("download")).SequenceEqual(Download), "the download is intact");
        Succeeds("iperf3", "--client", server, "--bind", ue, "--bytes", "2M", "--bitrate", "100M");

        (ulong Uplink, ulong Downlink) usage = FinalUsage(ue);
        Assert.That(usage, Is.EqualTo(UserOctetsOnTheWire()));
        Assert.That((usage.Uplink > 1_000_000, usage.Downlink > 2_000_000), Is.EqualTo((true, true)));
    }

    [Test]
    public void A_download_stops_at_its_quota()
    {
        Tool.Require("curl");
        Connect(Peer, UpAddress, CreateUrr(1, Volum, "VOLQU", VolumeQuota(null, null, 300_000)));

        Assert.That(Curl(Ue, Server, seconds: 2).ExitCode, Is.EqualTo(28), "curl's time is up");

        cp.Await(MessageType.SessionReportRequest);
        Assert.That(FinalUsage(Ue).Downlink, Is.EqualTo(UserOctetsOnTheWire().Downlink).And.InRange(300_000 - 1500, 300_000));
    }

    private void Connect(string gnb, string n3, Ie urr)
    {
        Ran.Ip($"address add {Ue} dev lo", $"address add {Ue6} dev lo");

        // ETH_P_ALL, in network byte order.
        wire = WithLargeBuffer(Ran.Run(() => new Socket(AddressFamily.Packet, SocketType.Raw, (ProtocolType)0x0300)));
        StartUpf(io);
        cp = Associate(Ran, Peer, UpAddress);
        cp.Establish([.. Flow(1, [1], 1, default, QerId(1)), Fars()[0],
            ForwardTo(2, PfcpInterface.Access, OuterHeader(DownlinkTeid, gnb)), CreateQer(1, Gates(), Qfi(9)), urr]);

        // To the base station's instance, the servers are the UEs.
        File.WriteAllText(Scratch("gnb.yaml"), $"gtpu-address: {gnb}\nue-pool: [203.0.113.0/24, '2001:db8:ffff::/48']");
        Start(Ran, "--config", Scratch("gnb.yaml"));
        Associate(Ran, "127.0.0.2", "127.0.0.1").Establish(
            CreatePdr(1, Pdi(PfcpInterface.Access, Tunnel(DownlinkTeid, gnb)), FarId(1)),
                CreatePdr(2, Pdi(PfcpInterface.Core, UeAddress(Server, Server6)), FarId(2)),
            Fars()[0], ForwardTo(2, PfcpInterface.Access, OuterHeader(UplinkTeid, n3)));
    }

    private void Succeeds(string program, params string[] arguments)
    {
        Outcome outcome = Tool.Run(Ran, program, arguments);
        Assert.That(outcome.ExitCode, Is.Zero, outcome.Output + outcome.Error);
    }

    private Outcome Curl(string ue, string server, int seconds)
    {
        Socket listener = Own(Internet.Run(() => new Socket(Ip(server).AddressFamily, SocketType.Stream, ProtocolType.Tcp)));
        listener.Bind(new IPEndPoint(Ip(server), 80));
        listener.Listen();
        _ = Task.Run(async () =>
        {
            using Socket client = await listener.AcceptAsync();
            await client.ReceiveAsync(new byte[4096]);
            await client.SendAsync((byte[])[.. System.Text.Encoding.ASCII.GetBytes(
                $"HTTP/1.0 200 OK\r\nContent-Length: {Download.Length}\r\n\r\n"), .. Download]);
        });
        return Tool.Run(Ran, "curl", ["--disable", "--silent", "--noproxy", "*", "--max-time", $"{seconds}", "--interface", ue,
            "--output", Scratch("download"),
            $"http://{listener.LocalEndPoint}/"]);
    }

    /// <summary>The UE goes silent first, so that no packet is on its way when the session ends.</summary>
    private (ulong Uplink, ulong Downlink) FinalUsage(string ue)
    {
        Ran.Ip($"address del {ue}/{(ue.Contains(':') ? 128 : 32)} dev lo");
        Thread.Sleep(300);
        cp.Delete();
        Thread.Sleep(100);
        return cp.Usage;
    }

    /// <summary>From every frame on the access link. A frame that a sender offloaded holds several G-PDUs.</summary>
    private (ulong Uplink, ulong Downlink) UserOctetsOnTheWire()
    {
        (ulong uplink, ulong downlink) = (0, 0);
        while (wire.Poll(0, SelectMode.SelectRead))
        {
            byte[] frame = Receive(wire);
            int udp = frame switch
            {
                [2, _, _, _, _, _, 2, _, _, _, _, _, 8, 0, _, _, _, _, _, _, _, _, _, 17, ..] => 34,
                [2, _, _, _, _, _, 2, _, _, _, _, _, 0x86, 0xDD, _, _, _, _, _, _, 17, ..] => 54,
                _ => 0,
            };
            for (int at = udp + 8; udp > 0 && Field(udp + 2) == 2152 && at < frame.Length; at += 8 + Field(at + 2))
            {
                if (frame[at + 1] == 255)
                {
                    (Field(at + 6) == UplinkTeid
                        ? ref uplink
                        : ref downlink) += (ulong)(Field(at + 2) - (frame[at] == 0x34 ? 8 : 0));
                }
            }

            int Field(int at) => BinaryPrimitives.ReadUInt16BigEndian(frame.AsSpan(at));
        }

        return (uplink, downlink);
    }
}
