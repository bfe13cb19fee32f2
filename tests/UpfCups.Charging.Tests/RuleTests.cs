using System.Text;
using UpfCups.Charging.Records;
using UpfCups.Hosting.Replay;

namespace UpfCups.Charging.Tests;

/// <summary>Which rule a packet meets, and which container it goes into.</summary>
public class RuleTests
{
    private const string Bob = "10.45.0.3";
    private const string Alice = $"subscribers: {{ address: {Ue}";

    private int tag;

    [Test]
    public void A_dynamic_rule_replaces_the_predefined_one_while_it_is_active_and_wins_at_equal_precedence()
    {
        var charged = Charged.Replay($$"""
            rules:
            - { id: a, filters: udp 1, charging-key: 1, precedence: 5 }
            - { id: b, filters: udp 2, charging-key: 2, precedence: 5 }
            - { id: rest, charging-key: 9 }
            {{Alice}}, rules: [{ id: a, filters: udp 3, charging-key: 3, until: 5 s },
              { id: c, filters: udp 2, charging-key: 4, precedence: 5 }] }
            """, Up(1, 100, 1), Up(2, 200, 2), Up(3, 400, 3), Up(6, 800, 1));
        Assert.That(charged.Show("charging_key", "uplink_bytes"), Is.EquivalentTo(new[] { "9 100", "4 200", "3 400", "1 800" }));
    }

    [Test]
    public void Rules_share_a_URR_by_key_or_by_key_and_service()
    {
        var charged = Charged.Replay($$"""
            {{Alice}} }
            applications: { films: [udp 4, udp 5] }
            rules:
            - { id: a, filters: udp 1, charging-key: 1, service-id: 7 }
            - { id: b, filters: udp 2, charging-key: 1, measure: [time, event] }
            - { id: c, filters: udp 3, charging-key: 1, service-id: 7, report-by-service: true }
            - { id: d, application: films, charging-key: 1, service-id: 7, report-by-service: true }
            - { id: e, filters: udp 6, gate: closed, charging-key: 1 }
            """, Up(1, 100, 1), Up(2, 200, 2), Up(3, 400, 3), Up(4, 800, 5), Up(5, 1600, 6), Up(6, 3200, 9));
        Assert.That(charged.Show("uplink_bytes", "duration_s", "events", "service_id"),
            Is.EqualTo(new[] { "300 5 2", "1200 0 0 7" }));
        Assert.That(charged.Result.Dropped.Keys, Is.EqualTo(new[] { "far_drop", "gate_closed" }));
    }

    [Test]
    public void Active_hours_come_again_each_day_and_limits_close_containers()
    {
        var charged = Charged.Replay($$"""
            {{Alice}} }
            records: { volume-limit: 1 kB }
            rules: [{ id: night, active-hours: 23:00-00:01, charging-key: 2, precedence: 1 }, { id: day, charging-key: 1 }]
            """, Up(59, 100), Up(60, 1200), Up(86_399, 400));
        Assert.That(charged.Show("charging_key", "uplink_bytes", "first_usage", "reason"), Is.EqualTo(new[]
        {
            "2 100 2026-01-01T00:00:59Z rule_removed", "1 1200 2026-01-01T00:01:00Z volume_limit",
            "2 400 2026-01-01T23:59:59Z session_end",
        }));
    }

    [Test]
    public void A_sponsor_can_revoke_at_its_threshold_and_is_told_of_the_rest_at_the_end()
    {
        var charged = Charged.Replay($$"""
            {{Alice}}, balance: 1 MB, sponsors: [a, b] }
            sponsors: { a: { threshold: 150, then: revoke }, b: { threshold: 1 kB } }
            rules:
            - { id: a, filters: udp 1, charging-key: 1, sponsor: a }
            - { id: b, filters: udp 2, charging-key: 1, sponsor: b }
            - { id: rest, charging-key: 1 }
            """, Up(1, 100, 1), Up(2, 100, 1), Up(3, 400, 1), Up(4, 800, 2));
        Assert.That(charged.Show("uplink_bytes", "sponsor"), Is.EquivalentTo(new[] { "200 a", "800 b", "400" }));
        Assert.That(charged.Balance, Is.EqualTo(999_600));
        Assert.That(charged.Result.Charging.Totals.Notices.Select(each => $"{each.Kind} {each.Octets} {each.RemainingOctets}"),
            Is.EqualTo(new[] { "SponsorThreshold 200 0", "SponsorRevoked 0 0", "SponsorSessionEnd 800 200" }));
    }

    [TestCase("rating-groups: [50, 51]", new[] { "a 50", "b 51", "c 50", "d 50" })]
    [TestCase("charging-key: 5, service-ids: 50-51", new[] { "a 5 50", "b 5 51", "c 5", "d 5 50" })]
    public void A_call_returns_its_value_at_its_end_and_an_empty_pool_loses_no_usage(string pool, string[] containers)
    {
        (string Icid, int Start, int End)[] calls = [("a", 0, 5), ("b", 1, 9), ("c", 2, 4), ("d", 5, 8)];
        string listed = string.Join(", ", calls.Select((call, i) =>
            $"{{ icid: {call.Icid}, ims-service: tel, start: {call.Start}, end: {call.End}, media: {{ flows: udp {i + 1} }} }}"));
        var charged = Charged.Replay($"services: {{ ims-service: tel, {pool} }}\n{Alice}, calls: [{listed}] }}",
            Up(3, 100, 1), Up(3, 100, 2), Up(3, 100, 3), Up(6, 100, 4));
        Assert.That(charged.Show("icid", "charging_key", "service_id"), Is.EquivalentTo(containers));
        Assert.That(charged.Show("uplink_bytes"), Is.All.EqualTo("100"));
        Assert.That(charged.Notices, Is.EqualTo(new[] { NoticeKind.PoolEmpty }));
    }

    [Test]
    public void The_conference_server_and_media_attributes_choose_the_service()
    {
        var charged = Charged.Replay($$"""
            services:
            - { ims-service: tel, attribute: "content:slides", rating-groups: 1 }
            - { ims-service: tel, conference-server: mrf, rating-groups: 2 }
            - { ims-service: tel, rating-groups: 3 }
            rules: []
            {{Alice}}, calls: [
              { icid: a, ims-service: tel, conference-server: mrf,
                media: [{ flows: udp 1, attributes: "content:slides" }, { flows: udp 2 }] },
              { icid: b, ims-service: tel, media: { flows: udp 3 } }] }
            """, Up(1, 100, 1), Up(1, 200, 2), Up(1, 400, 3));
        Assert.That(charged.Show("icid", "charging_key", "uplink_bytes"),
            Is.EquivalentTo(new[] { "a 1 100", "a 2 200", "b 3 400" }));
    }

    [Test]
    public void Each_address_of_a_prefix_has_its_own_balance_and_a_packet_seen_twice_is_charged_once()
    {
        byte[] up = Wire.User(true, 100);
        byte[] between = Wire.Datagram(Ue, 1, Bob, 1, new byte[172]);
        var charged = Charged.Replay("subscribers: [{ prefix: 10.45.0.0/16, balance: 1000 }, { prefix: '2001:db8:cafe::/48' }]",
            (1, Wire.GPdu(up)), (1, up), (2, Wire.GPdu(between)), (2, Wire.GPdu(between, from: UpAddress, to: Gnb)),
            (3, Wire.User(false, 400, Server6)));
        Assert.That(charged.Show("subscriber", "uplink_bytes", "downlink_bytes", "cost"),
            Is.EqualTo(new[] { $"{Ue} 300 0 300", $"{Bob} 0 200 200", "2001:db8:cafe:1::/64 0 400" }));
    }

    [Test]
    public async Task A_policys_times_count_from_the_first_frame_of_a_capture_that_starts_at_time_zero()
    {
        const double Epoch = -(Start / Nanos.Second);
        Capture capture = new Capture().Add(Epoch, Wire.User(true, 100)).Add(Epoch + 2, Wire.User(true, 200));
        ReplayResult result = await CaptureReplay.RunAsync(new MemoryStream(capture.ToPcap()),
            new ReplayOptions { Policy = Charged.Load($"{Alice} }}\nrules: {{ id: a, charging-key: 1, until: 1 s }}") });
        Assert.That(result.Charging.Totals.ByChargingKey[1].Octets, Is.EqualTo(100));
    }

    [TestCase(Ue, Server, false)]
    [TestCase("12.1.1.2", Server, false)]
    [TestCase(Ue, "10.99.0.1", true)]
    public void With_no_policy_the_users_of_the_tunnels_are_found(string ue, string server, bool uplinkFirst)
    {
        (double, byte[]) down = (1, Wire.GPdu(Wire.User(false, 200, server, ue: ue), DownlinkTeid, from: UpAddress, to: Gnb));
        (double, byte[])[] up =
            [(1, Wire.GPdu(Wire.User(true, 100, server, ue: ue))), (1, Wire.GPdu(Wire.User(true, 50, OtherServer, ue: ue)))];
        var charged = Charged.Replay(null, [.. uplinkFirst ? [up[0], down] : ((double, byte[])[])[down, up[0]], up[1],
            (2, Wire.Datagram("192.168.0.1", 1, Server, 1, []))]);
        Assert.That(charged.Show("subscriber", "uplink_bytes", "downlink_bytes"), Is.EqualTo(new[] { $"{ue} 150 200" }));
    }

    [TestCase("=1+1", "'=1+1")]
    [TestCase(" @SUM(A1)", "' @SUM(A1)")]
    [TestCase("-2,\"x\"", "\"'-2,\"\"x\"\"\"")]
    [TestCase("a;=b", "\"a;=b\"")]
    public void Text_in_CSV_never_becomes_a_formula(string name, string cell)
    {
        using var output = new MemoryStream();
        new ContainerWriter(output, isCsv: true).Write(new Container(name, new ChargingIdentity(1, false, null, name, null), 2, 3,
            new(5, 4, 0), null, null, null, Start, ClosingReason.SessionEnd));
        Assert.That(Encoding.UTF8.GetString(output.ToArray()).Split("\r\n")[1],
            Is.EqualTo($"{cell},1,,{cell},,offline,2,3,4,0,,,,2026-01-01T00:00:00Z,session_end"));
    }

    private (double, byte[]) Up(double at, int size, int port = 7000) => (at, Wire.User(true, size, port: port, tag: tag++));
}
