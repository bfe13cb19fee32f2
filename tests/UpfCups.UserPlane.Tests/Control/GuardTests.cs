using System.Net;
using UpfCups.Pfcp.Transactions;
using UpfCups.UserPlane.Tests.Marking;

namespace UpfCups.UserPlane.Tests.Control;

/// <summary>Who may do what.</summary>
public class GuardTests : MarkingFixture
{
    private const string Other = "198.18.7.7";

    [Test]
    public void Only_allowed_and_configured_CP_functions_are_heard()
    {
        Restart(options => options with
        {
            AllowedCpFunctions = [IPNetwork.Parse("198.18.1.0/24")],
            CpFunctions = [PathFrom("198.18.3.3", 8805)],
        });
        string[] senders = ["198.18.1.200", "198.18.3.3", "198.18.2.2"];
        Assert.That(senders.Select(sender => (Associate(sender, sender)?.Cause,
                Rig.Request(MessageType.HeartbeatRequest, 0, Recovery()) is not null)),
            Is.EqualTo(new (Cause?, bool)[] { (Cause.RequestAccepted, true), (Cause.RequestAccepted, true), (null, false) }));
    }

    [TestCase(Other, 8805, false)]
    [TestCase(Other, 8805, true)]
    [TestCase(CpAddress, 9000, true)]
    public void Nobody_else_touches_a_session(string sender, int port, bool isAssociated)
    {
        Rig.EstablishWith(Counter(1));
        Rig.Down(100);
        PfcpPath owner = Rig.Path;
        Rig.Path = PathFrom(sender, port);
        if (isAssociated)
        {
            Associate("other.example", sender, port);
            Assert.That(Associate(CpAddress, sender, port).Cause, Is.EqualTo(Cause.RequestRejected));
            Assert.That(Rig.TryEstablish([.. Flow(1, []), .. Fars()]).Cause, Is.EqualTo(Cause.NoEstablishedPfcpAssociation));
        }

        Assert.That(new[] { Rig.TryModify(QueryUrr(1)), Rig.Delete() }.Select(answer => (answer.Cause, answer.Message.Seid)),
            Is.All.EqualTo((Cause.SessionContextNotFound, 0UL)));
        MessageType[] types =
            [MessageType.AssociationUpdateRequest, MessageType.SessionSetDeletionRequest, MessageType.AssociationReleaseRequest];
        Assert.That(types.Select(type => Rig.Request(type, 0, Node()).Cause), Is.All.EqualTo(Cause.NoEstablishedPfcpAssociation));
        Rig.Path = owner;
        Assert.That(FinalUsage(), Is.EqualTo(new[] { "1 0/100" }));
    }

    [Test]
    public void A_subscriber_has_only_its_own_source_addresses([Values] bool pdrNamesThem)
    {
        Rig.Establish([CreatePdr(1, Pdi(Access, Tunnel(), pdrNamesThem ? UeAddress(Ue, Ue6) : default), FarId(1), UrrId(1)),
            Flow(1, [1])[1], .. Fars(), Counter(1)]);
        string[] sources = [Ue, "2001:db8:cafe:1::99", "10.45.0.3", "2001:db8:cafe:2::2"];
        byte[][] packets =
            [.. sources.Select(ue => Wire.GPdu(Wire.User(true, 100, ue.Contains(':') ? Server6 : Server, ue: ue)))];
        Assert.That(Rig.ReceiveBatch(packets),
            Is.EqualTo(new[] { Verdict.Forwarded, Verdict.Forwarded, Verdict.NoMatchingPdr, Verdict.NoMatchingPdr }));
        Assert.That(FinalUsage(), Is.EqualTo(new[] { "1 200/0" }));
    }

    [Test]
    public void A_subscriber_does_not_reach_the_PFCP_or_GTP_U_port([Values(UpAddress, UpAddress6)] string own,
        [Values(8805, 2152)] int port, [Values] bool marks)
    {
        if (marks)
            Become(Dscp);
        Rig.Establish([.. Flow(1, [1]), .. marks ? MarkingFars : Fars(), Counter(1)]);

        // The first packet takes the slow path. Ports 64 apart share a bit of the filter.
        (string To, int Port)[] ends = [(own, port), (own, port + 64), (Server, port), (own, port)];
        Assert.That(ends.Select(end => Rig.Up(100, end.To, end.Port)).ToArray(),
            Is.EqualTo(new[] { Verdict.OwnService, Verdict.Forwarded, Verdict.Forwarded, Verdict.OwnService }));
        byte[] firstFragment = Wire.Fragments(Wire.User(true, 100, own, port), 8)[0];
        Assert.That(Rig.Receive(Wire.GPdu(firstFragment)), Is.EqualTo(Verdict.OwnService));
        Assert.That(FinalUsage(), Is.EqualTo(new[] { "1 200/0" }));
    }

    [Test]
    public void A_service_on_every_address_is_guarded_at_those_that_the_host_has_now([Values("0.0.0.0", "::")] string any)
    {
        var host = new Host();
        using var rig = new Rig(options => options with { OwnServices = [new IPEndPoint(Ip(any), 9090)] }, host);
        rig.Establish([.. Flow(1, []), .. Fars()]);
        Assert.That(rig.Up(100, Server, 9090), Is.EqualTo(Verdict.Forwarded));

        host.Address = Net(Server);
        Assert.That(new[] { rig.Up(100, Server, 9090), rig.Up(100, Server, 9090 + 64), rig.Up(100, OtherServer, 9090) },
            Is.EqualTo(new[] { Verdict.OwnService, Verdict.Forwarded, Verdict.Forwarded }));
    }

    private static PfcpPath PathFrom(string sender, int port) => new(Ip(UpAddress), new IPEndPoint(Ip(sender), port));

    private Sent Associate(string name, string sender, int port = 8805)
    {
        Rig.Path = PathFrom(sender, port);
        return Rig.Request(MessageType.AssociationSetupRequest, 0, Node(name), Recovery());
    }

    private sealed class Host : IRoutes
    {
        public NetAddress? Address { get; set; }

        public int Resolve(in NetAddress destination, int length, Egress egress) => 0;

        public bool IsLocal(in NetAddress address) => address == Address;
    }
}
