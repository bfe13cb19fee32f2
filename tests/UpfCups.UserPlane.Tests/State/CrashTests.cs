namespace UpfCups.UserPlane.Tests.State;

/// <summary>Usage across a crash at the worst moments.</summary>
public class CrashTests : StateFixture
{
    [Test]
    public void The_batch_in_flight_is_taken_back_with_its_report([Values(0, 1, 5)] int before)
    {
        Rig.EstablishWith(CreateUrr(1, Volum, "VOLTH", VolumeThreshold(1000)), Counter(2));
        Rig.ReceiveBatch(Downlink(before));
        Memory.Commit();
        Begin(Downlink(12));
        Memory.Crash(Rig);
        Rig.Delete();
        Assert.That(Rig.TakeReports(), Is.EqualTo(new[] { $"1 TERMR 0/{100 * before} @0", $"2 TERMR 0/{100 * before} @0" }));
    }

    [Test]
    public void A_batch_in_flight_that_changed_the_rules_is_taken_back()
    {
        Ie later = Ie.Time(IeType.ActivationTime, At(5));
        Rig.Establish([.. Flow(1, [1]), .. Flow(3, [1], 1, default, later), .. Fars(), Counter(1)]);
        Rig.ReceiveBatch(Downlink(3));
        Memory.Commit();
        Rig.Jump(6);
        Begin(Downlink(4));
        Memory.Crash(Rig);
        Assert.That(FinalUsage(), Is.EqualTo(new[] { "1 0/300" }));
    }

    [Test]
    public void A_report_that_was_not_committed_is_made_again_under_its_number()
    {
        Rig.EstablishWith(CreateUrr(1, Volum, "VOLTH", VolumeThreshold(1000)));
        Memory.Commit();
        Rig.ReceiveBatch(Downlink(12));
        Rig.Pfcp.Clear();
        Memory.Crash(Rig);
        Rig.Delete();
        Assert.That(Rig.TakeUsageReports().Select(each => (each.Report.UrSeqn, each.Report.Octets.Value.Total)),
            Is.EqualTo(new (uint, ulong?)[] { (0, 1200), (1, 0) }));
    }

    [Test]
    public void Changes_that_were_not_committed_lose_no_packet([Values] bool deletes)
    {
        Rig.EstablishWith(Counter(1), Counter(2));
        Rig.ReceiveBatch(Downlink(2));
        Memory.Commit();
        for (uint i = 0; i < 8; i++)
        {
            Rig.Modify(QueryUrr(1), UpdateFar(2, UpdateForwarding(OuterHeader(1 + i))));
            Rig.ReceiveBatch(Downlink(3));
        }

        ulong seid = Rig.Seid;
        if (deletes)
        {
            Rig.Delete();
            Rig.EstablishWith(Counter(1), Counter(2));
            Rig.ReceiveBatch(Downlink(7));
        }

        Memory.Crash(Rig);
        Rig.Seid = seid;
        Rig.Down(50);
        Assert.That((LastTunnelled.Teid, Rig.Engine.Sessions.Count), Is.EqualTo((DownlinkTeid, 1)));
        Assert.That(FinalUsage(), Is.EqualTo(new[] { "1 0/2650", "2 0/2650" }));
    }

    [Test]
    public void A_session_that_stays_on_the_slow_path_keeps_its_volume_and_what_is_left_of_its_quota()
    {
        Rig.EstablishWith(CreateUrr(1, Volum | MeasurementMethod.Event, "", VolumeQuota(1000)));
        for (int i = 0; i < 3; i++)
        {
            Assert.That(Rig.ReceiveBatch(Downlink(3)), Is.All.EqualTo(Verdict.Forwarded));
            Kill();
        }

        Assert.That(Rig.ReceiveBatch(Downlink(2)), Is.EqualTo(new[] { Verdict.Forwarded, Verdict.QuotaExhausted }));
        Assert.That(Rig.TakeReports(), Is.EqualTo(new[] { "1 VOLQU 0/1000 @0" }));
    }

    [Test]
    public void Time_is_not_charged_from_before_the_first_packet()
    {
        // The uplink keeps the session unpacked, so the first downlink packet is not saved, but for its meter.
        Rig.Establish(CreatePdr(1, Pdi(Access, Tunnel()), FarId(1), UrrId(1)),
            CreatePdr(2, Pdi(Core, UeAddress(Ue)), FarId(2), UrrId(2)),
            Fars()[0], Fars()[1], CreateUrr(1, MeasurementMethod.Event, ""), CreateUrr(2, Durat, ""));
        Rig.At(1).Up(100);
        Rig.At(2.9).Down(100);
        Kill();
        Assert.That(Rig.At(5).Delete().Reports[1].Duration, Is.EqualTo(2));
    }

    [Test]
    public void Refunds_and_overlaps_are_kept([Values] bool commits)
    {
        Become(Dscp);
        Rig.Establish([.. Flow(1, [1], 1, Filter("permit out 17 from any 7000 to assigned")), .. Fars(),
            CreateUrr(1, Volum, "", Marked(MarkedPackets.Charge)), RefundUrr(2, 20)]);
        Memory.Commit();
        for (int i = 0; i < 4; i++)
        {
            MarkedDown(100);
            MarkedDown(70, port: 1);
        }

        if (commits)
            Memory.Commit();
        Begin([WithDscp(Wire.User(false, 500), 2)], new Packet { OnLink = true });
        Memory.Crash(Rig);
        MarkedDown(100);
        UsageReport[] last = Rig.Delete().Reports;
        Assert.That(last.Select(report => (report.RefundedKey, report.Octets.Value.Downlink)),
            Is.EqualTo(new (uint?, ulong)[] { (null, 500), (20, 280) }));
        Assert.That(last[0].Overlaps, Is.EqualTo(new[] { new Overlap(20, 0, 500) }));
    }

    [Test]
    public void A_stop_refunds_the_marked_packets_of_a_buffer()
    {
        Become(Dscp);
        Rig.Establish([.. Flow(1, []), Fars()[0], CreateFar(2, "BUFF"), RefundUrr(1, 20)]);
        MarkedDown(100);
        Rig.Engine.Suspend(Rig.Now);
        Kill();
        Assert.That(FinalUsage(), Is.EqualTo(new[] { "1 0/100" }));
    }

    [Test]
    public void A_power_loss_never_overcharges_and_costs_only_what_came_after_the_last_sync([Values] bool losesRecords)
    {
        const int Rounds = 14;
        for (int seed = 0; seed < 40; seed++)
        {
            KeepState();
            var random = new Random(seed);
            (int leftAtSync, int sentAtSync) = (0, 0);
            Rig.EstablishWith(Counter(1));
            for (int round = 1; round <= Rounds; round++)
            {
                Memory.Sync(remembers: round == Rounds);
                (leftAtSync, sentAtSync) = (Rig.Left.Count, Rig.Pfcp.Count);
                for (int i = random.Next(1, 4); i > 0; i--)
                {
                    ChangeSession(random.Next(8));
                    Rig.ReceiveBatch(Downlink(random.Next(round == Rounds ? 4 : 30)));
                }
            }

            // The disk may get a page from the middle of a batch that then leaves.
            int inFlight = random.Next(20);
            Begin(Downlink(inFlight));
            if (losesRecords)
                Rig.Pfcp.RemoveRange(sentAtSync, Rig.Pfcp.Count - sentAtSync);
            Memory.LosePower(Rig, random, losesRecords);
            Rig.Seid = Rig.Engine.Sessions.Single().Seid;
            Rig.Delete();
            Assert.That(Rig.TakeUsageReports().Sum(each => (long)each.Report.Octets.Value.Downlink),
                Is.InRange(100L * leftAtSync, 100L * (Rig.Left.Count + inFlight)), $"seed {seed}");
        }
    }

    /// <summary>Each gives it a block of the same size, so that old blocks are soon used again.</summary>
    private void ChangeSession(int choice)
    {
        if (choice == 0)
        {
            Rig.Delete();
            Rig.EstablishWith(Counter(1));
        }
        else if (choice < 4)
        {
            Rig.Modify(RemoveUrr(1), UpdatePdr(1, Empty(IeType.UrrId)), UpdatePdr(2, Empty(IeType.UrrId)));
            Rig.Modify(Counter(1), UpdatePdr(1, UrrId(1)), UpdatePdr(2, UrrId(1)));
        }
        else if (choice < 7)
        {
            Rig.Modify(choice == 4 ? QueryUrr(1) : default);
        }
    }
}
