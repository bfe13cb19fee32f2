namespace UpfCups.UserPlane.Tests.Rules;

/// <summary>Which PDR a packet meets. URR 1 counts for the default PDRs, and URR 2 for those under test.</summary>
public class DetectionTests : EngineFixture
{
    private static byte[] Uplink(byte[] user, int? qfi = null) => Wire.GPdu(user, qfi: qfi);

    [TestCase("permit out ip from any to assigned", OtherServer, 1, true)]
    [TestCase("permit out ip from 0.0.0.0/0 to 0.0.0.0/0", OtherServer, 1, true)]
    [TestCase("permit out ip from 0.0.0.0/0 to any", Server6, 1, false)]
    [TestCase("permit out ip from ::/0 to any", OtherServer, 1, false)]
    [TestCase("permit out ip from 192.0.2.77 to assigned", OtherServer, 1, true)]
    [TestCase("permit out ip from 192.0.2.78 to assigned", OtherServer, 1, false)]
    [TestCase("permit out ip from 192.0.2.65/26 to assigned", OtherServer, 1, true)]
    [TestCase("permit out ip from 192.0.2.1/26 to assigned", OtherServer, 1, false)]
    [TestCase("permit out udp from any 80,443,5000-5010 to any", Server, 5010, true)]
    [TestCase("permit out 17 from any 80,443,5000-5010 to any", Server, 443, true)]
    [TestCase("permit out 17 from any 80,443,5000-5010 to any", Server, 4999, false)]
    [TestCase("permit out tcp from any 80 to any", Server, 80, false)]
    [TestCase("permit out ip from any to 10.45.0.2 40000", Server, 1, true)]
    [TestCase("permit out ip from any 40000 to any", Server, 1, false)]
    [TestCase("permit out ip from 2001:0DB8:FFFF:0000:0000:0000:0000:0010/128 to assigned", Server6, 1, true)]
    [TestCase("permit in ip from 10.45.0.2 to 192.0.2.77 53", OtherServer, 53, true)]
    [TestCase("permit in ip from 192.0.2.77 53 to assigned", OtherServer, 53, true)]
    public void A_flow_description_matches_both_ways(string flow, string server, int port, bool matches)
    {
        EstablishBeside(Filter(flow));
        Rig.Up(100, server, port);
        Rig.Down(200, server, port);
        Assert.That(FinalUsage()[1], Is.EqualTo(matches ? "2 100/200" : "2 0/0"));
    }

    [Test]
    public void ToS_is_compared_under_its_mask()
    {
        EstablishBeside(new SdfFilter(TrafficClass: new TrafficClass(0xB8, 0xFC)).ToIe());
        Rig.Receive(Wire.Datagram(Server, 1, Ue, 1, new byte[72], trafficClass: 0xB9));
        Rig.Receive(Wire.Datagram(Server6, 1, Ue6, 1, new byte[152], trafficClass: 0xB8));
        Rig.Receive(Wire.Datagram(Server, 1, Ue, 1, new byte[372], trafficClass: 0xB4));
        Assert.That(FinalUsage(), Is.EqualTo(new[] { "1 0/400", "2 0/300" }));
    }

    [Test]
    public void An_SPI_matches_ESP_and_AH_and_not_ports()
    {
        EstablishBeside(new SdfFilter(Spi: 0x00010002).ToIe());
        Rig.Receive(Wire.IpPacket(Server, Ue, 50, [0, 1, 0, 2, .. new byte[76]]));
        Rig.Receive(Uplink(Wire.IpPacket(Ue, Server, 51, [6, 4, 0, 0, 0, 1, 0, 2, .. new byte[172]])));
        Rig.Receive(Wire.IpPacket(Server, Ue, 50, [0, 1, 0, 3, .. new byte[376]]));
        Rig.Receive(Wire.Datagram(Server, 1, Ue, 2, new byte[772]));
        Assert.That(FinalUsage(), Is.EqualTo(new[] { "1 0/1200", "2 200/100" }));
    }

    [Test]
    public void A_flow_label_matches_IPv6_alone()
    {
        EstablishBeside(new SdfFilter(FlowLabel: 0xABCDE).ToIe());
        Rig.Receive(Wire.Datagram(Server6, 1, Ue6, 1, new byte[52], flowLabel: 0xABCDE));
        Rig.Receive(Wire.Datagram(Server6, 1, Ue6, 1, new byte[152], flowLabel: 0xABCDF));
        Assert.That(FinalUsage(), Is.EqualTo(new[] { "1 0/200", "2 0/100" }));
    }

    [Test]
    public void Ports_are_found_behind_IPv4_options_and_IPv6_extension_headers()
    {
        EstablishBeside(Filter("permit out 17 from any 53 to any"));
        byte[] udp = [0, 53, 0, 9, 0, 8, 0, 0];
        byte[] withOptions = Wire.IpPacket(Server, Ue, 17, [1, 1, 1, 0, .. udp]);
        withOptions[0] = 0x46;
        Rig.Receive(withOptions);
        Rig.Receive(Wire.IpPacket(Server6, Ue6, 0, [60, 0, 1, 4, 0, 0, 0, 0, 17, 0, 1, 4, 0, 0, 0, 0, .. udp]));
        Assert.That(FinalUsage()[1], Is.EqualTo("2 0/96"));
    }

    [TestCase(Server, 20)]
    [TestCase(Server6, 48)]
    public void Inner_fragments_follow_their_first(string server, int header)
    {
        EstablishBeside(Filter("permit out 17 from any 53 to any"));
        int size = 1200 + (header == 20 ? 20 : 40);
        byte[][] dns = Wire.Fragments(Wire.User(false, size, server, 53), 400, id: 1);
        byte[][] other = Wire.Fragments(Wire.User(false, size, server, 54), 600, id: 2);
        Rig.ReceiveBatch(dns[0], other[0], dns[2], other[1], dns[1]);
        Assert.That(FinalUsage(), Is.EqualTo(new[] { $"1 0/{1200 + (2 * header)}", $"2 0/{1200 + (3 * header)}" }));
    }

    [Test]
    public void A_filter_ID_shares_a_definition_follows_its_changes_and_outlives_its_PDR()
    {
        Ie Defined(string server) =>
            Pdi(Core, new SdfFilter(FlowDescription.Parse($"permit out ip from {server} to any"), Id: 3).ToIe());
        Rig.Establish([.. Flow(1, [1]), .. Fars(), Counter(1), Counter(2),
            CreatePdr(3, Precedence(1), Pdi(Access, Tunnel(), new SdfFilter(Id: 3).ToIe()), FarId(1), UrrId(2)),
            CreatePdr(4, Precedence(1), Defined(Server), FarId(2), UrrId(2))]);
        Rig.Up(100, Server);
        Rig.Down(200, Server);
        Rig.Modify(UpdatePdr(4, Defined(OtherServer)));
        Rig.Modify(RemovePdr(4));
        Rig.Up(400, Server);
        Rig.Up(800, OtherServer);
        Assert.That(FinalUsage(), Is.EqualTo(new[] { "1 400/0", "2 900/200" }));
    }

    [TestCase(0u, 0u)]
    [TestCase(null, null)]
    [TestCase(null, 7u)]
    public void Without_a_precedence_to_go_by_a_filter_comes_before_the_catch_all(uint? general, uint? specific)
    {
        Rig.Establish(
            CreatePdr(1, general is { } g ? Precedence(g) : default,
                Pdi(Access, Tunnel(), Filter("permit out ip from any to assigned")), FarId(1), UrrId(1)),
            CreatePdr(2, specific is { } s ? Precedence(s) : default,
                Pdi(Access, Tunnel(), Filter("permit out 17 from any to assigned")), FarId(1), UrrId(2)),
            ForwardTo(1, Core), Counter(1), Counter(2));
        Rig.Up(100);
        Assert.That(FinalUsage()[1], Is.EqualTo("2 100/0"));
    }

    [Test]
    public void A_QFI_tells_flows_apart()
    {
        Rig.Establish(CreatePdr(1, Pdi(Access, Tunnel(), Qfi(1)), FarId(1), UrrId(1)),
            CreatePdr(2, Pdi(Access, Tunnel(), Qfi(5), Qfi(6)), FarId(1), UrrId(2)),
            ForwardTo(1, Core), Counter(1), Counter(2));
        Verdict[] verdicts =
            Rig.ReceiveBatch([.. new int?[] { 1, 6, 9, null }.Select((qfi, i) => Uplink(Wire.User(true, 100 << i), qfi))]);

        Assert.That(verdicts[2..], Has.All.EqualTo(Verdict.NoMatchingPdr));
        Assert.That(FinalUsage(), Is.EqualTo(new[] { "1 100/0", "2 200/0" }));
    }

    [Test]
    public void A_tunnels_only_QFI_is_not_insisted_on()
    {
        Rig.Establish(CreatePdr(1, Pdi(Access, Tunnel(), Qfi(6)), FarId(1)), ForwardTo(1, Core));
        Assert.That(Rig.ReceiveBatch(Uplink(Wire.User(true, 100), 9), Uplink(Wire.User(true, 100))),
            Has.All.EqualTo(Verdict.Forwarded));
    }

    [TestCase("10.45.0.3", Server, Verdict.NoMatchingPdr)]
    [TestCase("2001:db8:cafe:1:dead:beef::1", Server6, Verdict.Forwarded)]
    [TestCase("2001:db8:cafe:2::2", Server6, Verdict.NoMatchingPdr)]
    [TestCase("a2d:2::", Server6, Verdict.NoMatchingPdr)]
    public void A_UE_may_use_its_address_and_any_of_its_64(string ue, string server, Verdict verdict)
    {
        Rig.EstablishWith();
        Assert.That(Rig.Receive(Uplink(Wire.User(true, 100, server, ue: ue))), Is.EqualTo(verdict));
        Assert.That(Rig.Receive(Wire.User(false, 100, server, ue: ue)),
            Is.EqualTo(verdict == Verdict.Forwarded ? verdict : Verdict.UnknownUeAddress));
        Assert.That(Rig.Left, Has.Count.EqualTo(verdict == Verdict.Forwarded ? 2 : 0), "and no Error Indication");
    }

    [TestCase(153, "192.168.8.0/22 0.0.0.0 1", "192.168.11.5", "192.168.12.5", Server)]
    [TestCase(153, "192.168.8.0", "192.168.8.200", "192.168.9.1", Server)]
    [TestCase(155, "2001:db8:7::/48 :: 1", "2001:db8:7:ff::1", "2001:db8:8::1", Server6)]
    public void A_framed_route_matches_beside_the_UEs_address(int type, string route, string inside, string outside,
        string server)
    {
        Rig.Establish([.. Flow(1, [], 1, Ie.Text((IeType)type, route)), .. Fars()]);
        Verdict[] Both(string ue) =>
            Rig.ReceiveBatch(Uplink(Wire.User(true, 100, server, ue: ue)), Wire.User(false, 100, server, ue: ue));

        Assert.That(Both(inside).Concat(Both(null)), Has.All.EqualTo(Verdict.Forwarded));
        Assert.That(Both(outside), Has.None.EqualTo(Verdict.Forwarded));
    }

    [Test]
    public void An_update_keeps_what_it_leaves_out_and_an_empty_IE_removes()
    {
        Rig.EstablishWith(Counter(1), Counter(2));
        Rig.Modify(UpdatePdr(1, Pdi(Access, Filter("permit out 17 from any to any"))), UpdatePdr(2, UrrId(2)));
        Rig.Modify(UpdatePdr(1, Raw(95, "0601")));
        Rig.Up(100);
        Rig.Down(200);
        Rig.Modify(UpdatePdr(2, Empty(IeType.UrrId)));
        Rig.Down(400);
        Assert.That(FinalUsage(), Is.EqualTo(new[] { "1 100/0", "2 100/200" }));
    }

    [TestCase(0u)]
    [TestCase(0x80000001u)]
    public void Any_URR_ID_and_the_short_forms_of_older_releases_work(uint id)
    {
        Rig.Establish(CreatePdr(1, Pdi(Access, Tunnel()), Raw(95, "06"), FarId(1), UrrId(id)),
            Ie.Group(IeType.CreateFar, FarId(1), Raw(44, "02")),
            Ie.Group(IeType.CreateUrr, UrrId(id), Method(Volum), Raw(37, "0200"), VolumeThreshold(100)),
                Ie.Group(IeType.CreateBar, Raw(88, "01")));
        Rig.Up(100);
        Assert.That(Rig.TakeReports(), Is.EqualTo(new[] { $"{id} VOLTH 100/0 @0" }));
    }

    [Test]
    public void A_removed_PDR_frees_its_tunnel_and_a_removed_FAR_drops()
    {
        Rig.EstablishWith();
        Rig.Modify(RemovePdr(1), Ie.Group(IeType.RemoveFar, FarId(2)));
        Assert.That((Rig.Up(100), Rig.Down(100)), Is.EqualTo((Verdict.UnknownTeid, Verdict.FarIncomplete)));
    }

    private void EstablishBeside(Ie match) =>
        Rig.Establish([.. Flow(1, [1]), .. Flow(3, [2], 10, match), .. Fars(), Counter(1), Counter(2)]);
}
