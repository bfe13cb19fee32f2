using UpfCups.Charging.Policy;
using UpfCups.Hosting;

namespace UpfCups.Charging.Tests;

public class PolicyFileTests
{
    private const string One = "subscribers: { address: 10.45.0.2 }\n";

    [Test]
    public void Units_are_read_as_people_type_them()
    {
        ChargingPolicy policy = Charged.Load("""
            subscribers: [{ address: [10.45.0.2, "2001:db8::5/64"], balance: 1.5GiB }, { prefix: 10.0.0.0/8, balance: 12.50 }]
            rules: { id: a, filters: ["tcp 192.0.2.0/24 80, 443", udp 53], max-bit-rate: { downlink: 2 Mbit/s } }
            charging-keys: { 7: { price: [0.10 per MB, 3/10 min, 5 per event], grant: [500 MB, 10 min, 20 events] } }
            """);
        Assert.That(policy.Subscribers.Select(subscriber => subscriber.Balance), Is.EqualTo(new[] { 1_610_612_736m, 12.5m }));
        Assert.That(policy.Rules[0].Filters.Select(filter => filter.Flow.Text), Is.EqualTo(new[]
        {
            "permit out 6 from 192.0.2.0/24 80,443 to assigned", "permit out 17 from any 53 to assigned",
        }));
        Assert.That(policy.Rules[0].MaximumBitRate, Is.EqualTo(new BitRate(0, 2000)));
        Assert.That((policy.Tariffs[7].Price, policy.Tariffs[7].Terms.Grant),
            Is.EqualTo((new Price(0.0000001m, 0.005m, 5), new Units(500_000_000, 600, 20))));
    }

    [Test]
    public void The_words_in_values_may_have_any_case()
    {
        ChargingPolicy policy = Charged.Load("""
            subscribers: { address: 10.45.0.2, balance: 7 Bytes }
            rules: { id: a, filters: [UDP Any 53, PERMIT OUT 6 FROM ANY 80 TO ASSIGNED] }
            charging-keys: { 7: { price: [2 Per kB, 5 PER Event] } }
            """);
        Assert.That(policy.Subscribers[0].Balance, Is.EqualTo(7));
        Assert.That(policy.Rules[0].Filters.Select(filter => filter.Flow.Text),
            Is.EqualTo(new[] { "permit out 17 from any 53 to assigned", "permit out 6 from any 80 to assigned" }));
        Assert.That(policy.Tariffs[7].Price, Is.EqualTo(new Price(0.002m, 0, 5)));
    }

    [TestCase("rules: []", ":1: 'subscribers' is missing")]
    [TestCase("subscribers:\n- name: a", ":2: subscribers: a subscriber needs either")]
    [TestCase("subscribers:\n- address: 10.45.0.0/16", ":2: address: '10.45.0.0/16' is more or less than one subscriber")]
    [TestCase("subscribers:\n- address: 10.45.0.2\n- address: 10.45.0.2", ":3: address: 10.45.0.2 is already on line 2")]
    [TestCase("subscribers:\n- address: 10.45.0.2\n  balance: -5", ":3: balance: '-5' is neither an amount")]
    [TestCase("subscribers:\n- address: 10.45.0.2\n  balance: 5 Mb", ":3: balance: '5 Mb' is not a volume")]
    [TestCase("subscribers:\n- address: 10.45.0.2\n  sponsors: x", ":3: sponsors: 'x' is not under 'sponsors'")]
    [TestCase("subscribers:\n- address: 10.45.0.2\n  allowances: { x: 1 MB }", ":3: allowances: no rule has the monitoring key")]
    [TestCase("subscribers:\n- address: 10.45.0.2\n  calls:\n  - { icid: a, ims-service: b, media: { flows: udp } }",
        ":4: media: nothing under 'services' takes audio of 'b'")]
    [TestCase(One + "rules: { id: a, charging-key: 1, charging: online }", ":1: subscribers: 'balance' is missing")]
    [TestCase(One + "rules:\n- id: a\n- id: a", ":4: id: there are two rules called 'a'")]
    [TestCase(One + "rules: { id: a, charging: offline }", ":2: charging: it needs a 'charging-key'")]
    [TestCase(One + "rules: { id: a, charging: none, charging-key: 1 }", ":2: charging-key: a rule with 'charging: none'")]
    [TestCase(One + "rules: { id: a, charging-key: 1, report-by-service: yes }",
        ":2: report-by-service: it needs a 'service-id'")]
    [TestCase(One + "rules: { id: a, filters: example.com }", ":2: filters: 'example.com' is not a filter")]
    [TestCase(One + "rules: { id: a, filters: udp 70000 }", ":2: filters:")]
    [TestCase(One + "rules: { id: a, filters: udp 80 443 }", ":2: filters:")]
    [TestCase(One + "rules: { id: a, application: flims }\napplications: { films: udp }", "did you mean 'films'?")]
    [TestCase(One + "rules: { id: a, monitoring-key: x }", ":2: monitoring-key: no subscriber has an allowance called 'x'")]
    [TestCase(One + "rules: { id: a, active-hours: 25:00-26:00 }", ":2: active-hours: '25:00-26:00' is not a span")]
    [TestCase(One + "rules: { id: a, from: 5 s, until: 5 s }", ":2: until: it must be later")]
    [TestCase(One + "rules: { id: a, max-bit-rate: 0 bit/s }", ":2: max-bit-rate: '0 bit/s' is not from 1 kbit/s")]
    [TestCase(One + "charging-keys: { 1: { price: 5 } }", ":2: price: '5' is not a price")]
    [TestCase(One + "charging-keys: { 1: { price: 1 per 0 MB } }", ":2: price:")]
    [TestCase(One + "charging-keys: { 1: { price: [1 per MB, 2 per GB] } }", ":2: price: it has two prices of one kind")]
    [TestCase(One + "charging-keys:\n  1:\n    periods:\n    - { hours: 22:00-06:00, price: free }\n"
        + "    - { hours: 05:00-07:00, price: free }", ":6: hours: these hours overlap")]
    [TestCase(One + "credit: { threshold: 100% }", ":2: threshold: '100%' is not a share")]
    [TestCase(One + "credit: { final-action: redirect }", ":2: credit: 'redirect-to' is missing")]
    [TestCase(One + "credit: { allow: udp 53 }", ":2: allow: it needs 'final-action: restrict'")]
    [TestCase(One + "pools: { a: { keys: 1 }, b: { keys: 1 } }", ":2: keys: key 1 is already in pool a")]
    [TestCase(One + "charging-keys: { 1: { grant: 1 MB } }\npools: { a: { keys: 1 } }", ":3: keys: key 1 has terms of credit")]
    [TestCase(One + "services: { ims-service: a, service-ids: 1-2 }", ":2: services: a service needs either")]
    [TestCase(One + "time-zone: Mars/Olympus", ":2: time-zone:")]
    public void A_mistake_is_refused_with_its_line_and_cause(string yaml, string message) =>
        Assert.That(() => Charged.Load(yaml), Throws.TypeOf<InputException>().With.Message.Contains(message));

    [Test]
    public void Lists_whose_cost_multiplies_have_limits()
    {
        AssertRefused(One + "services:\n" + Lines(1001, _ => "- {}"), "services: there may be at most 1,000");
        AssertRefused(One + "services:\n" + Lines(101, _ => "- { ims-service: a, rating-groups: 1-10000 }"),
            ":103: rating-groups: the services may have 1,000,000");
        AssertRefused(One + "rules:\n- id: a\n  active-hours:\n" + Lines(1441, _ => "  - 01:00-02:00"), "more spans than");
        AssertRefused("subscribers:\n" + Lines(1001, i => $"- address: 10.1.{i / 256}.{i % 256}") + "rules:\n"
            + Lines(10_000, i => $"- id: r{i}"), ":1002: subscribers: the subscribers may have 10,000,000 rules");

        static string Lines(int count, Func<int, string> line) =>
            string.Concat(Enumerable.Range(0, count).Select(i => line(i) + "\n"));

        static void AssertRefused(string text, string why) =>
            Assert.That(Assert.Throws<InputException>(() => Charged.Load(text)).Message, Does.Contain(why));
    }

    [Test]
    public void A_policy_may_be_saved_in_any_marked_encoding([Values("utf-8", "utf-16", "utf-16BE")] string encoding)
    {
        string path = Path.GetTempFileName();
        File.WriteAllText(path, "Subscribers:\r\n- NAME: Zoë 王\r\n  Address: 10.45.0.2\r\nRules: { ID: a, Gate: CLOSED }\r\n",
            System.Text.Encoding.GetEncoding(encoding));
        ChargingPolicy policy = Hosting.Configuration.Policy.PolicyFile.Load(path);
        File.Delete(path);
        Assert.That((policy.Subscribers[0].Name, policy.Rules[0].GateClosed), Is.EqualTo(("Zoë 王", true)));
    }
}
