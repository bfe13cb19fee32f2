using UpfCups.Hosting.Audit;
using UpfCups.Hosting.Replay;

namespace UpfCups.Hosting.Tests;

/// <summary>Writes the capture of a UP function with one session, whose URR 1 counts both directions.</summary>
public abstract class AuditFixture
{
    private int tag;

    protected Capture Capture { get; set; }

    protected uint Seqn { get; set; }

    [SetUp]
    public void Establish() => Establish(CreateUrr(1, Volum, ""));

    protected void Establish(params Ie[] rules) =>
        (Capture, Seqn) = (new Capture().Associate().Establish(0, 1, [.. Flow(1, [1]), .. Fars(), .. rules]), 0);

    protected void Up(double at, int size) => Capture.Add(at, Wire.GPdu(Wire.User(true, size, tag: tag++)));

    protected void Down(double at, int size) => Send(at, Wire.User(false, size, tag: tag++));

    protected void Send(double at, byte[] downlink) =>
        Capture.Add(at, Wire.GPdu(downlink, DownlinkTeid, from: UpAddress, to: Gnb));

    protected UsageReport Usage(int uplink, int downlink) => new(1, Seqn++, UsageReportTrigger.Perio)
    {
        Octets = new Counts((ulong)(uplink + downlink), (ulong)uplink, (ulong)downlink),
    };

    protected void Report(double at, int uplink, int downlink) => Report(at, Usage(uplink, downlink));

    protected void Report(double at, UsageReport report) =>
        Capture.Reply(at, MessageType.SessionReportRequest, 1, Raw(39, "02"), report.ToIe(IeType.UsageReportInReportRequest));

    protected void Modify(double at, Ie[] request, UsageReport report = null, Cause cause = Cause.RequestAccepted) =>
        Capture.Request(at, MessageType.SessionModificationRequest, 1, request).Reply(
            at, MessageType.SessionModificationResponse, 1, Ie.Of(cause),
            report?.ToIe(IeType.UsageReportInModificationResponse) ?? default);

    protected void Delete(double at, int uplink, int downlink) => Delete(at, Usage(uplink, downlink));

    protected void Delete(double at, params UsageReport[] reports)
    {
        Capture.Request(at, MessageType.SessionDeletionRequest, 1);
        ConfirmDeletion(at, reports);
    }

    protected void ConfirmDeletion(double at, params UsageReport[] reports) =>
        Capture.Reply(at, MessageType.SessionDeletionResponse, 1,
            [Ie.Of(Cause.RequestAccepted), .. reports.Select(report => report.ToIe(IeType.UsageReportInDeletionResponse))]);

    protected async Task<UrrAudit> Audit() =>
        (await CaptureAudit.RunAsync(new MemoryStream(Capture.ToPcap()), new ReplayOptions())).Urrs.Single();
}
