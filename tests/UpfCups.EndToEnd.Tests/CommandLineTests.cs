namespace UpfCups.EndToEnd.Tests;

[Parallelizable]
public class CommandLineTests : ScratchFixture
{
    private static byte[] Example => File.ReadAllBytes(ExampleTests.Quotas);

    [TestCase("", "see 'upfcups --help'")]
    [TestCase("replay", "see 'upfcups replay --help'")]
    [TestCase("replay a.pcap --frob", "'--frob' is not understood")]
    [TestCase("replay a.pcap --reports --json", "--reports needs a value, and --json is not one")]
    [TestCase("replay missing.pcap", "cannot read missing.pcap: no such file")]
    [TestCase("audit .", "it is a folder")]
    [TestCase("replay a.pcap --upf 10.1", "--upf: '10.1' is not an IP address")]
    [TestCase("run --io xpd", "--io: 'xpd' is not one of tun, pcap, xdp")]
    [TestCase("run --io xdp", "needs --access and --core")]
    [TestCase("cp --policy p.yaml --upf 127.0.0.7 --log-format xml", "--log-format: 'xml' is not one of text, json")]
    [TestCase("run --check --ue-pool 10.45.0.0", "--ue-pool: '10.45.0.0' is not a prefix")]
    [TestCase("run --check --config missing.yaml", "cannot read missing.yaml")]
    [TestCase("bench --sessions 0", "--sessions: 0 is not from 1")]
    [TestCase("bench --subscribers 99", "--subscribers: 99 is not from 100")]
    [TestCase("bench --sessions many", "many")]
    public void Bad_usage_gives_one_line_and_exit_2(string arguments, string message)
    {
        Outcome outcome = Tool.Upfcups(arguments.Split(' ', StringSplitOptions.RemoveEmptyEntries));
        Assert.That((outcome.ExitCode, outcome.Output), Is.EqualTo((2, "")));
        Assert.That(outcome.ErrorLines.Single(), Does.StartWith("upfcups: ").And.Contain(message));
    }

    [Test]
    public void A_foreign_file_gives_one_line_and_leaves_an_earlier_output_intact()
    {
        Outcome outcome = Tool.Upfcups("replay", Scratch("a.pdf", "%PDF-1.7"u8.ToArray()), "--write",
            Scratch("out.pcap", [1, 2]));

        Assert.That((outcome.ExitCode, outcome.ErrorLines.Single()),
            Is.EqualTo((2, $"upfcups: {Scratch("a.pdf")}: not a pcap or pcapng capture")));
        Assert.That(File.ReadAllBytes(Scratch("out.pcap")), Is.EqualTo(new byte[] { 1, 2 }));
        Assert.That(Directory.GetFiles(Scratch("")), Has.Length.EqualTo(2));
    }

    [Test]
    public void A_truncated_file_gives_one_line_and_what_was_readable()
    {
        Outcome outcome = Tool.Run(null, Tool.Program, ["replay", "-", "--json"], Example[..^5]);

        Assert.That(outcome.ErrorLines.Single(), Does.Contain("standard input: truncated").And.Contain("29 packets"));
        Assert.That((outcome.ExitCode, outcome.Json.GetProperty("forwarded").GetInt32(),
            outcome.Json.GetProperty("reports").GetInt32()), Is.EqualTo((0, 17, 5)));
    }

    [Test]
    public void An_output_never_replaces_the_input()
    {
        Outcome outcome = Tool.Upfcups("replay", Scratch("in.pcap", Example), "--reports",
            Path.Combine(Scratch(""), ".", "in.pcap"));
        Assert.That((outcome.ExitCode, outcome.ErrorLines.Length), Is.EqualTo((2, 1)));
        Assert.That(File.ReadAllBytes(Scratch("in.pcap")), Is.EqualTo(Example));
    }

    [Test]
    public void The_benchmark_allocates_nothing_per_packet()
    {
        Outcome outcome = Tool.Upfcups("bench", "--sessions", "100", "--subscribers", "100", "--json");
        Assert.That(outcome.Json.GetProperty("allocated_bytes_per_packet").GetDouble(), Is.Zero, outcome.Error);
        Assert.That(outcome.Json.EnumerateObject().Select(field => field.Name),
            Is.SupersetOf(new[] { "packets_per_second", "baseline_packets_per_second", "bytes_per_session",
                "establishments_per_second" }));
    }

    [Test]
    public void The_operators_load_can_be_measured_alone()
    {
        Outcome outcome = Tool.Upfcups("bench", "--operator-only", "--subscribers", "150", "--json");
        Assert.That(outcome.Json.GetProperty("operator").GetProperty("sessions").GetInt32(), Is.EqualTo(150), outcome.Error);
        Assert.That(outcome.Json.GetProperty("baseline_packets_per_second").GetRawText(), Is.EqualTo("null"));
    }

    [Test]
    public void Tshark_decodes_every_kind_of_message_and_packet_that_is_sent()
    {
        using var rig = new Rig(options => options with
        {
            HeartbeatInterval = 20 * Nanos.Second,
            EchoInterval = 5 * Nanos.Second,
            CpFunctions = [new(Ip(UpAddress), new(Ip("198.18.1.9"), 8805))],
            Networks = [new([],
                [new(System.Net.IPNetwork.Parse("10.45.0.0/16")), new(System.Net.IPNetwork.Parse("2001:db8:cafe::/48"))])],
        }, cpFeatures: "LOAD EPFAR");
        rig.Establish([.. Flow(1, [1], 1, default, QerId(1)), .. Fars(), CreateQer(1, Gates(), Qfi(9), Raw(123, "01")),
            Raw(65, "01 c6120102 0007 01"),
            CreatePdr(3, Pdi(PfcpInterface.Access, FTeid.Chosen(v4: false, v6: true).ToIe(), Raw(93, "30")), FarId(1)),
                Ie.Number(IeType.UserPlaneInactivityTimer, 9),
            CreateUrr(1, Volum | Durat | MeasurementMethod.Event, "VOLTH START", VolumeThreshold(150), Information("MBQE MNOP"),
                Ie.Time(IeType.MonitoringTime, At(1)))]);
        rig.ReceiveBatch(Wire.User(false, 100, port: 9), Wire.GPdu(Wire.User(true, 100), 9),
            Wire.Datagram(Gnb, 2152, UpAddress, 2152, Wire.GtpuMessage(1, 0, [], sequence: 1)),
            Wire.Datagram(Gnb, 2152, UpAddress, 2152,
                Wire.GtpuMessage(26, 0, Convert.FromHexString("1000000200850004c6120103"), sequence: 0)));
        rig.At(2).Modify(QueryUrr(1), Ie.Number(IeType.QueryUrrReference, 1),
            UpdateFar(2, UpdateForwarding(OuterHeader(1, Gnb6), ModificationFlags("SNDEM"))));
        rig.Down(101, Server6, 9);
        rig.Modify(UpdateFar(2, Action("BUFF NOCP")));
        rig.Down(100);
        rig.TryModify(RemovePdr(9));
        rig.TryEstablish();
        rig.At(30).Request(MessageType.HeartbeatRequest, 0, Recovery());
        rig.Delete();
        rig.Request(MessageType.SessionSetDeletionRequest, 0, Node());
        rig.Request(MessageType.AssociationUpdateRequest, 0, Node(), Raw(162, "01"));
        rig.Request(MessageType.AssociationReleaseRequest, 0, Node());
        var capture = new Capture();
        rig.Pfcp.ForEach(sent =>
            capture.Add(0, Udp.Build(new(Net(UpAddress6), 8805), new(Net(Gnb6), 8805), sent.Message.Octets.Span)));
        rig.Left.ForEach(packet => capture.Add(0, packet));
        string file = Scratch("sent.pcap", capture.ToPcap());

        Assert.That(Tool.FaultyFrames(file), Is.Empty);
        Assert.That(Tool.Tshark(file, "frame", "pfcp.msg_type", "gtp.message").Select(line => line.Trim()).Distinct(),
            Is.EquivalentTo("1 2 5 6 7 8 10 12 15 51 53 55 56 0x01 0x02 0x1a 0xfe 0xff".Split(' ')));
        Assert.That(Tool.Tshark(file, "pfcp.query_urr_reference == 1", "pfcp.volume_measurement.dlvol"),
            Is.EqualTo(new[] { "100,100,0,0" }));
    }
}
