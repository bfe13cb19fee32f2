namespace UpfCups.UserPlane.Tests.Usage;

public class InactiveUrrTests : UsageFixture
{
    private static Ie Pause => UpdateUrr(1, Information("INAM"));

    private static Ie Resume => UpdateUrr(1, Information(""));

    [Test]
    public void Forwarding_goes_on_uncounted_and_the_counts_resume()
    {
        Rig.EstablishWith(CreateUrr(1, Volum | Durat, "VOLQU", VolumeQuota(200)));
        UpAt(0);
        Rig.At(2).Modify(Pause);
        Up(500);
        Rig.At(10).Modify(Resume);
        UpAt(11);
        Expect("1 VOLQU 200/0 3s @11");
    }

    [Test]
    public void A_zero_quota_blocks_an_inactive_URR_without_a_report()
    {
        Rig.EstablishWith(CreateUrr(1, Volum, "VOLQU"));
        Up(100);
        Rig.Modify(UpdateUrr(1, Information("INAM"), VolumeQuota(0)));
        Up(100, Verdict.QuotaExhausted);
        Expect();
    }

    [TestCase("")]
    [TestCase("QUHTI", "1 QUHTI 0/0 @5")]
    public void Packets_do_not_restart_the_holding_time_and_its_expiry_needs_the_trigger(string triggers, params string[] reports)
    {
        Rig.EstablishWith(CreateUrr(1, Volum, triggers, Information("INAM"), Number(IeType.QuotaHoldingTime, 5)));
        UpAt(4);
        Rig.At(5);
        Up(100, Verdict.QuotaExhausted);
        Expect(reports);
    }

    [Test]
    public void Any_other_limit_fires_on_resuming_even_after_a_report()
    {
        Rig.EstablishWith(CreateUrr(1, Volum, "VOLTH VOLQU"));
        Up(300);
        Rig.Modify(UpdateUrr(1, Information("INAM"), VolumeThreshold(100), VolumeQuota(200)));
        Rig.Modify(QueryUrr(1));
        Up(100);
        Rig.At(1).Modify(Resume);
        Up(100, Verdict.QuotaExhausted);
        Expect("1 IMMER 300/0 @0", "1 VOLTH VOLQU 0/0 @1");
    }

    [Test]
    public void Packets_during_a_pause_are_not_silence()
    {
        Rig.EstablishWith(CreateUrr(1, Volum, "STOPT", Number(IeType.InactivityDetectionTime, 5)));
        UpAt(0);
        Rig.Modify(Pause);
        UpAt(4);
        Rig.Modify(Resume);
        Rig.At(100);
        Expect("1 STOPT 100/0 @9");
    }

    [Test]
    public void An_update_without_Measurement_Information_keeps_it_and_none_clears_MBQE()
    {
        Rig.EstablishWith(CreateUrr(1, Volum, ""));
        Rig.Modify(UpdateUrr(1, Information("INAM MBQE")));
        Rig.Modify(UpdateUrr(1, VolumeThreshold(1000)));
        Up(100);
        Rig.Modify(Resume);
        Up(50);
        Rig.Delete();
        Expect("1 TERMR (UAE) 50/0 @0", "1 TERMR (UBE) 50/0 @0");
    }

    [Test]
    public void With_ASPOC_the_pause_follows_SUMPC_RUMUC_and_INAM_only_with_CIAM()
    {
        Rig.EstablishWith(CreateUrr(1, Volum, "", Information("ASPOC INAM")), CreateUrr(2, Volum, ""));
        Up(100);
        Rig.Modify(ModificationFlags("SUMPC"));
        Up(200);
        Rig.Modify(ModificationFlags("RUMUC"));
        Up(400);
        Rig.Modify(UpdateUrr(1, Information("ASPOC CIAM INAM")));
        Up(800);
        Rig.Delete();
        Expect("1 TERMR 500/0 @0", "2 TERMR 1500/0 @0");
    }

    [Test]
    public void Number_of_Reports_limits_armed_triggers_and_not_queries()
    {
        Rig.EstablishWith(CreateUrr(1, Volum, "PERIO", Number(IeType.MeasurementPeriod, 10), Number(IeType.NumberOfReports, 2)));
        Rig.Modify(QueryUrr(1));
        UpAt(45);
        Rig.Modify(QueryUrr(1), UpdateUrr(1, Number(IeType.NumberOfReports, 1)));
        Rig.At(95).Modify(Resume);
        Rig.At(200);
        Expect("1 IMMER 0/0 @0", "1 PERIO 0/0 @10", "1 PERIO 0/0 @20", "1 IMMER 0/0 @45", "1 PERIO 0/0 @50", "1 PERIO 0/0 @100");
    }

    [Test]
    public void A_report_that_no_trigger_asked_for_does_not_end_the_measurement()
    {
        Rig.EstablishWith(CreateUrr(1, Volum, "", VolumeQuota(100), Number(IeType.NumberOfReports, 1)));
        Up(100);
        Rig.Modify(UpdateUrr(1, VolumeQuota(100)));
        Up(100);
        Expect("1 VOLQU 100/0 @0", "1 VOLQU 100/0 @0");
    }

    [Test]
    public void The_loss_of_the_last_PDR_reports_and_restores_the_limits_while_periods_go_on()
    {
        Rig.EstablishWith(CreateUrr(1, Volum, "VOLTH VOLQU PERIO QUVTI", VolumeThreshold(200), VolumeQuota(300),
            Number(IeType.MeasurementPeriod, 15), Number(IeType.QuotaValidityTime, 5)));
        Up(100);
        Rig.Modify(RemovePdr(1));
        Rig.At(1).Modify(RemovePdr(2));
        Rig.At(20).Modify(Flow(1, [1]));
        Up(100, times: 3);
        Rig.At(29);
        Expect("1 TERMR 100/0 @1", "1 PERIO 0/0 @15", "1 VOLTH 200/0 @20", "1 VOLQU 100/0 @20", "1 QUVTI 0/0 @25");
    }

    [Test]
    public void The_loss_of_the_last_PDR_resets_the_count_of_drops()
    {
        Rig.EstablishWith(CreateUrr(1, Volum, "DROTH", new DroppedDlTrafficThreshold(Packets: 2).ToIe()));
        Rig.Modify(UpdateFar(2, Action("DROP")));
        Down(100, Verdict.FarDrop);
        Rig.Modify(RemovePdr(1), RemovePdr(2));
        Rig.Modify(Flow(1, [1]));
        Down(100, Verdict.FarDrop);
        Expect("1 TERMR 0/0 @0");
    }

    [Test]
    public void A_PDR_outside_its_times_is_as_if_removed()
    {
        Rig.Establish(
        [
            .. Flow(1, [1], 255, default, Instant(IeType.DeactivationTime, 10), Instant(IeType.ActivationTime, 20)), .. Fars(),
            CreateUrr(1, Volum, ""),
        ]);
        UpAt(9);
        Assert.That(Rig.At(19).Up(100), Is.Not.EqualTo(Verdict.Forwarded));
        UpAt(20, 21);
        Rig.Delete();
        Expect("1 TERMR 100/0 @10", "1 TERMR 200/0 @21");
    }

    [Test]
    public void A_URR_that_is_replaced_under_its_ID_stays_in_its_PDRs_and_numbers_from_zero()
    {
        Rig.EstablishWith(CreateUrr(1, Volum, ""));
        Up(100);
        Rig.Modify(RemoveUrr(1), CreateUrr(1, Volum, ""));
        Up(50);
        Rig.Delete();
        Assert.That(Take().Select(report => (report.UrSeqn, report.Octets.Value.Total)),
            Is.EqualTo(new[] { (0u, 100UL), (0u, 50UL) }));
    }
}
