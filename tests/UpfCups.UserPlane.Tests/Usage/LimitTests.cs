namespace UpfCups.UserPlane.Tests.Usage;

public class LimitTests : UsageFixture
{
    [Test]
    public void The_packet_that_crosses_a_threshold_is_forwarded_and_counted()
    {
        Rig.EstablishWith(CreateUrr(1, Volum, "VOLTH", VolumeThreshold(250)));
        Up(100, times: 7);
        Expect("1 VOLTH 300/0 @0", "1 VOLTH 300/0 @0");
    }

    [Test]
    public void The_packet_that_would_cross_a_quota_spends_it_for_smaller_ones_too()
    {
        Rig.EstablishWith(CreateUrr(1, Volum, "VOLQU", VolumeQuota(299)));
        Up(100, times: 2);
        Up(100, Verdict.QuotaExhausted);
        Up(28, Verdict.QuotaExhausted);
        Expect("1 VOLQU 200/0 @0");
    }

    [Test]
    public void An_exact_fit_is_forwarded_and_reported_at_once()
    {
        Rig.EstablishWith(CreateUrr(1, Volum, "VOLQU", VolumeQuota(null, uplink: 300)));
        Up(100, times: 3);
        Expect("1 VOLQU 300/0 @0");
    }

    [Test]
    public void A_packet_spends_every_quota_that_it_would_cross_unless_it_is_stopped_anyway()
    {
        Rig.EstablishWith(CreateUrr(1, Volum, "", VolumeQuota(50)), CreateUrr(2, Volum, "", VolumeQuota(60)),
            CreateUrr(3, Volum, "", VolumeQuota(150)));
        Up(100, Verdict.QuotaExhausted);
        Up(200, Verdict.QuotaExhausted);
        Expect("1 VOLQU 0/0 @0", "2 VOLQU 0/0 @0");
    }

    [Test]
    public void Any_of_total_uplink_and_downlink_fires_and_a_spent_quota_blocks_both_ways()
    {
        Rig.EstablishWith(CreateUrr(1, Volum, "VOLTH VOLQU", VolumeThreshold(1000, 200, 1000), VolumeQuota(1000, 1000, 150)));
        Down(50);
        Up(200);
        Down(100);
        Up(28, Verdict.QuotaExhausted);
        Expect("1 VOLTH 200/50 @0", "1 VOLQU 0/100 @0");
    }

    [Test]
    public void A_zero_threshold_period_holding_time_or_validity_time_is_off()
    {
        Rig.EstablishWith(CreateUrr(1, Volum | Durat, "VOLTH TIMTH PERIO QUHTI QUVTI", VolumeThreshold(0),
            Number(IeType.TimeThreshold, 0), Number(IeType.MeasurementPeriod, 0), Number(IeType.QuotaHoldingTime, 0),
            Number(IeType.QuotaValidityTime, 0)));
        UpAt(0, 1000);
        Expect();
    }

    [TestCase("", false, "1 VOLQU 300/0 @0")]
    [TestCase("VOLQU", false, "1 VOLQU 300/0 @0")]
    [TestCase("VOLTH", true, "1 VOLTH 200/0 @0")]
    [TestCase("VOLTH VOLQU", true, "1 VOLTH 200/0 @0", "1 VOLQU 100/0 @0")]
    [TestCase("VOLQU", true, "1 VOLQU 300/0 @0")]
    public void Whether_a_spent_quota_is_reported(string triggers, bool withThreshold, params string[] reports)
    {
        Rig.EstablishWith(CreateUrr(1, Volum, triggers, VolumeQuota(300), withThreshold ? VolumeThreshold(200) : default));
        Up(100, times: 3);
        Up(28, Verdict.QuotaExhausted);
        Expect(reports);
    }

    [Test]
    public void A_zero_quota_blocks_at_once_and_reports_only_unreported_usage()
    {
        Rig.EstablishWith(CreateUrr(1, Volum, "VOLTH", VolumeThreshold(500)));
        Up(100);
        Rig.Modify(UpdateUrr(1, VolumeQuota(0)));
        Up(28, Verdict.QuotaExhausted);
        Rig.Modify(UpdateUrr(1, VolumeQuota(0)));
        Expect("1 VOLQU 100/0 @0");
    }

    [Test]
    public void A_new_value_at_or_below_the_unreported_usage_fires_after_the_response()
    {
        Rig.EstablishWith(CreateUrr(1, Volum, "VOLTH"));
        Up(100);
        Assert.That(Rig.Modify(UpdateUrr(1, VolumeThreshold(100))).Reports, Is.Empty);
        Assert.That(Rig.Pfcp[^1].Message.Type, Is.EqualTo(MessageType.SessionReportRequest));
        Expect("1 VOLTH 100/0 @0");
    }

    [Test]
    public void A_grant_is_measured_from_the_last_report()
    {
        Rig.EstablishWith(CreateUrr(1, Volum, "VOLQU"));
        Up(100);
        Rig.Modify(UpdateUrr(1, VolumeQuota(1000)));
        Up(100, times: 9);
        Expect("1 VOLQU 1000/0 @0");
    }

    [Test]
    public void A_query_reduces_the_threshold_once_and_the_quota_for_good()
    {
        Rig.EstablishWith(CreateUrr(1, Volum, "VOLTH VOLQU", VolumeThreshold(300), VolumeQuota(700)));
        Up(100);
        Rig.Modify(QueryUrr(1));
        Up(100, times: 6);
        Expect("1 IMMER 100/0 @0", "1 VOLTH 200/0 @0", "1 VOLTH 300/0 @0", "1 VOLQU 100/0 @0");
    }

    [Test]
    public void A_query_with_a_threshold_applies_it_in_full()
    {
        Rig.EstablishWith(CreateUrr(1, Volum, "VOLTH", VolumeThreshold(300)));
        Up(100);
        Rig.Modify(QueryUrr(1), UpdateUrr(1, VolumeThreshold(300)));
        Up(100, times: 3);
        Expect("1 IMMER 100/0 @0", "1 VOLTH 300/0 @0");
    }

    [Test]
    public void A_report_for_one_threshold_applies_all_of_them_anew()
    {
        Rig.EstablishWith(CreateUrr(1, Volum | Durat, "VOLTH TIMTH", VolumeThreshold(200), Number(IeType.TimeThreshold, 10)));
        UpAt(0, 4);
        Rig.At(20);
        Expect("1 VOLTH 200/0 4s @4", "1 TIMTH 0/0 10s @14");
    }

    [Test]
    public void A_threshold_whose_trigger_is_not_set_stays_whole()
    {
        Rig.EstablishWith(CreateUrr(1, Volum, "", VolumeThreshold(200)));
        Up(500);
        Rig.Modify(QueryUrr(1), UpdateUrr(1, Triggers("VOLTH")));
        Up(100, times: 2);
        Expect("1 IMMER 500/0 @0", "1 VOLTH 200/0 @0");
    }

    [Test]
    public void Holding_time_starts_on_receipt_and_restarts_at_each_packet_and_quota()
    {
        Rig.EstablishWith(CreateUrr(1, Volum, "QUHTI", VolumeQuota(1000), Number(IeType.QuotaHoldingTime, 10)));
        Rig.At(10).Modify(UpdateUrr(1, VolumeQuota(1000)));
        UpAt(19);
        Rig.At(28).Modify(UpdateUrr(1, VolumeQuota(1000)));
        Rig.At(100);
        Up(100, Verdict.QuotaExhausted);
        Expect("1 QUHTI 0/0 @10", "1 QUHTI 100/0 @38");
    }

    [Test]
    public void Validity_time_restarts_at_a_new_quota_and_not_at_a_packet()
    {
        Rig.EstablishWith(CreateUrr(1, Volum, "QUVTI", VolumeQuota(1000), Number(IeType.QuotaValidityTime, 10)));
        Rig.At(5).Modify(UpdateUrr(1, VolumeQuota(1000)));
        UpAt(14);
        Rig.At(100);
        Expect("1 QUVTI 100/0 @15");
    }

    [Test]
    public void An_expiry_is_reported_without_its_bit_stops_both_timers_and_spends_each_kind_of_quota()
    {
        Rig.EstablishWith(CreateUrr(1, Volum | Durat, "", VolumeQuota(1000), Number(IeType.TimeQuota, 60),
            Number(IeType.QuotaValidityTime, 5), Number(IeType.QuotaHoldingTime, 8)));
        Rig.At(20).Modify(UpdateUrr(1, VolumeQuota(1000)));
        Up(100, Verdict.QuotaExhausted);
        Rig.Modify(UpdateUrr(1, Number(IeType.TimeQuota, 60)));
        Up(100);
        Expect("1 QUVTI 0/0 0s @5");
    }

    [TestCase(false, Verdict.Forwarded)]
    [TestCase(true, Verdict.QuotaExhausted)]
    public void A_new_holding_time_unblocks_only_a_URR_that_has_no_quota(bool hasQuota, Verdict verdict)
    {
        Rig.EstablishWith(CreateUrr(1, Volum, "QUHTI", Number(IeType.QuotaHoldingTime, 5),
            hasQuota ? VolumeQuota(1000) : default));
        Rig.At(5);
        Up(100, Verdict.QuotaExhausted);
        Rig.Modify(UpdateUrr(1, Number(IeType.QuotaHoldingTime, 5)));
        Up(100, verdict);
    }
}
