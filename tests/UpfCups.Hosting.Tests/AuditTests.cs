using UpfCups.Hosting.Audit;
using UpfCups.Hosting.Replay;

namespace UpfCups.Hosting.Tests;

public class AuditTests
{
    private Capture capture;
    private uint seqn;
    private int tag;

    [SetUp]
    public void Establish() => Establish(CreateUrr(1, Volum, ""));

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
        capture.Frames.Add(capture.Frames[^1] with { At = 13 });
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
        capture.Add(1, Wire.User(false, 100)).Add(1, Wire.GPdu(Wire.User(false, 100), DownlinkTeid, from: UpAddress, to: Gnb))
            .Add(2, Wire.User(false, 200));
        Delete(4, 0, 300);
        UrrAudit urr = await Audit();
        Assert.That((urr.Finding, urr.Difference?.Downlink, urr.Explanation),
            Is.EqualTo((Finding.Difference, (long?)200, "packets that it did not forward are included")));
    }

    [Test]
    public async Task Bytes_past_a_quota_are_measured_from_the_last_report_before_each_grant()
    {
        Establish(CreateUrr(1, Volum, "VOLQU", VolumeQuota(2500)));
        Array.ForEach([1, 2, 3], second => Down(second, 1000));
        Report(3, 0, 3000);
        Down(5, 100);
        capture.Request(6, MessageType.SessionModificationRequest, 1, UpdateUrr(1, VolumeQuota(1000)));
        Down(7, 950);
        Delete(9, 0, 1050);

        // 500 and 100 past the first grant, and 100 + 950 - 1,000 past the second.
        UrrAudit urr = await Audit();
        Assert.That((urr.Finding, urr.Difference?.Total, urr.PastQuota), Is.EqualTo((Finding.Difference, (long?)0, 650L)));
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
        capture.Request(4, MessageType.SessionDeletionRequest, 1).Reply(4, MessageType.SessionDeletionResponse, 1,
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
        capture = situation == "older" ? new Capture() : capture;
        seqn = situation == "gap" ? 5u : 0;
        if (situation != "no traffic")
            Up(1, 100);
        Report(10, octets, octets);

        UrrAudit urr = await Audit();

        Assert.That((urr.Finding, urr.Difference), Is.EqualTo((Finding.CannotTell, (Bytes?)null)));
        Assert.That(urr.Explanation, Does.Contain(reason));
    }

    private void Establish(Ie urr) =>
        (capture, seqn) = (new Capture().Associate().Establish(0, 1, [.. Flow(1, [1]), .. Fars(), urr]), 0);

    private void Up(double at, int size) => capture.Add(at, Wire.GPdu(Wire.User(true, size, tag: tag++)));

    private void Down(double at, int size) =>
        capture.Add(at, Wire.GPdu(Wire.User(false, size, tag: tag++), DownlinkTeid, from: UpAddress, to: Gnb));

    private Ie Usage(IeType type, int uplink, int downlink) =>
        new UsageReport(1, seqn++, UsageReportTrigger.Perio)
        {
            Octets = new Counts((ulong)(uplink + downlink), (ulong)uplink,
            (ulong)downlink)
        }.ToIe(type);

    private void Report(double at, int uplink, int downlink) =>
        capture.Reply(at, MessageType.SessionReportRequest, 1, Raw(39, "02"),
            Usage(IeType.UsageReportInReportRequest, uplink, downlink));

    private void Delete(double at, int uplink, int downlink) => capture.Request(at, MessageType.SessionDeletionRequest, 1)
        .Reply(at, MessageType.SessionDeletionResponse, 1, Ie.Of(Cause.RequestAccepted),
        Usage(IeType.UsageReportInDeletionResponse, uplink, downlink));

    private async Task<UrrAudit> Audit() =>
        (await CaptureAudit.RunAsync(new MemoryStream(capture.ToPcap()), new ReplayOptions())).Urrs.Single();
}
