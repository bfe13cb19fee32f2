using System.Net;
using System.Net.Sockets;
using System.Text;
using UpfCups.Hosting.Configuration;
using UpfCups.Hosting.Live;

namespace UpfCups.Hosting.Tests;

/// <summary>Names, interfaces and wildcards in place of addresses.</summary>
public class NameTests
{
    private static LiveSetup Setup(string yaml) => LiveSetup.From(ConfigurationTests.Load(Encoding.UTF8.GetBytes(yaml)));

    [Test]
    [Platform("Linux")]
    public void A_name_stands_for_the_hosts_address([Values("localhost", "lo", "0.0.0.0", "'::'")] string name)
    {
        LiveSetup setup = Setup($"address: {name}");
        Assert.That(new[] { setup.Settings.Addresses, setup.Port.GtpuAddresses }, Has.All.Contain(IPAddress.Loopback));
        Assert.That(setup.Settings.Addresses, Has.None.EqualTo(IPAddress.Any).And.None.EqualTo(IPAddress.IPv6Any));
    }

    [Test]
    public void The_Node_ID_and_GTP_U_take_an_advertised_PFCP_address_along()
    {
        LiveSetup setup = Setup("address: { address: 127.0.0.7, advertise: 198.51.100.7 }");
        Assert.That((setup.Engine.NodeId.Name, setup.Engine.GtpuRoles.Single().Told, setup.Port.GtpuAddresses.Single()),
            Is.EqualTo(("198.51.100.7", Ip("198.51.100.7"), Ip("127.0.0.7"))));
    }

    [TestCase("address: { address: 127.0.0.1, advertise: '2001:db8::1' }",
        ":1: 127.0.0.1 and 2001:db8::1 have no address family")]
    [TestCase("address: { address: 127.0.0.1, side: core }\ngtpu-address: 127.0.0.2",
        ":1: 'side' and 'network-instance' are for")]
    [TestCase("gtpu-address:\n- { address: 127.0.0.1, advertise: 192.0.2.1 }\n- { address: 127.0.0.2, advertise: 192.0.2.1 }",
        ":3: 192.0.2.1 already stands for another address")]
    public void Entries_that_cannot_work_are_refused(string yaml, string message) =>
        Assert.That(() => Setup(yaml), Throws.TypeOf<InputException>().With.Message.Contain(message));

    [TestCase(0)]
    [TestCase(1)]
    public void A_CP_function_that_is_associated_at_one_of_its_names_addresses_is_not_invited_at_another(int setUpAt)
    {
        using var rig = new Rig(options => options with { HeartbeatInterval = 15 * Nanos.Second });
        var names = new CpNameResolver(new Settings { Addresses = [Ip(UpAddress)], CpFunctionNames = ["smf"] }, rig.Engine,
            rig.Warnings.Add, _ => Task.FromResult<IPAddress[]>([Ip("198.18.1.0"), Ip(CpAddress)]));
        rig.AnswerIes = [Recovery()];
        rig.Answer = Cause.RequestRejected;
        rig.Request(MessageType.AssociationReleaseRequest, 0, Node());
        for (int second = 0; second < 60; second++)
        {
            names.Update(rig.At(second).Now);
            if (second == setUpAt)
                rig.Request(MessageType.AssociationSetupRequest, 0, Node(), Recovery());
        }

        Assert.That(rig.Requests(MessageType.AssociationSetupRequest).Select(sent => sent.At),
            Has.None.GreaterThan(setUpAt == 0 ? 0 : 2));
    }

    [Test]
    public void A_CP_functions_name_is_followed_while_it_is_down_and_only_then()
    {
        using var rig = new Rig(options => options with { HeartbeatInterval = 15 * Nanos.Second, AllowsOnlyListed = true });
        (string address, int lookups, int second) = (null, 0, 0);
        var names = new CpNameResolver(new Settings { Addresses = [Ip(UpAddress)], CpFunctionNames = ["smf"] }, rig.Engine,
            rig.Warnings.Add, _ =>
        {
            lookups++;
            return address is null
                ? Task.FromException<IPAddress[]>(new SocketException())
                : Task.FromResult<IPAddress[]>([Ip(address)]);
        });
        rig.AnswerIes = [Node("smf"), Recovery()];

        Wait(10);
        Assert.That((rig.Engine.AssociationCount, rig.Warnings[^1]),
            Is.EqualTo((0, "the name smf does not resolve; it is tried again")));
        address = "198.18.1.8";
        Wait(5);
        (address, lookups) = ("198.18.1.9", 0);
        Wait(60);
        Assert.That((rig.Engine.AssociationCount, lookups), Is.EqualTo((1, 0)));

        rig.Answer = null;
        Wait(35);
        Assert.That(rig.Requests(MessageType.AssociationSetupRequest).Select(sent => $"{sent.Path.Remote.Address}").Distinct(),
            Is.EqualTo(new[] { "198.18.1.8", "198.18.1.9" }));

        void Wait(int seconds)
        {
            for (int end = second + seconds; second < end; second++)
                names.Update(rig.At(second).Now);
        }
    }
}
