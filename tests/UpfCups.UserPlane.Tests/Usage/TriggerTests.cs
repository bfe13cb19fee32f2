namespace UpfCups.UserPlane.Tests.Usage;

public class TriggerTests : UsageFixture
{
    [Test]
    public void An_event_is_a_new_flow_in_either_direction_until_five_minutes_of_silence()
    {
        Rig.EstablishWith(CreateUrr(1, Events, "EVETH", Number(IeType.EventThreshold, 3)));
        UpAt(1);
        Rig.At(2).Down(100);
        Rig.At(3).Down(100, port: 7001);
        UpAt(301.9);
        Rig.At(303).Up(100, port: 7001);
        Assert.That(Take().Single().EventTimeStamps, Is.EqualTo(new[] { At(1), At(3), At(303) }));
    }

    [Test]
    public void The_packet_that_reaches_an_event_quota_is_forwarded()
    {
        Rig.EstablishWith(CreateUrr(1, Events, "EVEQU", Number(IeType.EventQuota, 2)));
        Up(100);
        Up(100, port: 7001);
        Up(100, Verdict.QuotaExhausted);
        Expect("1 EVEQU @0");
    }

    [Test]
    public void Nine_hundred_events_force_a_report_and_the_older_half_of_4096_flows_is_forgotten()
    {
        Rig.EstablishWith(CreateUrr(1, Events, ""));
        for (int flow = 0; flow <= 4096; flow++)
            Rig.At(flow / 100.0).Up(28, port: 10_000 + flow);
        Up(28, port: 10_000 + 4000);
        Up(28, port: 10_000);
        Rig.Delete();
        Assert.That(Take().Select(report => report.EventTimeStamps.Count), Is.EqualTo(new[] { 900, 900, 900, 900, 4098 - 3600 }));
    }

    [Test]
    public void START_fires_for_a_dropped_packet_and_again_after_a_stop()
    {
        Rig.EstablishWith(CreateUrr(1, Volum, "START STOPT", Number(IeType.InactivityDetectionTime, 5)));
        Rig.Modify(UpdateFar(2, Action("DROP")));
        Rig.At(1).Down(100);
        UpAt(4, 20);
        Rig.Delete();
        Expect("1 START @1", "1 STOPT 100/0 @9", "1 START @20", "1 TERMR 100/0 @20");
    }

    [Test]
    public void START_fires_again_after_the_holding_time()
    {
        Rig.EstablishWith(CreateUrr(1, Volum, "START QUHTI", Number(IeType.QuotaHoldingTime, 5)));
        UpAt(0);
        Rig.At(7).Up(100);
        Expect("1 START @0", "1 QUHTI 100/0 @5", "1 START @7");
    }

    [TestCase("START", "1 START @0")]
    [TestCase("START STOPT", "1 START @0", "1 STOPT 100/0 @7", "1 START @100")]
    public void The_configured_stop_time_applies_only_with_STOPT(string triggers, params string[] reports)
    {
        Restart(new Rig(options => options with { StopOfTrafficTime = 7 * Nanos.Second }));
        Rig.EstablishWith(CreateUrr(1, Volum, triggers));
        UpAt(0, 100);
        Expect(reports);
    }

    [Test]
    public void DROTH_counts_downlink_drops_by_a_FAR_or_a_full_buffer_and_leaves_the_usage_alone()
    {
        Restart(new Rig(options => options with { MaxBufferedPacketsPerSession = 1 }));
        Ie threshold = new DroppedDlTrafficThreshold(Packets: 2).ToIe();
        Rig.EstablishWith(CreateUrr(1, Volum, "DROTH", threshold));
        Down(100);
        Rig.Modify(UpdateFar(1, Action("DROP")), UpdateFar(2, Action("DROP")));
        Up(100, Verdict.FarDrop, times: 2);
        Rig.At(1);
        Down(100, Verdict.FarDrop, times: 3);
        Rig.At(2).Modify(UpdateUrr(1, threshold), UpdateFar(2, Action("BUFF")));
        Down(100, Verdict.Buffered);
        Down(100, Verdict.BufferFull);
        Rig.At(3).Modify(QueryUrr(1));
        Down(100, Verdict.BufferFull);
        Expect("1 DROTH @1", "1 IMMER 0/100 @3", "1 DROTH @3");
    }

    [Test]
    public void UPINT_fires_once_and_again_only_after_traffic()
    {
        Rig.EstablishWith(CreateUrr(1, Volum, "UPINT", Number(IeType.UserPlaneInactivityTimer, 5)));
        UpAt(50, 53);
        Rig.At(100);
        Expect("1 UPINT 0/0 @5", "1 UPINT 200/0 @58");
    }

    [Test]
    public void The_sessions_own_inactivity_timer_fires_once()
    {
        Rig.EstablishWith(Number(IeType.UserPlaneInactivityTimer, 5));
        UpAt(2, 50);
        Assert.That(Rig.At(100).Requests(MessageType.SessionReportRequest)
            .Select(sent => ((ReportType)sent.Ies.Require(IeType.ReportType).AsFlags(), sent.At)),
            Is.EqualTo(new[] { (ReportType.Upir, 7.0) }));
    }

    [Test]
    public void A_trigger_that_is_armed_anew_starts_afresh()
    {
        Rig.EstablishWith(CreateUrr(1, Volum, "START", Number(IeType.UserPlaneInactivityTimer, 5)));
        UpAt(0);
        Rig.At(20).Modify(UpdateUrr(1, Triggers("UPINT")));
        Rig.At(30).Modify(UpdateUrr(1, Triggers("START")));
        UpAt(31);
        Expect("1 START @0", "1 UPINT 100/0 @25", "1 START @31");
    }

    [Test]
    public void Links_need_LIUSA_follow_chains_and_end_in_cycles()
    {
        Rig.EstablishWith(CreateUrr(1, Volum, "LIUSA", Link(2)), CreateUrr(2, Volum, "LIUSA", Link(3)),
            CreateUrr(3, Volum, "VOLTH LIUSA", VolumeThreshold(100), Link(1)), CreateUrr(4, Volum, "", Link(3)));
        Up(100);
        Expect("1 LIUSA 100/0 @0", "2 LIUSA 100/0 @0", "3 VOLTH LIUSA 100/0 @0");
    }

    [Test]
    public void The_Query_URR_Reference_is_only_in_the_reports_that_the_query_causes()
    {
        Rig.EstablishWith(CreateUrr(1, Volum, ""), CreateUrr(2, Volum, "LIUSA", Link(1)),
            CreateUrr(3, Volum, "START LIUSA", Link(1), Number(IeType.NumberOfReports, 1)));
        Up(100);
        Sent response = Rig.Modify(QueryUrr(1), RemoveUrr(3), Number(IeType.QueryUrrReference, 7));
        Assert.That(response.Reports.Select(report => report.QueryUrrReference), Is.EqualTo(new uint?[] { 7, 7, null }));
    }

    [Test]
    public void A_pool_carries_its_fraction_and_counts_no_packet_of_its_own()
    {
        Rig.EstablishWith(CreateUrr(1, Volum, ""), CreateUrr(2, Volum, "START", Member(1, 1, -1), Information("MNOP MBQE")));
        Up(35);
        Rig.Modify(QueryUrr(2));
        Up(35);
        Rig.Modify(QueryUrr(2));
        Assert.That(Take().Select(report => (report.Octets?.Total, report.Packets is null)),
            Is.EqualTo(new (ulong?, bool)[] { (3, true), (4, true) }));
    }

    [Test]
    public void A_pools_direction_is_reported_even_when_its_total_rounds_to_zero()
    {
        // Downlink 0.6 and uplink 0.6 make a total of 1.2. Another 0.4 uplink completes only the uplink's unit.
        Rig.EstablishWith(CreateUrr(1, Volum, ""), CreateUrr(2, Volum, "", Member(1, 1, -2)));
        Down(60);
        Up(60);
        Rig.Modify(QueryUrr(2));
        Up(40);
        Rig.Engine.Terminate(Rig.Engine.FindSession(Rig.Seid), Rig.Now);
        Expect("2 IMMER 0/0 @0", "1 TEBUR 100/60 @0", "2 TEBUR 1/0 @0");
    }

    [Test]
    public void A_pool_spends_time_at_the_sum_of_its_members_weights()
    {
        Rig.EstablishWith(CreateUrr(1, Durat, ""), CreateUrr(2, Durat, ""),
            CreateUrr(3, Durat, "TIMQU", Number(IeType.TimeQuota, 10), Member(1, 15, -1), Member(2, 25, -1)));
        UpAt(0);
        Rig.At(10);
        Up(100, Verdict.QuotaExhausted);
        Expect("3 TIMQU 10s @2.5");
    }

    [Test]
    public void A_members_packet_restarts_its_pools_inactivity_timer()
    {
        Rig.EstablishWith(CreateUrr(1, Volum, ""),
            CreateUrr(2, Volum, "UPINT", Member(1, 1), Number(IeType.UserPlaneInactivityTimer, 5)));
        UpAt(0, 10);
        Rig.At(100);
        Expect("2 UPINT 100/0 @5", "2 UPINT 100/0 @15");
    }

    [Test]
    public void A_multiplier_ends_at_a_million_and_pools_do_not_nest()
    {
        Rig.EstablishWith(CreateUrr(1, Volum, ""), CreateUrr(2, Volum, "", Member(1, 1, 6)));
        Assert.That(new[] { Member(1, 1_000_001), Member(1, -1), Member(2, 1) }
            .Select(member => Rig.TryModify(CreateUrr(3, Volum, "", member)).FailedRule),
            Is.All.EqualTo(new RuleId(RuleType.Urr, 3).ToString()));
    }
}
