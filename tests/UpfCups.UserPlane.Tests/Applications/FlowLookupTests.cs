using UpfCups.UserPlane.Rules;

namespace UpfCups.UserPlane.Tests.Applications;

public class FlowLookupTests : TdfFixture
{
    [Test]
    public void A_PDR_that_names_two_applications_takes_only_flows_of_both([Values(0, 6)] int otherFilters)
    {
        Dictionary<string, PredefinedPdr[]> names = new() { ["needs-b"] = [new([], "b", null, [], [])] };
        Restart(options => options with { PlainAccess = true, Predefined = new PredefinedRules { Names = names } });
        Provision(Pfds("a", Pfd("a.com"), Pfd("ab.com")), Pfds("b", Pfd("b.com"), Pfd("ab.com")));
        Rig.Establish([.. PlainFlow(1, [1], 10, Application("a"), Ie.Text(IeType.ActivatePredefinedRules, "needs-b")),
            .. PlainFlow(3, [2]), .. PlainFars, Counter(1), Counter(2), .. Enumerable.Range(1, otherFilters)
                .SelectMany(i => PlainFlow(9 + (2 * i), [2], 5, Filter($"permit out 17 from any {i} to assigned")))]);
        string[] hosts = ["a.com", "b.com", "ab.com", "c.com"];

        Assert.That(Judge([.. hosts.Select((host, i) => Segment(0, Hello(host), from: 1 + i))]), Is.EqualTo("--A-"));
        Assert.That(Judge([.. hosts.Select((_, i) => FromServer(to: 1 + i))]), Is.EqualTo("--A-"));
    }

    [Test]
    public void A_table_that_is_nearly_full_still_knows_each_flow()
    {
        Restart(options => options with { PlainAccess = true, MaxFlows = 512 });
        Detect(Pfd("a.com"));
        int[] ports = [.. Enumerable.Range(3000, 60000)];
        new Random(1).Shuffle(ports);
        for (int i = 0; i < 500; i++)
            Send(Segment(0, Hello(i % 2 == 0 ? "a.com" : "b.com"), from: ports[i]));
        Rig.Modify(ModificationFlags("QAURR"));

        Assert.That(Judge([.. ports[..500].Select(port => FromServer(to: port))]),
            Is.EqualTo(string.Concat(Enumerable.Repeat("A-", 250))));
    }

    [TestCase(300, "AA")]
    [TestCase(302, "A-")]
    public void Five_minutes_of_silence_end_a_UDP_flow_and_no_TCP_flow(int seconds, string expected)
    {
        Detect(Pfd("a.com"));
        byte[] initial = AppWire.QuicInitial(1, [1, 2, 3, 4, 5, 6, 7, 8], 0, (0, AppWire.ClientHello("a.com")));
        Assert.That(Judge(Segment(0, Hello("a.com")), Wire.Datagram(Ue, 40000, Server, 443, initial)), Is.EqualTo("AA"));

        Rig.At(seconds);
        Assert.That(Judge(FromServer(), Wire.Datagram(Server, 443, Ue, 40000, new byte[100])), Is.EqualTo(expected));
    }
}
