using CsCheck;
using PacketDotNet;

namespace UpfCups.UserPlane.Tests.Pipeline;

public class ForwardingTests : EngineFixture
{
    private static Ie Marking(int dscp) => Ie.Number(IeType.TransportLevelMarking, TrafficClass.Dscp(dscp).Bits, 2);

    [Test]
    public void Uplink_leaves_as_the_user_sent_it_without_padding()
    {
        Rig.EstablishWith(Counter(1));
        byte[] user = Wire.User(true, 60);
        Rig.Receive([.. Wire.GPdu([.. user, 0, 0], qfi: 9), 0, 0, 0, 0]);
        Assert.That(Rig.Left, Is.EqualTo(new[] { user }));
        Assert.That(FinalUsage(), Is.EqualTo(new[] { "1 60/0" }));
    }

    [TestCase(Gnb, UpAddress, Server)]
    [TestCase(Gnb, UpAddress, Server6)]
    [TestCase(Gnb6, UpAddress6, Server)]
    [TestCase(Gnb6, UpAddress6, Server6)]
    public void Downlink_leaves_in_a_marked_tunnel_with_right_checksums(string peer, string own, string server)
    {
        Rig.Establish([.. Flow(1, []), Fars()[0], ForwardTo(2, Access, OuterHeader(0xDEADBEEF, peer), Marking(46))]);
        byte[] user = Wire.User(false, 101, server);
        Rig.Receive(user);

        Assert.That(LastTunnelled,
            Is.EqualTo(new Tunnelled(own, peer, 2152, 255, 0xDEADBEEF, null, user)).UsingPropertiesComparer());
        IPPacket outer = Wire.Decode(Rig.Left[0]);
        Assert.That(outer is IPv4Packet v4 ? (v4.DifferentiatedServices, v4.ValidIPChecksum)
            : (((IPv6Packet)outer).TrafficClass, Wire.Datagram(own, 2152, peer, 2152, Rig.Left[0][48..], 0xB8)
                .SequenceEqual(Rig.Left[0])), Is.EqualTo((0xB8, true)));
    }

    [Test]
    public void An_outer_header_with_both_families_takes_IPv4()
    {
        Rig.Establish([.. Flow(1, []), Fars()[0], ForwardTo(2, Access, new OuterHeaderCreation(1, Addresses(Gnb, Gnb6)).ToIe())]);
        Rig.Down(100);
        Assert.That(LastTunnelled.To, Is.EqualTo(Gnb));
    }

    [TestCase(Ue, Server)]
    [TestCase(Ue6, Server6)]
    public void Marking_a_plain_packet_keeps_its_ECN(string ue, string server)
    {
        Rig.Establish([.. Flow(1, []), ForwardTo(1, Core, Marking(10)), Fars()[1]]);
        Rig.Receive(Wire.GPdu(Wire.Datagram(ue, 1, server, 2, [7], trafficClass: 0xFD, flowLabel: 0xFFFFF)));
        Assert.That(Rig.Left[0],
            Is.EqualTo(Wire.Datagram(ue, 1, server, 2, [7], trafficClass: (10 << 2) | 1, flowLabel: 0xFFFFF)));
    }

    [Test]
    public void N3_packets_carry_the_QFI_of_the_flows_own_QER()
    {
        Rig.Establish([.. Flow(1, [], 255, default, QerId(1)),
            .. Flow(3, [], 1, Filter("permit out ip from 192.0.2.77 to any"), QerId(1), QerId(2)),
            .. Fars(), CreateQer(1, Gates(), Qfi(1)), CreateQer(2, Gates(), Qfi(5), Raw(123, "01"))]);
        Rig.Down(100, Server);
        Rig.Down(100, OtherServer);
        Assert.That(Rig.Left.Select(packet => Wire.Untunnel(packet).Container), Is.EqualTo(new byte[][] { [0, 1], [0, 0x45] }));
    }

    [Test]
    public void Without_a_QER_downlink_takes_the_uplinks_QFI()
    {
        Rig.Establish([CreatePdr(1, Pdi(Access, Tunnel(), Qfi(6), UeAddress(Ue)), FarId(1)), CreatePdr(2, Pdi(Core), FarId(2)),
            .. Fars()]);
        Rig.Down(100);
        Assert.That(LastTunnelled.Container, Is.EqualTo(new byte[] { 0, 6 }));
    }

    [TestCase(false, 7)]
    [TestCase(true, 3)]
    public void A_missing_QFI_is_that_of_the_FARs_other_PDR_or_else_of_the_most_general_uplink(bool sharesFar, byte qfi)
    {
        Rig.Establish([CreatePdr(1, Pdi(Access, Tunnel(), Qfi(6)), Precedence(10), FarId(1)),
            CreatePdr(2, Pdi(Access, Tunnel(), Qfi(7)), Precedence(200), FarId(1)),
            CreatePdr(3, Pdi(Access, Tunnel(), Qfi(8)), Precedence(20), FarId(1)),
            CreatePdr(4, Pdi(Core, UeAddress(Ue)), Precedence(1), FarId(2)),
            sharesFar ? CreatePdr(5, Pdi(Core, UeAddress(Ue)), Precedence(2), FarId(2), QerId(1)) : default,
            CreateQer(1, Gates(), Qfi(3)), .. Fars()]);
        Rig.Down(100);
        Assert.That(LastTunnelled.Container, Is.EqualTo(new byte[] { 0, qfi }));
    }

    [TestCase(null, "1009")]
    [TestCase("0601", null)]
    public void A_relay_swaps_the_tunnel_and_carries_the_container_on_unless_told_not_to(string? removal, string? container)
    {
        Rig.Establish(CreatePdr(1, Pdi(Access, Tunnel()), removal is null ? default : Raw(95, removal), FarId(1), UrrId(1)),
            ForwardTo(1, Core, OuterHeader(77, "2001:db8:2::7")), Counter(1));
        byte[] user = Wire.User(true, 100);
        Rig.Receive(Wire.GPdu(user, qfi: 9));

        Assert.That(LastTunnelled, Is.EqualTo(new Tunnelled(UpAddress6, "2001:db8:2::7", 2152, 255, 77,
            container is null ? null : Convert.FromHexString(container), user))
            .UsingPropertiesComparer());
        Assert.That(FinalUsage(), Is.EqualTo(new[] { "1 100/0" }));
    }

    [Test]
    public void Router_solicitations_go_to_the_CP_function_and_its_advertisements_to_the_UE()
    {
        Rig.Establish([.. Flow(1, [1], 255, default, QerId(1)), .. Fars(), Counter(1), CreateQer(1, Gates(), Qfi(1)),
            CreatePdr(3, Precedence(255), Pdi(PfcpInterface.CpFunction, Tunnel(0x300)), FarId(2)),
            CreatePdr(4, Precedence(255), Pdi(Access, Tunnel(), Filter("permit out 58 from ff02::2/128 to assigned")), FarId(3)),
            ForwardTo(3, PfcpInterface.CpFunction, OuterHeader(1, CpAddress))]);
        Rig.Receive(Wire.GPdu(Wire.IpPacket("fe80::2", "ff02::2", 58, [133, .. new byte[7]]), qfi: 1));
        Rig.Receive(Wire.GPdu(Wire.IpPacket("fe80::1", "fe80::2", 58, [134, .. new byte[15]]), 0x300, from: CpAddress));

        Assert.That(Rig.Left.Select(Wire.Untunnel).Select(sent => (sent.To, sent.Container?[1])),
            Is.EqualTo(new (string, byte?)[] { (CpAddress, null), (Gnb, 1) }));
        Assert.That(FinalUsage(), Is.EqualTo(new[] { "1 0/0" }));
    }

    [Test]
    public void A_packet_from_one_UE_to_another_is_the_firsts_uplink_and_the_seconds_downlink()
    {
        Rig.Establish(CreatePdr(1, Pdi(Core, UeAddress("10.45.0.9")), FarId(1), UrrId(1)), ForwardTo(1, Access, OuterHeader(9)),
            Counter(1));
        ulong second = Rig.Seid;
        Rig.EstablishWith(Counter(1));
        Rig.Up(100, "10.45.0.9");
        Rig.Up(200, "10.45.0.9");

        Assert.That((LastTunnelled.Teid, Rig.Engine.Counters[Verdict.Forwarded]), Is.EqualTo((9u, 2L)));
        Assert.That(FinalUsage(), Is.EqualTo(new[] { "1 300/0" }));
        Rig.Seid = second;
        Assert.That(FinalUsage(), Is.EqualTo(new[] { "1 0/300" }));
    }

    [Test]
    public void Downlink_to_a_UEs_port_2152_is_not_taken_for_a_tunnel()
    {
        Rig.EstablishWith(Counter(1));
        Rig.Receive(Wire.GPdu(Wire.User(true, 100), from: Server, to: Ue));
        Assert.That(FinalUsage(), Is.EqualTo(new[] { "1 0/136" }));
    }

    [Test]
    public void One_closed_gate_among_a_PDRs_QERs_drops()
    {
        Rig.EstablishWith(CreateQer(1, Gates()), CreateQer(2, Gates(uplinkClosed: true)));
        Assert.That((Rig.Up(100), Rig.Down(100)), Is.EqualTo((Verdict.GateClosed, Verdict.Forwarded)));
    }

    [Test]
    public void The_least_MBR_holds_each_way_and_policed_packets_are_not_charged()
    {
        // Up: 800 kbit/s is 100,000 octets a second, down half of that, and the burst is a quarter of a second's worth.
        Rig.EstablishWith(CreateQer(1, Gates(), Mbr(800, 8000)), CreateQer(2, Gates(), Mbr(0, 400)), CreateQer(3, Gates()),
            Counter(1));
        for (int millisecond = 0; millisecond <= 10_000; millisecond++)
        {
            Rig.At(millisecond / 1000.0).ReceiveBatch(Wire.GPdu(Wire.User(true, 500)), Wire.User(false, 500));
            if (millisecond % 100 == 0)
                Rig.Modify(UpdateQer(1, Gates()));
        }

        Counts? counted = Rig.Delete().Reports[0].Octets;
        Assert.That(counted?.Uplink, Is.EqualTo(1_025_000).Within(500));
        Assert.That(counted?.Downlink, Is.EqualTo(512_500).Within(500));
        Assert.That(counted?.Total, Is.EqualTo(500 * Rig.Left.Count));
    }

    [Test]
    public void A_damaged_packet_is_a_counted_drop_or_is_charged_as_it_leaves()
    {
        Rig.EstablishWith(Counter(1));
        byte[][] whole = [Wire.GPdu(Wire.User(true, 60), qfi: 1),
            Wire.GPdu(Wire.User(true, 60, Server6), from: Gnb6, to: UpAddress6), Wire.User(false, 60, Server6)];
        long forwarded = 0;
        Gen.Select(Gen.OneOfConst(whole), Gen.Select(Gen.Int[0, 120], Gen.Byte).Array[0, 3],
            Gen.OneOf(Gen.Const(200), Gen.Int[0, 120])).Sample((packet, damage, kept) =>
        {
            packet = [.. packet.Take(kept)];
            foreach ((int at, byte value) in damage.Where(each => each.Item1 < packet.Length))
                packet[at] = value;
            if (Rig.Receive(packet) == Verdict.Forwarded)
                forwarded += Rig.Left[^1].Length - (Rig.Left[^1].Length > packet.Length ? 36 : 0);
        }, iter: 5000, threads: 1);

        Assert.That(Enum.GetValues<Verdict>().Sum(verdict => Rig.Engine.Counters[verdict]), Is.EqualTo(5000));
        Assert.That(Rig.Engine.Counters[Verdict.Malformed], Is.Positive);
        Assert.That(Rig.Delete().Reports[0].Octets?.Total, Is.EqualTo(forwarded));
    }
}
