using System.Net;

namespace UpfCups.UserPlane.Tests.Control;

/// <summary>F-TEIDs and UE addresses that the UP function chooses, and data networks.</summary>
public class EndpointTests : EngineFixture
{
    private static Ie Uplink(int id, Ie tunnel) => CreatePdr(id, Pdi(Access, tunnel), FarId(1));

    private static FTeid[] Tunnels(Sent response, IeType type = IeType.CreatedPdr) =>
        [.. response.Ies.Groups(type).Select(pdr => FTeid.Read(pdr.Require(IeType.FTeid)))];

    private static NetworkOptions Pools(string name, params UePool[] pools) => new([name], pools);

    private static UePool Pool(string prefix, string gateway = null) =>
        new(IPNetwork.Parse(prefix), gateway is null ? null : Ip(gateway));

    [TestCase("05", UpAddress)]
    [TestCase("06", UpAddress6)]
    [TestCase("07", UpAddress)]
    [TestCase("04", UpAddress)]
    public void CHOOSE_gives_a_tunnel_that_works(string flags, string address)
    {
        FTeid tunnel = Tunnels(Rig.Establish(Uplink(1, Raw(21, flags)), ForwardTo(1, Core)))[0];
        Assert.That(tunnel.Address, Is.EqualTo(Addresses(address)));
        Assert.That(Rig.Receive(Wire.GPdu(Wire.User(true, 100), tunnel.Teid, from: address == UpAddress ? Gnb : Gnb6,
            to: address)), Is.EqualTo(Verdict.Forwarded));
    }

    [Test]
    public void More_chosen_endpoints_than_one_response_holds_are_refused()
    {
        Restart(options => options with { Networks = [new([], [new(System.Net.IPNetwork.Parse("2001:db8:cafe::/48"))])] });
        Ie chooses = Pdi(Access, Raw(21, "0D 01"), Raw(93, "20"), Raw(93, "24"));
        Sent response =
            Rig.TryEstablish([.. Enumerable.Range(1, 1000).Select(id => CreatePdr(id, chooses, FarId(1))), Fars()[0]]);
        Assert.That((response.Cause, Rig.Engine.Sessions.Count), Is.EqualTo((Cause.NoResourcesAvailable, 0)));
    }

    [Test]
    public void A_CHOOSE_ID_shares_a_tunnel_for_the_life_of_the_session()
    {
        uint[] teids =
            [.. Tunnels(Rig.Establish(Uplink(1, Raw(21, "0d05")), Uplink(2, Raw(21, "0d05")), Uplink(3, Raw(21, "0d06")),
            Uplink(4, Raw(21, "05")), Uplink(5, Raw(21, "05")), ForwardTo(1, Core))).Select(tunnel => tunnel.Teid)];

        Assert.That((teids[0] == teids[1], teids.Distinct().Count()), Is.EqualTo((true, 4)));
        Assert.That(Tunnels(Rig.Modify(Uplink(6, Raw(21, "0d05"))))[0].Teid, Is.EqualTo(teids[0]));
        Assert.That(teids,
            Has.None.EqualTo(Tunnels(Rig.Modify(UpdatePdr(4, Pdi(Access, Raw(21, "05")))), IeType.UpdatedPdr)[0].Teid));
    }

    [Test]
    public void A_family_that_the_UP_function_lacks_is_refused()
    {
        Restart(options => options with { GtpuAddresses = [Ip(UpAddress)] });
        Assert.That(Rig.TryEstablish(Uplink(1, Raw(21, "06")), ForwardTo(1, Core)).FailedRule, Is.EqualTo("PDR 1"));
        Assert.That(Rig.TryEstablish(Uplink(1, Tunnel()), ForwardTo(1, Core, OuterHeader(1, Gnb6))).FailedRule,
            Is.EqualTo("FAR 1"));
    }

    [Test]
    public void Addresses_come_from_the_pool_until_it_is_empty_and_return_to_it()
    {
        // A /29 less its network, broadcast and gateway addresses, and one that the CP function took.
        Restart(options => options with { Networks = [Pools("internet", Pool("10.45.0.0/29", "10.45.0.1"))] });
        Rig.Establish(CreatePdr(1, Pdi(Core, UeAddress("10.45.0.3")), FarId(1)), CreateFar(1, "DROP"));

        Assert.That(Enumerable.Range(0, 4).Select(_ => Chosen("10")),
            Is.EqualTo(new[] { "10.45.0.2", "10.45.0.4", "10.45.0.5", "10.45.0.6" }));
        Assert.That((int)Ask("10").Cause, Is.EqualTo(79));
        Rig.Delete();
        Assert.That(Chosen("10"), Is.EqualTo("10.45.0.6"));
        Assert.That(Rig.Receive(Wire.User(false, 100, ue: "10.45.0.6")), Is.EqualTo(Verdict.Forwarded));
    }

    [Test]
    public void Delegated_prefixes_do_not_overlap_other_leases()
    {
        Restart(options => options with { Networks = [Pools("internet", Pool("2001:db8:cafe::/48", "2001:db8:cafe::1"))] });

        Assert.That(new[] { Chosen("20"), Chosen("28 08"), Chosen("20") },
            Is.EqualTo(new[] { "2001:db8:cafe:1::2", "2001:db8:cafe:100::2", "2001:db8:cafe:200::2" }));
        Assert.That(Rig.Receive(Wire.User(false, 100, Server6, ue: "2001:db8:cafe:1ff::9")), Is.EqualTo(Verdict.Forwarded));
        Assert.That(Ask("10").FailedRule, Is.EqualTo("PDR 1"), "there is no IPv4 pool");
    }

    [TestCase("03696d73")]
    [TestCase("494d53")]
    [TestCase("03696d73 066d6e63303031 066d6363303031 0467707273")]
    public void One_UE_address_in_two_networks_is_two_sessions(string ims)
    {
        Restart(options =>
            options with { Networks = [Pools("internet", Pool("10.45.0.0/16")), Pools("ims", Pool("10.45.0.0/16"))] });
        foreach ((Ie name, uint teid) in new[] { (Raw(22, ims), 1u), (Raw(22, "00"), 2u) })
        {
            Rig.Establish(CreatePdr(1, Pdi(Access, Tunnel(teid), name), FarId(1)),
                CreatePdr(2, Pdi(Core, name, UeAddress(Ue)), FarId(2)),
                ForwardTo(1, Core), ForwardTo(2, Access, OuterHeader(teid)));
        }

        Assert.That(new byte[] { 1, 0 }.Select(network => Through(Wire.User(false, 100), network).Teid),
            Is.EqualTo(new[] { 1, 2 }));
        Assert.That(new uint[] { 1, 2 }.Select(teid => Through(Wire.GPdu(Wire.User(true, 100), teid), 0).Network),
            Is.EqualTo(new[] { 1, 0 }));
        Assert.That(Rig.Warnings, Is.Empty);
    }

    [Test]
    public void Of_two_sessions_with_one_address_the_newer_has_it_while_it_lasts()
    {
        ulong[] seids = [.. new uint[] { 1, 2 }.Select(teid =>
        {
            Rig.Establish(CreatePdr(1, Pdi(Core, UeAddress(Ue)), FarId(1)), ForwardTo(1, Access, OuterHeader(teid)));
            return Rig.Seid;
        })];
        Rig.Request(MessageType.SessionModificationRequest, seids[0], UpdatePdr(1, Precedence(1)));

        Assert.That(Through(Wire.User(false, 100), 0).Teid, Is.EqualTo(2));
        Rig.Delete();
        Assert.That(Through(Wire.User(false, 100), 0).Teid, Is.EqualTo(1));
        Assert.That(Rig.Warnings, Has.Count.EqualTo(1));
    }

    private Sent Ask(string flags) => Rig.TryEstablish(CreatePdr(1, Pdi(Access, Raw(21, "05"), Raw(93, flags)), FarId(1)),
        CreatePdr(2, Pdi(Core, Network("internet"), Raw(93, flags)), FarId(2)), Fars()[0], Fars()[1]);

    /// <summary>The one address that both PDRs of a new session are given.</summary>
    private string Chosen(string flags) =>
        Ask(flags).Ies.Groups(IeType.CreatedPdr)
            .Select(pdr => UeIpAddress.Read(pdr.Require(IeType.UeIpAddress)).Address.ToString()).Distinct().Single();

    private (uint? Teid, int Network) Through(byte[] packet, byte network)
    {
        byte[] memory = [.. new byte[PacketBatch.Headroom], .. packet];
        Packet[] batch = [new(PacketBatch.Headroom, packet.Length) { Network = network }];
        Rig.Engine.Process(new PacketBatch(memory, batch), Rig.Now);
        Assert.That(batch[0].Verdict, Is.EqualTo(Verdict.Forwarded));
        return (Wire.Untunnel(memory[batch[0].Offset..][..batch[0].Length])?.Teid, batch[0].Network);
    }
}
