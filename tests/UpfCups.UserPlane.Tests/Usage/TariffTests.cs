namespace UpfCups.UserPlane.Tests.Usage;

public class TariffTests : UsageFixture
{
    private static Ie Monitoring(double seconds) => Instant(IeType.MonitoringTime, seconds);

    private static Ie Additional(double seconds, params Ie[] values) =>
        Ie.Group(IeType.AdditionalMonitoringTime, [Monitoring(seconds), .. values]);

    [Test]
    public void The_split_goes_with_the_next_report_that_carries_usage()
    {
        Rig.EstablishWith(CreateUrr(1, Volum, "VOLTH", VolumeThreshold(300), Monitoring(10), Information("MBQE")));
        UpAt(5);
        Rig.At(10).Modify(UpdateUrr(1, Triggers("VOLTH START")));
        UpAt(10, 12);
        Rig.At(100);
        Expect("1 START @10", "1 VOLTH MONIT (BEF UAE) 100/0 @12", "1 VOLTH MONIT (BEF UBE) 100/0 @12",
            "1 VOLTH (AFT UAE) 200/0 @12", "1 VOLTH (AFT UBE) 200/0 @12");
    }

    [Test]
    public void Without_another_report_every_split_goes_with_MONIT()
    {
        Rig.EstablishWith(CreateUrr(1, Durat, "", Information("ISTM"), Monitoring(10), Additional(25)));
        Rig.At(100);
        Expect("1 MONIT (BEF) 10s @40", "1 MONIT (BEF) 15s @40", "1 MONIT (AFT) 15s @40");
    }

    [Test]
    public void MONIT_reports_are_spread_over_30_seconds()
    {
        for (uint i = 1; i <= 60; i++)
        {
            Rig.Establish(CreatePdr(1, Precedence(1), Pdi(PfcpInterface.Access, Tunnel(i)), FarId(1), UrrId(1)),
                ForwardTo(1, PfcpInterface.Core), CreateUrr(1, Volum, "", Monitoring(10)));
        }

        double[] times = [.. Rig.At(100).Requests(MessageType.SessionReportRequest).Select(sent => sent.At)];
        Assert.That(times, Has.Length.EqualTo(60).And.All.InRange(40, 70));
        Assert.That(times.CountBy(time => (int)time / 10).Select(bin => bin.Value), Is.All.InRange(15, 25));
    }

    [Test]
    public void An_instant_already_past_is_ignored()
    {
        Rig.At(10).EstablishWith(CreateUrr(1, Volum, "", Monitoring(10), Subsequent(IeType.SubsequentVolumeQuota, 0)));
        UpAt(100);
        Expect();
    }

    [Test]
    public void A_Subsequent_threshold_becomes_the_provisioned_one_while_the_quota_carries_over()
    {
        Rig.EstablishWith(CreateUrr(1, Volum, "VOLTH VOLQU", VolumeThreshold(500), VolumeQuota(600), Monitoring(10),
            Subsequent(IeType.SubsequentVolumeThreshold, 200)));
        UpAt(0, 11, 12, 13, 14, 15);
        Expect("1 VOLTH MONIT (BEF) 100/0 @12", "1 VOLTH (AFT) 200/0 @12", "1 VOLTH 200/0 @14", "1 VOLQU 100/0 @15");
    }

    [Test]
    public void A_Subsequent_quota_unblocks_and_is_used_up_at_its_instant()
    {
        Rig.EstablishWith(CreateUrr(1, Volum, "VOLQU", VolumeQuota(0), Monitoring(10),
            Subsequent(IeType.SubsequentVolumeQuota, 100)));
        UpAt(10);
        Rig.Modify(UpdateUrr(1, Monitoring(20)));
        Rig.At(20);
        Up(100, Verdict.QuotaExhausted);
    }

    [Test]
    public void Subsequent_values_of_one_instant_all_apply()
    {
        Rig.EstablishWith(CreateUrr(1, Volum, "VOLQU", Monitoring(10),
            Additional(10, Subsequent(IeType.SubsequentVolumeQuota, 100))));
        UpAt(10);
        Expect("1 VOLQU MONIT (BEF) 0/0 @10", "1 VOLQU (AFT) 100/0 @10");
    }

    [Test]
    public void A_grant_after_the_instant_is_still_measured_from_the_last_report()
    {
        Rig.EstablishWith(CreateUrr(1, Volum, "VOLQU", Monitoring(10)));
        UpAt(0, 1);
        Rig.At(11).Modify(UpdateUrr(1, VolumeQuota(300)));
        Up(100);
        Up(100, Verdict.QuotaExhausted);
        Expect("1 VOLQU MONIT (BEF) 200/0 @11", "1 VOLQU (AFT) 100/0 @11");
    }

    [Test]
    public void The_loss_of_the_last_PDR_does_not_bring_back_the_quota_of_the_old_tariff()
    {
        Rig.EstablishWith(CreateUrr(1, Volum, "", VolumeQuota(1000), Monitoring(10),
            Subsequent(IeType.SubsequentVolumeQuota, 100)));
        Rig.At(11).Modify(RemovePdr(1), RemovePdr(2));
        Rig.Modify(Flow(1, [1]));
        Up(100);
        Up(100, Verdict.QuotaExhausted);
    }
}
