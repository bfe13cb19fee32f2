namespace UpfCups.UserPlane.Tests.Usage;

public class TimeTests : UsageFixture
{
    private static Ie Idt(uint seconds) => Number(IeType.InactivityDetectionTime, seconds);

    private static Ie Intervals(bool discrete, uint seconds) => new TimeQuotaMechanism(discrete, seconds).ToIe();

    [TestCase("", "1 TERMR 6s @10")]
    [TestCase("ISTM", "1 TERMR 10s @10")]
    public void Metering_starts_with_the_first_counted_packet_or_with_ISTM(string information, string report)
    {
        Rig.EstablishWith(CreateUrr(1, Durat, "", Information(information)));
        Rig.Modify(UpdateFar(2, Action("DROP")));
        Rig.At(2).Down(100);
        UpAt(4);
        Rig.At(10).Delete();
        Expect(report);
    }

    [Test]
    public void ISTM_acts_as_a_packet_only_if_metering_is_not_under_way()
    {
        Rig.EstablishWith(CreateUrr(1, Durat, "ENVCL", Information("ISTM"), Idt(10)));
        Rig.At(5).Modify(UpdateUrr(1, Information("ISTM")));
        Rig.At(100);
        Expect("1 ENVCL 10s @10");
    }

    [Test]
    public void ISTM_needs_no_PDR_and_acts_again_with_the_PDR_that_follows_a_loss()
    {
        Rig.Establish([.. Flow(1, []), .. Fars(), CreateUrr(1, Durat, "", Information("ISTM"))]);
        Rig.At(2).Modify(UpdatePdr(1, UrrId(1)));
        Rig.At(3).Modify(RemovePdr(1));
        Rig.At(10).Modify(UpdatePdr(2, UrrId(1)));
        Rig.At(14).Delete();
        Expect("1 TERMR 3s @3", "1 TERMR 4s @14");
    }

    [Test]
    public void The_idle_Inactivity_Detection_Time_is_charged()
    {
        Rig.EstablishWith(CreateUrr(1, Durat, "ENVCL", Idt(10)));
        UpAt(0, 4, 30);
        Rig.At(100);
        Expect("1 ENVCL 14s @14", "1 ENVCL 10s @40");
    }

    [TestCase(false, "1 ENVCL 300/0 30s @30")]
    [TestCase(true, "1 ENVCL 200/0 10s @10", "1 ENVCL 100/0 10s @22")]
    public void CTP_and_DTP_charge_whole_intervals_whatever_the_Inactivity_Detection_Time(bool discrete, params string[] reports)
    {
        Rig.EstablishWith(CreateUrr(1, Volum | Durat, "ENVCL", Intervals(discrete, 10), Idt(1)));
        UpAt(0, 4, 12);
        Rig.At(100);
        Expect(reports);
    }

    [Test]
    public void A_new_mechanism_lays_its_intervals_out_from_the_packet_that_began_the_metering()
    {
        Rig.EstablishWith(CreateUrr(1, Durat, "ENVCL"));
        UpAt(1, 14);
        Rig.At(15).Modify(UpdateUrr(1, Intervals(discrete: true, 10)));
        Rig.At(100);
        Expect("1 ENVCL 20s @21");
    }

    [Test]
    public void A_report_in_the_middle_of_an_interval_holds_the_elapsed_part()
    {
        Rig.EstablishWith(CreateUrr(1, Durat, "", Intervals(discrete: true, 10)));
        UpAt(0);
        Rig.At(3).Modify(QueryUrr(1));
        Rig.At(7).Delete();
        Expect("1 IMMER 3s @3", "1 TERMR 4s @7");
    }

    [Test]
    public void Time_stands_still_while_any_quota_shuts_the_PDRs_and_the_Inactivity_Detection_Time_runs_on()
    {
        Rig.EstablishWith(CreateUrr(1, Durat, "TIMQU", Number(IeType.TimeQuota, 3)), CreateUrr(2, Durat, "ENVCL", Idt(10)));
        UpAt(0);
        Rig.At(8).Modify(UpdateUrr(1, Number(IeType.TimeQuota, 60)));
        Rig.At(12).Modify(QueryUrr(1));
        Expect("1 TIMQU 3s @3", "2 ENVCL 5s @10", "1 IMMER 4s @12");
    }

    [Test]
    public void The_fraction_of_a_second_is_carried_into_the_next_report()
    {
        Rig.EstablishWith(CreateUrr(1, Durat, "", Information("ISTM")));
        foreach (double time in new[] { 1.75, 3.5, 4, 4.9 })
            Rig.At(time).Modify(QueryUrr(1));
        Expect("1 IMMER 1s @1.75", "1 IMMER 2s @3.5", "1 IMMER 1s @4", "1 IMMER 0s @4.9");
    }

    [Test]
    public void Periods_count_from_receipt_and_other_reports_do_not_move_them()
    {
        Rig.EstablishWith(CreateUrr(1, Volum, "PERIO", Number(IeType.MeasurementPeriod, 10)));
        Rig.At(4).Modify(QueryUrr(1));
        Rig.At(13).Modify(UpdateUrr(1, Number(IeType.MeasurementPeriod, 10)));
        Rig.At(33);
        Expect("1 IMMER 0/0 @4", "1 PERIO 0/0 @10", "1 PERIO 0/0 @23", "1 PERIO 0/0 @33");
    }

    [Test]
    public void A_timer_comes_before_a_packet_at_the_same_instant()
    {
        Rig.EstablishWith(CreateUrr(1, Volum | Durat, "TIMQU", Number(IeType.TimeQuota, 5)));
        UpAt(0);
        Rig.Jump(5);
        Up(100, Verdict.QuotaExhausted);
        Expect("1 TIMQU 100/0 5s @5");
    }

    [Test]
    public void A_report_that_was_due_before_a_request_leaves_before_its_response()
    {
        Rig.EstablishWith(CreateUrr(1, Volum, "PERIO", Number(IeType.MeasurementPeriod, 10)));
        Rig.Jump(10).Modify(QueryUrr(1));
        Rig.Jump(20).Delete();
        Expect("1 PERIO 0/0 @10", "1 IMMER 0/0 @10", "1 PERIO 0/0 @20", "1 TERMR 0/0 @20");
    }

    [Test]
    public void A_report_bounds_its_interval_and_its_counted_packets_in_whole_seconds()
    {
        Rig.EstablishWith(CreateUrr(1, Volum, ""));
        UpAt(2.9, 3, 5.5);
        Rig.At(7.9).Modify(QueryUrr(1));
        Rig.At(9).Delete();
        Assert.That(Take().Select(each => new[] { each.StartTime, each.TimeOfFirstPacket, each.TimeOfLastPacket, each.EndTime }),
            Is.EqualTo(new long?[][] { [At(0), At(2), At(5), At(7)], [At(7), null, null, At(9)] }));
    }

    [Test]
    public void Timestamps_wrap_into_NTP_era_1()
    {
        double era = (new DateTime(2036, 2, 7, 6, 28, 16) - new DateTime(2026, 1, 1)).TotalSeconds;
        Rig.At(era - 10).EstablishWith(CreateUrr(1, Durat, "", Information("ISTM"), Number(IeType.MonitoringTime, 5)));
        IReadOnlyList<IeGroup> reports = Rig.At(era + 7).Delete().Ies.Groups(IeType.UsageReportInDeletionResponse);
        IeType[] fields = [IeType.StartTime, IeType.EndTime, IeType.DurationMeasurement];
        Assert.That(reports.Select(report => fields.Select(field => report.Require(field).AsUInt32())),
            Is.EqualTo(new uint[][] { [uint.MaxValue - 9, 5, 15], [5, 7, 2] }));
    }
}
