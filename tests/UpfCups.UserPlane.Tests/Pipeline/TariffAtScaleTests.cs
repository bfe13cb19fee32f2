namespace UpfCups.UserPlane.Tests.Pipeline;

public class TariffAtScaleTests : EngineFixture
{
    private const int Sessions = 100_000;

    [Test]
    public void One_Monitoring_Time_for_all_sessions_brings_no_burst_and_holds_no_packet_up()
    {
        Ie[] rules = [ForwardTo(1, Core), CreateUrr(1, Volum, "", Ie.Time(IeType.MonitoringTime, At(10)))];
        for (uint teid = 1; teid <= Sessions; teid++)
            Rig.Establish([CreatePdr(1, Pdi(Access, Tunnel(teid)), FarId(1), UrrId(1)), .. rules]);
        Rig.At(9).Receive(Wire.GPdu(Wire.User(true, 100), Sessions));

        // The host runs a few timers between two batches. The last session's is still waiting when its packet comes.
        Rig.Jump(10).Engine.Advance(Rig.Now, limit: 16);
        Assert.That(Rig.Receive(Wire.GPdu(Wire.User(true, 200), Sessions)), Is.EqualTo(Verdict.Forwarded));
        Assert.That(Rig.Engine.NextDeadline, Is.EqualTo(At(10)), "the other sessions have not been worked through");

        Sent[] reports = Rig.At(100).Requests(MessageType.SessionReportRequest);
        Assert.That(reports, Has.Length.EqualTo(Sessions));
        Assert.That((reports[0].At >= 40, reports[^1].At < 70), Is.EqualTo((true, true)));
        Assert.That(reports.CountBy(sent => (int)(sent.At * 100)).Max(count => count.Value), Is.LessThan(40),
            "33 in 10 ms is even");
        Assert.That(reports.Single(sent => sent.Message.Seid == Sessions).Reports.Select(report =>
            (report.UsageInformation, report.Octets?.Uplink)),
            Is.EqualTo(new (UsageInformation, ulong?)[] { (UsageInformation.Bef, 100), (UsageInformation.Aft, 200) }));
    }
}
