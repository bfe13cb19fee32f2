using UpfCups.Charging.Records;

namespace UpfCups.Charging.Tests;

public class CreditTests
{
    private int tag;

    [Test]
    public void Grants_have_a_threshold_and_the_last_is_final()
    {
        Charged charged = Replay("balance: 10 kB", "credit: { grant: 4 kB, threshold: 75% }",
            [.. Seconds(12).Select(at => Up(at, 1000))]);

        // At 3,000 and 6,000 a new grant replaces the old. The second is 3,000, as 1,000 of the old may still be used meanwhile.
        Assert.That(charged.Show("uplink_bytes", "reason"),
            Is.EqualTo(new[] { "3000 threshold", "3000 threshold", "3000 quota_exhausted", "1000 quota_exhausted" }));
        Assert.That((charged.Balance, charged.Result.Dropped["quota_exhausted"]), Is.EqualTo(((decimal?)0, 2L)));
        Assert.That(charged.Notices, Is.EqualTo(new[] { NoticeKind.CreditExhausted }));
    }

    [TestCase("holding-time: 5 s", "holding_time")]
    [TestCase("validity-time: 5 s", "validity_time")]
    public void A_grant_that_runs_out_of_time_is_returned_and_the_next_packet_is_not_lost(string terms, string reason)
    {
        Charged charged = Replay("balance: 1 MB", $"credit: {{ {terms} }}", Up(1, 100), Up(8, 200));
        Assert.That(charged.Show("uplink_bytes", "reason"), Is.EqualTo(new[] { $"100 {reason}", "200 session_end" }));
        Assert.That(charged.Balance, Is.EqualTo(999_700));
    }

    [TestCase("final-action: stop", new[] { 1000 })]
    [TestCase("final-action: restrict, allow: udp 53", new[] { 1000, 60 })]
    [TestCase("final-action: redirect, redirect-to: 'http://192.0.2.80/', allow: udp 53", new[] { 1000, 60 })]
    public void After_the_final_quota_only_what_is_allowed_passes(string terms, int[] sizes)
    {
        Charged charged = Replay("balance: 1000", $"credit: {{ {terms} }}", Up(1, 1000), Up(2, 500), Up(3, 60, port: 53));
        Assert.That(charged.LeftSizes, Is.EqualTo(sizes));
        Assert.That(charged.Show("uplink_bytes"), Is.EqualTo(new[] { "1000" }));
    }

    [Test]
    public void A_tariff_switch_closes_a_container_by_the_local_clock()
    {
        // Paris is an hour ahead in January.
        Charged charged = Replay("balance: 10", """
            time-zone: Europe/Paris
            charging-keys:
              1: { price: 1 per kB, periods: { hours: 01:01-06:00, price: 0.5 per kB } }
            """, Up(59.9, 1000), Up(60, 1000), Up(61, 400));
        Assert.That(charged.Show("uplink_bytes", "cost", "reason"),
            Is.EqualTo(new[] { "1000 1 tariff_switch", "1400 0.7 session_end" }));
    }

    [Test]
    public void Time_is_charged_until_the_balance_is_gone()
    {
        Charged charged = Replay("balance: 20", "charging-keys: { 1: { price: 120 per min, grant: 4 s } }",
            [.. Seconds(20).Select(at => Up(at + 0.5, 100))]);
        Assert.That(charged.Records.Sum(record => record.GetProperty("duration_s").GetInt32()), Is.EqualTo(10));
        Assert.That((charged.Balance, charged.Left.Count), Is.EqualTo(((decimal?)0, 10)));
    }

    [Test]
    public void Time_stops_at_the_holding_time_and_starts_again_with_the_next_packet()
    {
        Charged charged = Replay("balance: 100", "charging-keys: { 1: { price: 1 per s, holding-time: 5 s } }",
            Up(1, 100), Up(50, 200), Up(52, 300));
        Assert.That(charged.Show("uplink_bytes", "duration_s"), Is.EqualTo(new[] { "100 5", "500 2" }));
    }

    [Test]
    public void Each_new_flow_is_an_event()
    {
        Charged charged = Replay("balance: 16", "charging-keys: { 1: { price: 5 per event, grant: 2 events } }",
            Up(1, 100, 1), Up(2, 100, 1), Up(3, 100, 2), Up(4, 100, 3), Up(5, 100, 4));
        Assert.That((charged.Balance, charged.Left.Count), Is.EqualTo(((decimal?)1, 4)));
    }

    [Test]
    public void A_pool_is_one_grant_that_its_keys_use_by_their_prices()
    {
        Charged charged = Replay("balance: 5", """
            rules: [{ id: a, filters: udp 1, charging-key: 1 }, { id: b, filters: udp 2, charging-key: 2 }]
            charging-keys: { 1: { price: 1 per kB }, 2: { price: 3 per kB } }
            pools: { both: { keys: [1, 2] } }
            """, Up(1, 1000, 2), Up(2, 1000, 1), Up(3, 400, 2), Up(4, 100, 1));

        // 3 and 1 leave 1, and the third packet costs 1.2. The pool is then spent for both keys.
        Assert.That(charged.Show("charging_key", "cost"), Is.EquivalentTo(new[] { "1 1", "2 3" }));
        Assert.That(charged.Result.ReportsByTrigger["VOLQU"], Is.EqualTo(1));
    }

    [TestCase("1500", new[] { 1000 })]
    [TestCase("{ volume: 1500, then: notify }", new[] { 1000, 1000, 1000, 1000, 1000, 1000, 1000, 1000 })]
    [TestCase("{ volume: 1500, then: 1 kbit/s }", new[] { 1000, 1000, 1000, 1000, 1000 })]
    public void An_allowance_stops_tells_or_throttles(string allowance, int[] sizes)
    {
        // A throttle lets a burst of 3,000 bytes through.
        Charged charged = Replay($"allowances: {{ data: {allowance} }}",
            "rules: { id: all, charging-key: 1, monitoring-key: data }", [.. Seconds(8).Select(_ => Up(1, 1000))]);
        Assert.That(charged.LeftSizes, Is.EqualTo(sizes));
        Assert.That(charged.Notices, Is.EqualTo(new[] { NoticeKind.AllowanceUsed }));
    }

    private static IEnumerable<double> Seconds(int count) => Enumerable.Range(1, count).Select(second => (double)second);

    private static Charged Replay(string subscriber, string rest, params (double, byte[])[] traffic) =>
        Charged.Replay($"subscribers: {{ address: {Ue}, {subscriber} }}\n{rest}", traffic);

    private (double, byte[]) Up(double at, int size, int port = 7000) => (at, Wire.User(true, size, port: port, tag: tag++));
}
