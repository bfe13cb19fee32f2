namespace UpfCups.UserPlane.Tests.Pipeline;

public class BufferingTests : EngineFixture
{
    private static readonly Ie BarId = Raw(88, "01");
    private static readonly Ie Wake = UpdateFar(2, Action("FORW"), UpdateForwarding(Destination(Access), OuterHeader()));

    private IEnumerable<double> Notifications =>
        Rig.Requests(MessageType.SessionReportRequest).Where(sent => sent.Ies.Find(IeType.DownlinkDataReport) is not null)
            .Select(sent => sent.At);

    private IEnumerable<int> ReleasedSizes => Rig.Left.Select(packet => Wire.Untunnel(packet).Payload.Length);

    [TestCase("BUFF NOCP")]
    [TestCase("NOCP")]
    public void An_idle_UEs_packets_are_announced_once_released_in_order_and_counted_then(string action)
    {
        EstablishIdle(action);
        Rig.At(1).Receive(Wire.Datagram(Server, 1, Ue, 1, new byte[72], trafficClass: 46 << 2));
        Rig.At(2).Down(200);
        Assert.That(Rig.Modify(QueryUrr(1)).Reports[0].Octets?.Total, Is.Zero);
        Rig.Down(300);

        Rig.At(3).Modify(Wake);
        Rig.Down(400);

        IeGroup report = Rig.Requests(MessageType.SessionReportRequest).Single().Ies.Group(IeType.DownlinkDataReport);
        Assert.That(report.Require(IeType.PdrId).AsUInt16(), Is.EqualTo(2));
        Assert.That(report.Find(IeType.DownlinkDataServiceInformation), Is.Null, "the PDR says the QFI");
        Assert.That(ReleasedSizes, Is.EqualTo(new[] { 100, 200, 300, 400 }));
        Assert.That(FinalUsage(), Is.EqualTo(new[] { "1 0/1000" }));
    }

    [Test]
    public void Each_QoS_flow_is_announced_once_and_its_QFI_is_named_where_the_PDR_does_not_say_it()
    {
        Rig.Establish(CreatePdr(2, Pdi(Core, Tunnel(0x900)), FarId(2)), CreateFar(2, "BUFF NOCP"));
        foreach (int qfi in new[] { 5, 9, 5 })
            Rig.Receive(Wire.GPdu(Wire.User(false, 100), 0x900, qfi));

        IEnumerable<Ie> services = Rig.Requests(MessageType.SessionReportRequest)
            .Select(sent => sent.Ies.Group(IeType.DownlinkDataReport).Require(IeType.DownlinkDataServiceInformation));
        Assert.That(services.Select(ie => Convert.ToHexString(ie.Value.Span)), Is.EqualTo(new[] { "0205", "0209" }));
    }

    [Test]
    public void Each_idle_spell_is_announced_and_BUFF_alone_is_not()
    {
        EstablishIdle("BUFF");
        Rig.At(1).Down(100);
        foreach (int second in new[] { 2, 3 })
        {
            Rig.At(second).Modify(Wake);
            Rig.Modify(UpdateFar(2, Action("BUFF NOCP")));
            Rig.Down(100);
        }

        Assert.That(Notifications, Is.EqualTo(new[] { 2, 3 }));
    }

    [TestCase(null, 3, 1_000_000, 3)]
    [TestCase("02", 3, 1_000_000, 2)]
    [TestCase(null, 9, 2500, 2)]
    public void The_buffer_is_bounded_by_the_session_the_BAR_and_the_total(string? suggested, int perSession, int total, int held)
    {
        Restart(options => options with { MaxBufferedPacketsPerSession = perSession, MaxBufferedOctets = total });
        EstablishIdle("BUFF", suggested is null ? default : Raw(140, suggested));
        Verdict[] verdicts = Rig.ReceiveBatch([.. Enumerable.Range(1000, 5).Select(size => Wire.User(false, size))]);
        Rig.Modify(Wake);

        Assert.That(verdicts[held..], Has.All.EqualTo(Verdict.BufferFull));
        Assert.That(ReleasedSizes, Is.EqualTo(Enumerable.Range(1000, held)));
    }

    [Test]
    public void DROBU_in_a_modification_or_a_report_response_empties_the_buffer()
    {
        EstablishIdle("BUFF NOCP");
        Rig.AnswerIes = [Raw(50, "01")];
        Rig.At(1).Down(100);
        Rig.AnswerIes = [];
        Rig.At(2).Down(200);
        Rig.Modify(ModificationFlags("DROBU"));
        Rig.At(3).Down(300);
        Rig.Modify(Wake);

        Assert.That(ReleasedSizes, Is.EqualTo(new[] { 300 }));
        Assert.That((Rig.Engine.Counters[Verdict.BufferDiscarded], Rig.Engine.Counters[Verdict.Buffered]), Is.EqualTo((2L, 0L)));
        Assert.That(Notifications, Is.EqualTo(new[] { 1, 2, 3 }));
    }

    [Test]
    public void The_notification_waits_for_the_BARs_delay_and_not_past_a_wake()
    {
        EstablishIdle("BUFF NOCP", Raw(46, "0a"));
        Rig.At(1).Down(100);
        Rig.At(2).Modify(UpdateFar(2, Action("BUFF NOCP")));
        Rig.Down(100);
        Rig.At(2.4).Modify(Wake);
        Rig.At(9);
        Assert.That(Notifications, Is.EqualTo(new[] { 1.5 }));
    }

    [Test]
    public void Extended_buffering_holds_its_count_for_its_duration_and_then_starts_over()
    {
        // One minute, and two packets.
        EstablishIdle("BUFF NOCP");
        Rig.AnswerIes = [Ie.Group(IeType.UpdateBarInReportResponse, BarId, Raw(47, "21"), Raw(48, "0002"))];
        Rig.At(1).Down(100);
        Rig.AnswerIes = [];
        Assert.That((Rig.At(2).Down(200), Rig.Down(300)), Is.EqualTo((Verdict.Buffered, Verdict.BufferFull)));
        Rig.At(61).Down(400);
        Rig.Modify(Wake);

        Assert.That(ReleasedSizes, Is.EqualTo(new[] { 400 }));
        Assert.That(Notifications, Is.EqualTo(new[] { 1, 61 }));
    }

    private void EstablishIdle(string action, Ie barField = default) =>
        Rig.Establish([.. Flow(1, [1], 1, default, QerId(1)), Fars()[0],
        CreateFar(2, action, BarId), Counter(1), CreateQer(1, Gates(), Qfi(9)), Ie.Group(IeType.CreateBar, BarId, barField)]);
}
