namespace UpfCups.UserPlane.Tests.Usage;

public class ByteTests : UsageFixture
{
    [Test]
    public void The_users_IP_packet_counts_without_tunnel_or_padding()
    {
        Rig.EstablishWith(CreateUrr(1, Volum, "", Information("MNOP")));
        Rig.Receive(Wire.GPdu([.. Wire.User(true, 100), 0, 0, 0], qfi: 5));
        Rig.Receive([.. Wire.User(false, 30), .. new byte[16]]);
        Rig.Down(70, Server6);
        Rig.Delete();
        UsageReport report = Take().Single();
        Assert.That((report.Octets, report.Packets), Is.EqualTo(((Counts?)new(200, 100, 100), (Counts?)new(3, 1, 2))));
    }

    [TestCase(PfcpInterface.Access, "100/0")]
    [TestCase(PfcpInterface.Core, "0/100")]
    [TestCase(PfcpInterface.CpFunction, "0/100")]
    public void Only_Source_Interface_Access_is_uplink(PfcpInterface source, string octets)
    {
        Rig.Establish(CreatePdr(1, Precedence(1), Pdi(source, Tunnel()), FarId(3), UrrId(1)), Redirect(3),
            CreateUrr(1, Volum, ""));
        Up(100);
        Rig.Delete();
        Expect($"1 TERMR {octets} @0");
    }

    [Test]
    public void A_packet_that_does_not_leave_is_not_charged_and_spends_no_quota()
    {
        Rig.EstablishWith(CreateQer(1, Gates(uplinkClosed: true)), CreateUrr(1, Volum, "VOLQU", VolumeQuota(150)));
        Rig.Modify(UpdateFar(2, Action("DROP")));
        Up(200, Verdict.GateClosed);
        Down(200, Verdict.FarDrop);
        Rig.Modify(UpdateQer(1, Gates()));
        Up(150);
        Expect("1 VOLQU 150/0 @0");
    }

    [Test]
    public void A_packet_that_one_quota_stops_counts_elsewhere_only_before_enforcement()
    {
        Rig.EstablishWith(CreateUrr(1, Volum, "", Information("MBQE")), CreateUrr(2, Volum, "VOLQU", VolumeQuota(150)));
        Up(100);
        Up(100, Verdict.QuotaExhausted);
        Rig.Modify(QueryUrr(1));
        Expect("2 VOLQU 100/0 @0", "1 IMMER (UAE) 100/0 @0", "1 IMMER (UBE) 200/0 @0");
    }

    [Test]
    public void A_buffered_packet_counts_before_enforcement_on_arrival_and_once_on_release()
    {
        Rig.EstablishWith(CreateUrr(1, Volum, "", Information("MBQE")));
        Rig.Modify(UpdateFar(2, Action("BUFF")));
        Down(100, Verdict.Buffered);
        Rig.Modify(QueryUrr(1), UpdateFar(2, Action("FORW")));
        Rig.Delete();
        Expect("1 IMMER (UAE) 0/0 @0", "1 IMMER (UBE) 0/100 @0", "1 TERMR (UAE) 0/100 @0", "1 TERMR (UBE) 0/0 @0");
    }

    [Test]
    public void The_UBE_report_carries_volume_only()
    {
        Rig.EstablishWith(CreateUrr(1, Volum | Durat | Events, "", Information("MBQE")));
        UpAt(1);
        Rig.At(3).Delete();
        UsageReport report = Take()[1];
        Assert.That(report.EventTimeStamps, Is.Empty);
        Assert.That(report, Is.EqualTo(new UsageReport(1, 1, UsageReportTrigger.Termr)
        {
            UsageInformation = UsageInformation.Ube,
            StartTime = At(0),
            EndTime = At(3),
            Octets = new Counts(100, 100, 0),
            EventTimeStamps = report.EventTimeStamps,
        }));
    }

    [Test]
    public void Only_the_kinds_that_the_method_names_are_counted_and_limited()
    {
        Rig.EstablishWith(CreateUrr(1, Durat, "VOLQU", VolumeQuota(50), Information("MBQE")));
        Up(100);
        Rig.At(2).Modify(UpdateUrr(1, Method(Volum)));
        Rig.At(5).Delete();
        Expect("1 TERMR (UAE) 0/0 2s @5", "1 TERMR (UBE) 0/0 @5");
    }

    [Test]
    public void Usage_before_enforcement_outlives_a_change_of_method()
    {
        Rig.EstablishWith(CreateUrr(1, Volum, "", VolumeQuota(0), Information("MBQE")));
        Up(100, Verdict.QuotaExhausted);
        Rig.Modify(UpdateUrr(1, Method(Durat)));
        Rig.Delete();
        Expect("1 TERMR (UAE) 0/0 0s @0", "1 TERMR (UBE) 100/0 @0");
    }

    [Test]
    public void Usage_before_enforcement_is_reported_when_the_UP_function_deletes_the_session()
    {
        Rig.EstablishWith(CreateUrr(1, Volum, "", VolumeQuota(0), Information("MBQE")));
        Up(100, Verdict.QuotaExhausted);
        Rig.Engine.Terminate(Rig.Engine.FindSession(Rig.Seid), Rig.Now);
        Expect("1 TEBUR (UAE) 0/0 @0", "1 TEBUR (UBE) 100/0 @0");
    }

    [Test]
    public void The_slow_path_allocates_nothing_for_packets_that_cause_no_report()
    {
        // An event URR and a spent quota each keep every packet off the fast path.
        Rig.EstablishWith(Redirect(3), CreateUrr(1, Volum | Durat | Events, "STOPT", Information("MBQE")),
            CreateUrr(2, Volum, "", VolumeQuota(0), FarId(3)), CreateUrr(3, Volum, "", VolumeQuota(1_000_000), Member(1, 5, -1)));
        byte[] arriving = Wire.User(false, 100);
        byte[] memory = new byte[PacketBatch.Headroom + arriving.Length + 1];
        var batch = new Packet[1];
        long allocated = 0;
        for (int i = 0; i < 100; i++)
        {
            arriving.CopyTo(memory, PacketBatch.Headroom);
            batch[0] = new Packet(PacketBatch.Headroom, arriving.Length);
            long before = GC.GetAllocatedBytesForCurrentThread();
            Rig.Engine.Process(new PacketBatch(memory, batch), Rig.Now);
            allocated += i < 2 ? 0 : GC.GetAllocatedBytesForCurrentThread() - before;
        }

        Assert.That((allocated, batch[0].Verdict), Is.EqualTo((0L, Verdict.Forwarded)));
    }
}
