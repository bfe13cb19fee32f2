namespace UpfCups.UserPlane.Tests.Pipeline;

public class MtuTests : EngineFixture
{
    [Test]
    public void A_packet_with_no_route_is_not_charged_and_spends_no_quota()
    {
        Restart(routes: new Routes());
        Rig.EstablishWith(CreateUrr(1, Volum, "VOLQU", VolumeQuota(500)));
        Assert.That((Rig.Up(1000, OtherServer), Rig.Up(100)), Is.EqualTo((Verdict.NoRoute, Verdict.Forwarded)));
        Assert.That(FinalUsage(), Is.EqualTo(new[] { "1 100/0" }));
    }

    [Test]
    public void Too_big_for_the_core_side_IPv4_is_fragmented_or_with_DF_answered()
    {
        Restart(routes: new Routes());
        Rig.EstablishWith(Counter(1));
        byte[] packet = Wire.User(true, 1401);
        Assert.That(Rig.Receive(Wire.GPdu(packet)), Is.EqualTo(Verdict.Forwarded));

        packet[6] = 0x40;
        Assert.That(Rig.Receive(Wire.GPdu(packet)), Is.EqualTo(Verdict.TooBig));

        byte[] message = [3, 4, 0, 0, 0, 0, 0x05, 0x78, .. packet[..548]];
        Wire.BigEndian(Wire.InternetChecksum(message), 2).CopyTo(message, 2);
        Assert.That(LastTunnelled.Payload, Is.EqualTo(Wire.IpPacket(Server, Ue, 1, message)));
        Assert.That(FinalUsage(), Is.EqualTo(new[] { "1 1401/576" }));
    }

    [Test]
    public void Too_big_IPv6_is_answered()
    {
        Restart(routes: new Routes());
        Rig.EstablishWith();
        Assert.That(Rig.Up(1401, Server6), Is.EqualTo(Verdict.TooBig));
        Assert.That(LastTunnelled.Payload, Is.EqualTo(Wire.Checksummed(Server6, Ue6, 58,
            [2, 0, 0, 0, 0, 0, 0x05, 0x78, .. Wire.User(true, 1401, Server6)[..1232]], 2)));
    }

    // 1,500 less 64 for IPv6, UDP and GTP-U with a container, less 40 or 60 for the user's own headers.
    [TestCase(Ue, Server, 0x02, false, 1460, 1396)]
    [TestCase(Ue, Server, 0x12, true, 1460, 1396)]
    [TestCase(Ue6, Server6, 0x02, true, 1440, 1376)]
    [TestCase(Ue, Server, 0x02, false, 536, 536)]
    [TestCase(Ue, Server, 0x10, false, 1460, 1460)]
    public void The_MSS_of_a_SYN_is_clamped_both_ways(string ue, string server, byte flags, bool odd, int offered, int expected)
    {
        Restart(options => options with { AccessMtu = 1500 });
        Rig.EstablishWith();
        byte[] Syn(string from, string to, int mss) => Wire.Checksummed(from, to, 6,
            [0, 1, 0, 2, .. new byte[8], 0x70, flags, .. new byte[6], .. odd ? new byte[] { 1 } : [4, 2], 2, 4,
                .. Wire.BigEndian((uint)mss, 2), .. new byte[odd ? 3 : 2]], 16);

        Rig.ReceiveBatch(Wire.GPdu(Syn(ue, server, offered)), Syn(server, ue, offered));

        Assert.That(new[] { Rig.Left[0], LastTunnelled.Payload },
            Is.EqualTo(new[] { Syn(ue, server, expected), Syn(server, ue, expected) }));
    }

    /// <summary>A core side with an MTU of 1,400, and no route to the other server.</summary>
    private sealed class Routes : IRoutes
    {
        public int Resolve(in NetAddress destination, int length, Egress egress) =>
            destination == Net(OtherServer) ? IRoutes.NoRoute : length > 1400 && !egress.MayFragment ? IRoutes.TooBig(1400) : 0;
    }
}
