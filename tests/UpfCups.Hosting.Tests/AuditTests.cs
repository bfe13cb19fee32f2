using UpfCups.Hosting.Audit;

namespace UpfCups.Hosting.Tests;

public class AuditTests : AuditFixture
{
    [TestCase(300, 400, Finding.Agreement, null)]
    [TestCase(372, 436, Finding.Difference, "outer headers included (IP, UDP and GTP-U)")]
    [TestCase(372, 400, Finding.Difference, "outer headers included (IP, UDP and GTP-U)")]
    [TestCase(260, 380, Finding.Difference, "IP headers left out")]
    [TestCase(244, 372, Finding.Difference, "IP and transport headers left out")]
    [TestCase(301, 400, Finding.Difference, null)]
    [TestCase(100, 400, Finding.Difference, null)]
    public async Task A_difference_of_one_byte_shows_and_a_convention_is_named(int uplink, int downlink, Finding finding,
        string? explanation)
    {
        Up(1, 100);
        Down(2, 400);
        Up(3, 200);
        Delete(4, uplink, downlink);

        UrrAudit urr = await Audit();

        Assert.That((urr.Finding, urr.Explanation, urr.Seen, urr.Difference),
            Is.EqualTo((finding, explanation, new Bytes(300, 400), (Bytes?)new Bytes(uplink - 300, downlink - 400))));
    }

    [Test]
    public async Task A_packet_on_the_other_side_of_a_boundary_and_a_retransmitted_report_are_no_difference()
    {
        Up(9.999, 100);
        Report(10, 0, 0);
        Capture.Frames.Add(Capture.Frames[^1] with { At = 13 });
        Up(15, 200);
        Up(19.999, 400);
        Report(20, 300, 0);
        Up(25, 800);

        UrrAudit urr = await Audit();

        Assert.That((urr.Finding, urr.Seen, urr.Unreported), Is.EqualTo((Finding.Agreement, new Bytes(300, 0), 1200L)));
    }

    [Test]
    public async Task A_charge_for_a_packet_that_did_not_leave_is_a_difference()
    {
        Capture.Add(1, Wire.User(false, 100)).Add(1, Wire.GPdu(Wire.User(false, 100), DownlinkTeid, from: UpAddress, to: Gnb))
            .Add(2, Wire.User(false, 200));
        Delete(4, 0, 300);
        UrrAudit urr = await Audit();
        Assert.That((urr.Finding, urr.Difference?.Downlink, urr.Explanation),
            Is.EqualTo((Finding.Difference, (long?)200, "packets that it did not forward are included")));
    }

    [Test]
    public async Task Uplink_that_a_quota_stopped_is_no_difference_though_the_core_side_is_unseen()
    {
        Establish(CreateUrr(1, Volum, "VOLQU", VolumeQuota(2500)));
        Array.ForEach([1, 2, 3, 4], second => Up(second, 1000));
        Delete(9, 2000, 0);
        Assert.That((await Audit()).Finding, Is.EqualTo(Finding.Agreement));
    }

    [Test]
    public async Task A_session_deleted_without_a_report_is_a_difference()
    {
        Up(1, 100);
        Capture.Request(4, MessageType.SessionDeletionRequest, 1).Reply(4, MessageType.SessionDeletionResponse, 1,
            Ie.Of(Cause.RequestAccepted));
        Assert.That((await Audit()).Difference, Is.EqualTo(new Bytes(-100, 0)));
    }

    [TestCase("no traffic", 0, "no user traffic")]
    [TestCase("no traffic", 500, "no user traffic")]
    [TestCase("older", 100, "older than the capture")]
    [TestCase("gap", 0, "reports are missing")]
    [TestCase("one way", 100, "no downlink traffic")]
    public async Task What_the_capture_cannot_tell_is_not_called_agreement(string situation, int octets, string reason)
    {
        Capture = situation == "older" ? new Capture() : Capture;
        Seqn = situation == "gap" ? 5u : 0;
        if (situation != "no traffic")
            Up(1, 100);
        Report(10, octets, octets);

        UrrAudit urr = await Audit();

        Assert.That((urr.Finding, urr.Difference), Is.EqualTo((Finding.CannotTell, (Bytes?)null)));
        Assert.That(urr.Explanation, Does.Contain(reason));
    }

    [Test]
    public async Task A_total_that_is_not_the_sum_of_the_directions_is_a_difference()
    {
        Up(1, 100);
        Delete(2, Usage(0, 0) with { Octets = new Counts(Total: 9000, Uplink: 100, Downlink: 0) });
        Assert.That((await Audit()).Finding, Is.EqualTo(Finding.Difference));
    }

    [TestCase("03 000000000000012C 0000000000000064")]
    [TestCase("05 000000000000012C 00000000000000C8")]
    [TestCase("01 000000000000012C")]
    public async Task A_direction_that_a_report_leaves_out_follows_from_the_total(string volume)
    {
        Up(1, 100);
        Down(2, 200);
        Capture.Reply(5, MessageType.SessionReportRequest, 1, Raw(39, "02"),
            Ie.Group(IeType.UsageReportInReportRequest, UrrId(1), Raw(66, volume)));
        UrrAudit urr = await Audit();
        Assert.That((urr.Finding, urr.Reported), Is.EqualTo((Finding.Agreement, new Bytes(100, 200))));
    }

    [Test]
    public async Task A_report_sent_again_in_a_new_message_counts_once()
    {
        Up(1, 100);
        UsageReport report = Usage(100, 0) with { StartTime = At(0), EndTime = At(5) };
        Report(5, report);
        Report(15, report);
        Assert.That((await Audit()).Reported, Is.EqualTo(new Bytes(100, 0)));
    }

    [Test]
    public async Task One_report_missing_between_two_is_a_gap()
    {
        Up(2, 100);
        Report(5, 100, 0);
        Up(7, 200);
        Usage(200, 0);
        Delete(19, 0, 0);
        Assert.That((await Audit()).Explanation, Does.Contain("reports are missing"));
    }

    [Test]
    public async Task A_packet_between_a_deletion_and_its_response_belongs_to_the_session()
    {
        Capture.Request(9, MessageType.SessionDeletionRequest, 1);
        Down(9.001, 200);
        ConfirmDeletion(9.002, Usage(0, 200));
        Assert.That((await Audit()).Finding, Is.EqualTo(Finding.Agreement));
    }

    [Test]
    public async Task A_request_that_the_recorded_UP_function_refused_changes_nothing()
    {
        Down(2, 100);
        Modify(3, [RemoveUrr(1)], cause: Cause.RequestRejected);
        Down(4, 200);
        Delete(9, 0, 100);
        Assert.That((await Audit()).Difference, Is.EqualTo(new Bytes(0, -200)));
    }

    [Test]
    public async Task Rules_that_only_the_recorded_UP_function_accepts_leave_nothing_to_compare([Values] bool atEstablishment)
    {
        Ie unknownApplication = CreatePdr(9, Pdi(PfcpInterface.Core, Raw(24, "41")), FarId(2));
        if (atEstablishment)
            Establish(CreateUrr(1, Volum, ""), unknownApplication);
        else
            Modify(1, [unknownApplication]);
        Down(2, 100);
        Delete(9, 0, 100);
        Assert.That((await Audit()).Explanation, Does.Contain("refuses a request"));
    }

    [Test]
    public async Task A_packet_that_leaves_is_not_taken_for_an_older_one_like_it_that_was_dropped()
    {
        byte[] packet = Wire.User(false, 1000);
        Establish(CreateUrr(1, Volum, "", VolumeQuota(1000)));
        Send(1, packet);
        Capture.Add(2, packet).Add(4, packet);
        Report(5, 0, 1000);
        Modify(20, [UpdateUrr(1, VolumeQuota(1000))]);
        Capture.Add(21, packet);
        Send(21, packet);
        Delete(30, 0, 1000);
        Assert.That((await Audit()).Finding, Is.EqualTo(Finding.Agreement));
    }

    [Test]
    public async Task A_buffered_packet_counts_when_it_leaves()
    {
        byte[] packet = Wire.User(false, 1000);
        Down(1, 100);
        Modify(2, [UpdateFar(2, Action("BUFF"))]);
        Capture.Add(3, packet);
        Report(10, 0, 100);
        Modify(20, [UpdateFar(2, Action("FORW"))]);
        Send(20.01, packet);
        UrrAudit urr = await Audit();
        Assert.That((urr.Finding, urr.Unreported), Is.EqualTo((Finding.Agreement, 1000L)));
    }

    [TestCase(true, 1500)]
    [TestCase(false, 2 * (40 + 536))]
    public async Task A_packet_that_leaves_in_fragments_or_segments_has_left(bool inFragments, int octets)
    {
        Down(1, 100);
        byte[] whole = inFragments ? Wire.User(false, 1500) : Segment(0, 1072);
        Capture.Add(2, whole);
        Array.ForEach(inFragments ? Wire.Fragments(whole, 1000) : [Segment(0, 536), Segment(536, 536)], piece => Send(2, piece));
        Delete(9, 0, 100);
        Assert.That((await Audit()).Difference, Is.EqualTo(new Bytes(0, -octets)));

        static byte[] Segment(uint sequence, int payload) => Wire.IpPacket(Server, Ue, 6,
            [0, 80, 9, 9, .. Wire.BigEndian(sequence, 4), 0, 0, 0, 1, 0x50, 0x10, 9, 9, 0, 0, 0, 0, .. new byte[payload]]);
    }

    [Test]
    public async Task Uplink_from_a_framed_route_is_seen_to_leave()
    {
        Ie route = Raw(153, Convert.ToHexString("192.168.7.0/24"u8));
        Modify(0.5, [UpdatePdr(1, Pdi(PfcpInterface.Access, UeAddress(Ue), route)),
            UpdatePdr(2, Pdi(PfcpInterface.Core, UeAddress(Ue), route))]);
        foreach (byte[] packet in new[] { Wire.User(true, 100), Wire.User(true, 1000, ue: "192.168.7.5") })
            Capture.Add(1, Wire.GPdu(packet)).Add(1, packet);
        Delete(9, 100, 0);
        Assert.That((await Audit()).Difference, Is.EqualTo(new Bytes(-1000, 0)));
    }
}
