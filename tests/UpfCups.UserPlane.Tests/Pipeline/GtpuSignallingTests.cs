namespace UpfCups.UserPlane.Tests.Pipeline;

/// <summary>TS 29.281 clause 7.</summary>
public class GtpuSignallingTests : EngineFixture
{
    private const string Pgw = "198.18.2.7";

    private static byte[] Message(int type, uint teid, string ies = "", int? sequence = null, string from = Gnb,
        int port = 2152) =>
        Wire.Datagram(from, port, UpAddress, 2152,
            Wire.GtpuMessage(type, teid, Convert.FromHexString(ies.Replace(" ", "")), sequence: sequence));

    private static Ie[] Relay(params Ie[] urr) => [CreatePdr(1, Pdi(Access, Tunnel()), FarId(1)),
        CreatePdr(2, Pdi(Core, Tunnel(0x101)), FarId(2), UrrId(1)), CreatePdr(3, Pdi(Core, Tunnel(0x101), Qfi(2)), FarId(2)),
        ForwardTo(1, Core, OuterHeader(0x700, Pgw)), Fars()[1], .. urr];

    [Test]
    public void An_echo_is_answered_with_its_number_at_its_port()
    {
        Rig.Receive(Message(1, 0, sequence: 0x1234, port: 40000));
        Assert.That((LastTunnelled.To, LastTunnelled.Port, Convert.ToHexString(Rig.Left[0][28..])),
            Is.EqualTo((Gnb, 40000, "3202000600000000123400000E00")));
    }

    [Test]
    public void An_unknown_TEID_gets_an_Error_Indication_a_hundred_times_a_second_at_most()
    {
        for (int i = 0; i < 500; i++)
            Rig.Receive(Wire.GPdu(Wire.User(true, 100), 0xABCD));
        Rig.At(0.1).ReceiveBatch([.. Enumerable.Repeat(Wire.GPdu(Wire.User(true, 100), 0xABCD), 60)]);

        Assert.That(Rig.Left, Has.Count.EqualTo(110));
        Assert.That((LastTunnelled.To, Convert.ToHexString(Rig.Left[0][28..])),
            Is.EqualTo((Gnb, "321A00100000000000000000100000ABCD850004C6120101")));
    }

    [Test]
    public void A_peers_Error_Indication_is_reported_for_the_session_that_sends_there()
    {
        Rig.EstablishWith();
        Rig.ReceiveBatch(Message(26, 0, "10 00000201 850004 c6120103", 0), Message(26, 0, "10 00000200 850004 c6120104", 0));
        Assert.That(Rig.Requests(MessageType.SessionReportRequest), Is.Empty);

        Rig.ReceiveBatch([.. Enumerable.Repeat(Message(26, 0, "10 00000200 850004 c6120103", 0), 5)]);

        IeGroup report = Rig.Requests(MessageType.SessionReportRequest).Single().Ies;
        Assert.That((report.Require(IeType.ReportType).AsByte(),
            FTeid.Read(report.Group(IeType.ErrorIndicationReport).Require(IeType.FTeid))),
            Is.EqualTo(((byte)4, new FTeid(DownlinkTeid, Addresses(Gnb)))));
    }

    [Test]
    public void A_handover_ends_each_old_tunnel_once_between_its_last_packet_and_the_new_ones_first()
    {
        Rig.Establish([.. Flow(1, []), .. Fars(),
            CreatePdr(3, Precedence(1), Pdi(Core, Filter("permit out 6 from any to any")), FarId(3)),
            ForwardTo(3, Access, OuterHeader())]);
        Ie moved = UpdateForwarding(OuterHeader(0x999, "198.18.1.4"), ModificationFlags("SNDEM"));
        Rig.Down(100);
        Rig.Modify(UpdateFar(2, moved), UpdateFar(3, moved));
        Rig.Down(100);
        Rig.Modify(UpdateFar(2, UpdateForwarding(OuterHeader(0x998))));

        Assert.That(Rig.Left.Select(Wire.Untunnel).Select(sent => (sent.Type, sent.Teid, sent.To)),
            Is.EqualTo(new[] { (255, DownlinkTeid, Gnb), (254, DownlinkTeid, Gnb), (255, 0x999u, "198.18.1.4") }));
    }

    [Test]
    public void A_relayed_End_Marker_stays_behind_the_packets_of_its_batch()
    {
        Rig.Establish(Relay(Counter(1)));
        byte[] packet = Wire.GPdu(Wire.User(false, 100), 0x101, from: Pgw);
        Rig.ReceiveBatch(packet, packet, Message(254, 0x101, from: Pgw));
        Assert.That(Rig.Left.Select(Wire.Untunnel).Select(sent => (sent.Type, sent.Teid)),
            Is.EqualTo(new[] { (255, DownlinkTeid), (255, DownlinkTeid), (254, DownlinkTeid) }));
    }

    [Test]
    public void An_End_Marker_that_a_URR_reports_is_not_relayed()
    {
        Rig.Establish(Relay(CreateUrr(1, Volum, "REEMR")));
        Rig.Receive(Message(254, 0x101, from: Pgw));
        Assert.That(Rig.TakeReports(), Is.EqualTo(new[] { "1 EMRRE 0/0 @0" }));
        Assert.That(Rig.Left, Is.Empty);
    }

    [Test]
    public void Dropped_downlink_starts_a_pause_of_charging_upstream()
    {
        Rig.Establish(Relay(CreateUrr(1, Volum, "DROTH", new DroppedDlTrafficThreshold(1).ToIe(), Information("SSPOC"))));
        Rig.Modify(UpdateFar(2, Action("DROP")));
        Rig.Receive(Wire.GPdu(Wire.User(false, 100), 0x101, from: Pgw));
        Assert.That((LastTunnelled.Type, LastTunnelled.Teid, Convert.ToHexString(LastTunnelled.Payload)),
            Is.EqualTo((253, 0x700u, "E6000101")));
    }

    [Test]
    public void Tunnel_Status_pauses_the_URRs_that_have_ASPOC_until_RUMUC()
    {
        Rig.EstablishWith(CreateUrr(1, Volum, "", Information("ASPOC")), Counter(2));
        Rig.ReceiveBatch(Wire.User(false, 100), Message(253, UplinkTeid, "e6 0001 01"), Wire.User(false, 200));
        Rig.Modify(ModificationFlags("RUMUC"));
        Rig.Down(400);
        Assert.That(FinalUsage(), Is.EqualTo(new[] { "1 0/500", "2 0/700" }));
    }

    [Test]
    public void A_silent_path_is_reported_once_and_so_is_its_recovery()
    {
        Restart(options => options with { EchoInterval = 60 * Nanos.Second });
        Rig.EstablishWith();
        Rig.At(60.5).Receive(Message(2, 0, "0e00", 1));
        Rig.At(240.5).Receive(Message(2, 0, "0e00", 4));
        Rig.Delete();
        Rig.At(400);

        // One echo at 60 s, four in each of the next two rounds, and one at 240 s.
        Assert.That(Rig.Left.Select(Wire.Untunnel).Select(sent => (sent.Type, sent.To)),
            Is.EqualTo(Enumerable.Repeat((1, Gnb), 10)));
        Assert.That(Rig.Requests(MessageType.NodeReportRequest)
            .Select(sent => (sent.At, Convert.ToHexString(sent.Message.Octets.Span[17..]))),
            Is.EqualTo(new[] { (132.0, "0065000101006600090067000502C6120103"),
                (240.5, "006500010200BB00090067000502C6120103") }));
    }
}
