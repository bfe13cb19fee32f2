using UpfCups.Charging.Policy;
using UpfCups.Hosting.Captures;
using UpfCups.Hosting.Replay;
using UpfCups.Ports.CaptureFiles;

namespace UpfCups.Hosting.Tests;

/// <summary>How replay reads a capture.</summary>
public class ReplayTests
{
    private const PfcpInterface Access = PfcpInterface.Access;
    private const PfcpInterface Core = PfcpInterface.Core;
    private const double TenYears = 3650 * 86400;
    private const string Pgw = "198.18.2.7";

    private List<(double At, byte[] Packet)> sent;

    private static Ie[] Counted(params Ie[] urr) =>
        [.. Flow(1, [1]), .. Fars(), urr is [Ie given] ? given : CreateUrr(1, Volum, "")];

    private static Capture OneSession(params Ie[] urr) => new Capture().Associate().Establish(0, 1, Counted(urr));

    private static byte[] Uplink(int size, int tag = 0) => Wire.GPdu(Wire.User(true, size, tag: tag));

    private static byte[] SentDownlink(byte[] user) => Wire.GPdu(user, DownlinkTeid, from: UpAddress, to: Gnb);

    private static string[] Usage(ReplayResult result) =>
        [.. result.Sessions.SelectMany(session => session.Urrs.Values).Select(urr => $"{urr.UplinkBytes}/{urr.DownlinkBytes}")];

    [Test]
    public async Task Timers_fire_at_their_own_instants_the_clock_never_runs_back_and_open_sessions_close()
    {
        ReplayResult result = await Replay(OneSession(CreateUrr(1, Volum, "PERIO", Ie.Number(IeType.MeasurementPeriod, 10)))
            .Add(25, Uplink(100)).Add(5, Uplink(200)));

        Assert.That(result.FirstReports.Select(each => Rig.Describe(each.Record.Report, (each.Record.Time - Start) / 1e9)),
            Is.EqualTo(new[] { "1 PERIO 0/0 @10", "1 PERIO 0/0 @20", "1 TERMR 300/0 @25" }));
        Assert.That(sent.Select(packet => packet.At), Is.EqualTo(new[] { 0, 0, 10, 20, 25, 25, 25 }),
            "and no report is sent twice");
        Assert.That(result.Sessions[0].OpenAtEnd);
    }

    [Test]
    public async Task A_response_megabytes_later_still_teaches_the_SEID_TEID_and_UE_address()
    {
        Capture capture = new Capture().Establish(0, 0xABC,
            [CreatePdr(1, Pdi(Access, FTeid.Chosen().ToIe(), Raw(93, "10")), FarId(1), UrrId(1)),
                CreatePdr(2, Pdi(Core, Raw(93, "14")), FarId(2), UrrId(1)), .. Fars(), CreateUrr(1, Volum, "")],
            Ie.Group(IeType.CreatedPdr, PdrId(1), Tunnel(0x777, "198.18.9.9"), UeAddress(Ue)));
        capture.Frames.InsertRange(1, Enumerable.Repeat(new Capture.Frame(0,
            Capture.InEthernet(Wire.Datagram("192.0.2.1", 1, "192.0.2.2", 1, new byte[60000])), 0, 99), 200));
        capture.Add(1, Wire.GPdu(Wire.User(true, 100), 0x777, to: "198.18.9.9")).Add(1, Wire.User(false, 200))
            .Request(2, MessageType.SessionDeletionRequest, 0xABC);

        ReplayResult result = await Replay(capture);

        Assert.That((Usage(result).Single(), result.PfcpRefused, result.Sessions[0].OpenAtEnd),
            Is.EqualTo(("100/200", 0L, false)));
        Assert.That(Wire.Untunnel(sent[^2].Packet).From, Is.EqualTo("198.18.9.9"));
    }

    [Test]
    public async Task Traffic_and_requests_of_older_sessions_are_named_as_such()
    {
        ReplayResult result = await Replay(new Capture().Add(0, Wire.GPdu(Wire.User(true, 300), 5)).Establish(1, 1, Counted())
            .Add(2, Uplink(100))
            .Request(3, MessageType.SessionDeletionRequest, 9).Reply(3, MessageType.SessionDeletionResponse, 9,
            Ie.Of(Cause.RequestAccepted)));

        Assert.That((Usage(result).Single(), result.Dropped["session_before_capture"], result.OctetsBeforeCapture),
            Is.EqualTo(("100/0", 1L, 300L)));
        Assert.That((result.Skipped["request_for_session_before_capture"], result.PfcpRefused), Is.EqualTo((1L, 0L)));
    }

    [Test]
    public async Task After_a_captured_release_there_is_no_association_and_no_usage_is_lost()
    {
        ReplayResult result = await Replay(OneSession().Add(1, Uplink(100))
            .Request(2, MessageType.AssociationReleaseRequest, 0, Node()).Add(3, Uplink(200)).Add(3, Wire.User(false, 200))
            .Request(4, MessageType.SessionEstablishmentRequest, 0, [Node(), CpFSeid(2), .. Counted()]));

        Assert.That((Usage(result).Single(), result.PfcpRefused), Is.EqualTo(("100/0", 1L)));
        Assert.That(result.Dropped,
            Is.EqualTo(new Dictionary<string, long> { ["unknown_teid"] = 1, ["unknown_ue_address"] = 1 }));
    }

    [TestCase(null, new[] { "100/200", "100/200" })]
    [TestCase(Pgw, new[] { "100/200" })]
    public async Task Each_UP_function_gets_its_engine_and_one_G_PDU_can_serve_two(string? only, string[] usage)
    {
        Capture capture = new Capture().Establish(0, 1,
            [CreatePdr(1, Pdi(Access, Tunnel()), FarId(1), UrrId(1)), CreatePdr(2, Pdi(Core, Tunnel(0x101)), FarId(2), UrrId(1)),
            ForwardTo(1, Core, OuterHeader(7, Pgw)), Fars()[1], CreateUrr(1, Volum, "")]);
        capture.Up = Pgw;
        capture.Establish(0, 1, [CreatePdr(1, Pdi(Access, Tunnel(7, Pgw)), FarId(1), UrrId(1)),
            CreatePdr(2, Pdi(Core, UeAddress(Ue)), FarId(2), UrrId(1)),
                Fars()[0], ForwardTo(2, Access, OuterHeader(0x101, UpAddress)), CreateUrr(1, Volum, "")])
            .Add(1, Uplink(100)).Add(1, Wire.GPdu(Wire.User(true, 100), 7, from: UpAddress, to: Pgw))
            .Add(2, Wire.GPdu(Wire.User(false, 200), 0x101, from: Pgw)).Add(2, SentDownlink(Wire.User(false, 200)));

        ReplayResult result = await Replay(capture, only);

        Assert.That(Usage(result), Is.EqualTo(usage));
        Assert.That((result.RebuiltDownlink, result.Dropped.Count), Is.EqualTo((1L, 0)));
    }

    [TestCase("none", 2)]
    [TestCase("before", 0)]
    [TestCase("after", 2)]
    public async Task Downlink_counts_once_wherever_the_core_side_was_captured(string where, int rebuilt)
    {
        byte[][] plain = [Wire.User(false, 100), Wire.User(false, 200)];
        byte[][] tunnelled =
            [.. plain.Select(packet => SentDownlink(Wire.WithHeaderChecksum([.. packet[..8], 63, .. packet[9..]])))];
        Capture capture = OneSession().Add(1, Uplink(400)).Add(1, Wire.User(true, 400));
        foreach (byte[] packet in where switch
        {
            "none" => tunnelled,
            "before" => [.. plain, .. tunnelled],
            _ => [.. tunnelled, .. plain]
        })
        {
            capture.Add(2, packet);
        }

        ReplayResult result = await Replay(capture);

        Assert.That((Usage(result).Single(), result.RebuiltDownlink, result.Forwarded),
            Is.EqualTo(("400/300", (long)rebuilt, 3L)));
    }

    [Test]
    public async Task A_flow_whose_core_side_is_missing_is_rebuilt_beside_one_that_a_NIC_merged()
    {
        ReplayResult result = await Replay(OneSession().Add(1, Wire.User(false, 2028))
            .Add(1, SentDownlink(Wire.User(false, 1028, tag: 1))).Add(1, SentDownlink(Wire.User(false, 1028, tag: 2)))
            .Add(2, SentDownlink(Wire.User(false, 100, OtherServer))));
        Assert.That((Usage(result).Single(), result.RebuiltDownlink), Is.EqualTo(("0/2128", 1L)));
    }

    [Test]
    public async Task A_packet_between_two_UEs_counts_once_for_each_though_the_capture_shows_it_three_times()
    {
        byte[] user = Wire.User(true, 100, "10.45.0.9");
        ReplayResult result = await Replay(OneSession()
            .Establish(0, 2, [CreatePdr(1, Pdi(Core, UeAddress("10.45.0.9")), FarId(1), UrrId(1)),
            ForwardTo(1, Access, OuterHeader(9)), CreateUrr(1, Volum, "")])
            .Add(1, Wire.GPdu(user)).Add(1, user).Add(1, Wire.GPdu(user, 9, from: UpAddress, to: Gnb)));
        Assert.That(Usage(result), Is.EqualTo(new[] { "100/0", "0/100" }));
    }

    [TestCase(new[] { 0, 1 }, 100)]
    [TestCase(new[] { 0, 0 }, 200)]
    [TestCase(new[] { 0, 1, 0, 1, 2, 2 }, 200)]
    [TestCase(new[] { 0, 1, 1, 1 }, 300)]
    public async Task A_packet_counts_as_often_as_any_one_interface_saw_it(int[] links, int octets)
    {
        Capture capture = OneSession();
        Array.ForEach(links, link => capture.Add(1, Uplink(100), link));
        Assert.That(Usage(await Replay(capture)), Is.EqualTo(new[] { $"{octets}/0" }));
    }

    [Test]
    public async Task A_packet_cut_by_the_snap_length_counts_whole_and_one_that_is_short_on_the_wire_is_malformed()
    {
        ReplayResult result =
            await Replay(OneSession().Add(1, Uplink(1400), snapLength: 96).Add(1, Wire.User(false, 1300), snapLength: 96)
            .Add(1, SentDownlink(Wire.User(false, 1300)), snapLength: 80)
            .Add(2, Uplink(1400)[..900]).Add(2, Wire.GPdu([0x45, 0, 0])));

        Assert.That((Usage(result).Single(), result.Dropped["malformed"]), Is.EqualTo(("1400/1300", 2L)));
        Assert.That(sent[2].Packet, Has.Length.EqualTo(96 - 14 - 36), "what was not captured is not made up");
    }

    [Test]
    public async Task A_fragmented_request_over_IPv6_and_a_fragmented_G_PDU_are_put_together()
    {
        var capture = new Capture { Cp = "2001:db8:1::2", Up = UpAddress6 };
        byte[] request = capture.RequestPacket(MessageType.SessionEstablishmentRequest, 0,
            [Node(), CpFSeid(1), .. Counted(), Raw(0x8001, new string('0', 5000))]);
        foreach (byte[] fragment in Wire.Fragments(request, 1200).Reverse().Concat(Wire.Fragments(Uplink(1500), 1000))
            .Concat(Wire.Fragments(Wire.User(false, 1500), 1000)))
        {
            capture.Add(1, fragment);
        }

        Assert.That(Usage(await Replay(capture)), Is.EqualTo(new[] { "1500/1520" }));
    }

    [Test]
    public async Task A_retransmitted_establishment_is_one_session_and_a_reused_SEID_is_another()
    {
        Capture capture = OneSession().Add(1, Uplink(100));
        capture.Frames.AddRange([.. capture.Frames[1..3].Select(frame => frame with { At = 3 })]);
        Assert.That(Usage(await Replay(capture.Add(4, Uplink(200)).Establish(99, 1, Counted()).Add(100, Uplink(400)))),
            Is.EqualTo(new[] { "300/0", "400/0" }));
    }

    [Test]
    public async Task An_establishment_that_the_recorded_UP_function_accepted_shows_an_association()
    {
        Capture capture = new Capture().Associate().Request(1, MessageType.AssociationReleaseRequest, 0, Node());
        Assert.That(Usage(await Replay(capture.Establish(5, 1, Counted()).Add(6, Uplink(100)))), Is.EqualTo(new[] { "100/0" }));
    }

    [Test]
    public async Task A_session_that_the_recorded_UP_function_refused_leaves_its_TEID_to_the_next_try()
    {
        Capture capture = new Capture().Request(1, MessageType.SessionEstablishmentRequest, 0, [Node(), CpFSeid(1), .. Counted()])
            .Reply(1, MessageType.SessionEstablishmentResponse, 1, Ie.Of(Cause.NoResourcesAvailable))
            .Establish(2, 2, Counted()).Add(3, Uplink(100));
        Assert.That(Usage(await Replay(capture)), Is.EqualTo(new[] { "0/0", "100/0" }));
    }

    [Test]
    public async Task A_UE_address_in_two_networks_is_charged_to_the_session_whose_tunnel_the_packet_left_in()
    {
        var capture = new Capture();
        foreach (uint i in new uint[] { 1, 2 })
        {
            capture.Establish(0, i, [CreatePdr(2, Pdi(Core, UeAddress(Ue), Raw(22, $"6{i}")), FarId(2), UrrId(1)),
                ForwardTo(2, Access, OuterHeader(i)), CreateUrr(1, Volum, "")]);
        }

        capture.Add(1, Wire.User(false, 100)).Add(1, Wire.GPdu(Wire.User(false, 100), 2, from: UpAddress, to: Gnb));
        Assert.That(Usage(await Replay(capture)), Is.EqualTo(new[] { "0/0", "0/100" }));
    }

    [Test]
    public async Task A_buffered_packet_counts_once_however_much_other_traffic_passes_while_it_waits()
    {
        const string Other = "10.45.9.9";
        Capture capture = OneSession()
            .Establish(0, 2, [CreatePdr(2, Pdi(Core, UeAddress(Other)), FarId(2)), CreateFar(2, "DROP")])
            .Request(1, MessageType.SessionModificationRequest, 1, UpdateFar(2, Action("BUFF"))).Add(2, Wire.User(false, 1000));
        for (int i = 0; i < 140_000; i++)
            capture.Add(3, Wire.Datagram(Server, 1 + (i >> 10), Other, 1 + (i & 1023), []));
        capture.Request(5, MessageType.SessionModificationRequest, 1, UpdateFar(2, Action("FORW")))
            .Add(5, SentDownlink(Wire.User(false, 1000)));
        Assert.That(Usage(await Replay(capture)), Is.EqualTo(new[] { "0/1000" }));
    }

    [Test]
    public async Task A_jump_of_ten_years_ends_after_100_000_reports_and_loses_no_usage()
    {
        ReplayResult result = await Replay(OneSession(CreateUrr(1, Volum, "PERIO", Ie.Number(IeType.MeasurementPeriod, 1)))
            .Add(0, Uplink(100)).Add(TenYears, Uplink(200)).Add(TenYears + 2.5, Uplink(400)));

        Assert.That((Usage(result).Single(), result.ReportsByTrigger["PERIO"], sent[^1].At),
            Is.EqualTo(("700/0", 100_002L, 100_002.5)));
        Assert.That(result.Warnings.Keys.Single(), Does.Contain("jumps by 315,360,000 s").And.Contain("315,260,000 s early"));
    }

    [Test]
    public async Task A_jump_in_which_little_happens_keeps_the_capture_s_times()
    {
        ReplayResult result = await Replay(OneSession().Add(TenYears, Uplink(200)));
        Assert.That((sent[^1].At, result.Warnings.Count), Is.EqualTo((TenYears, 0)));
    }

    [Test]
    public async Task A_jump_ends_under_a_policy_too()
    {
        var policy = new ChargingPolicy([new Subscriber { Address = Addresses(Ue) }])
        {
            Rules = [new PccRule("all", 0) { ChargingKey = 1 }],
            ContainerSeconds = 1,
        };
        byte[] file = new Capture().Add(0, Wire.User(true, 100)).Add(TenYears, Wire.User(false, 200)).ToPcap();
        ReplayResult result = await CaptureReplay.RunAsync(new MemoryStream(file), new ReplayOptions { Policy = policy });
        Assert.That((Usage(result).Single(), result.ReportsByTrigger["PERIO"]), Is.EqualTo(("100/200", 100_000L)));
    }

    [Test]
    public async Task Frames_of_a_link_type_that_is_of_no_use_are_counted_under_its_number()
    {
        byte[] file = new Capture().Add(0, Uplink(100)).Add(1, Uplink(100)).ToPcap();
        file[20] = 105;
        ReplayResult result = await CaptureReplay.RunAsync(new MemoryStream(file), new ReplayOptions());
        Assert.That(result.Skipped, Is.EqualTo(new Dictionary<string, long> { ["link_type_105"] = 2 }));
    }

    [Test]
    public void A_fingerprint_is_kept_for_65_536_others_and_gone_after_twice_that()
    {
        var recent = new FingerprintCache<int>(Nanos.Second);
        for (int i = 1; i <= 3 << 16; i++)
            recent.At(KeyOf(i), 0) = i;
        Assert.That(Enumerable.Range((2 << 16) + 1, 1 << 16).All(i => recent.At(KeyOf(i), 0) == i));
        Assert.That(Enumerable.Range(1, 1 << 16).All(i => recent.At(KeyOf(i), 0) == 0));

        static ulong KeyOf(int i) => Fingerprint.Mix((ulong)i, 0);
    }

    [Test]
    public void A_fingerprint_covers_every_bit_but_those_that_a_router_changes([Values] bool isV6, [Values(48, 61, 128)] int size)
    {
        byte[] packet = Wire.User(true, size, isV6 ? Server6 : Server);
        IEnumerable<int> ignored = Enumerable.Range(4, (8 * size) - 4).Where(bit =>
        {
            byte[] changed = [.. packet];
            changed[bit / 8] ^= (byte)(0x80 >> (bit % 8));
            return Fingerprint.OfPacket(changed) == Fingerprint.OfPacket(packet);
        });

        // Traffic Class and Hop Limit (RFC 8200); ToS, TTL and header checksum (RFC 791).
        int[] octets = isV6 ? [4, 56] : [8, 64, 80, 88];
        Assert.That(ignored, Is.EqualTo(octets.SelectMany(first => Enumerable.Range(first, 8))));
    }

    [Test]
    public void Nothing_is_allocated_for_a_packet()
    {
        using var replay = new CaptureReplay(new ReplayOptions());
        OneSession().Frames.ForEach(frame => Take(frame.Bytes, 1));
        byte[][] frames = [.. new[] { Uplink(1400), SentDownlink(Wire.User(false, 1400)), Uplink(100)[..50] }
            .Select(Capture.InEthernet)];
        long before = 0;
        for (int i = 0; i < 30_000; i++)
        {
            before = i == 20_000 ? GC.GetAllocatedBytesForCurrentThread() : before;
            foreach (byte[] frame in frames)
                Take(frame, 1);
            Take(frames[0], 105);
        }

        Assert.That(GC.GetAllocatedBytesForCurrentThread() - before, Is.LessThan(10_000), "under an octet for each packet");

        void Take(byte[] bytes, int link) => replay.Take(new CapturedFrame { Time = Start, LinkType = link, Bytes = bytes });
    }

    [Test]
    public void A_UP_function_that_is_not_in_the_capture_is_an_error() =>
        Assert.That(() => Replay(OneSession(), only: "192.0.2.77"), Throws.TypeOf<InputException>());

    private async Task<ReplayResult> Replay(Capture capture, string only = null)
    {
        using var output = new MemoryStream();
        ReplayResult result = await CaptureReplay.RunAsync(new MemoryStream(capture.ToPcapng()),
            new ReplayOptions { Sent = output, UpFunction = only is null ? null : Ip(only) });
        sent = Capture.Read(output.ToArray());
        return result;
    }
}
