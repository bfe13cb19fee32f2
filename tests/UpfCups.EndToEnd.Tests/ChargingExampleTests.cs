using System.Text.Json;

namespace UpfCups.EndToEnd.Tests;

/// <summary>The examples in pcaps/ that have a policy. Their figures are worked out from the captures built here.</summary>
[Parallelizable]
public class ChargingExampleTests : ScratchFixture
{
    private const string Bob = "10.45.0.3";
    private const string Carol = "10.45.0.4";

    private JsonElement[] records;

    public static string Example(string name, string file) => Path.Combine(Tool.Repository, "pcaps", name, file);

    private static Capture Make(string name)
    {
        var capture = new Capture();
        for (int second = 0; second < 12; second++)
        {
            foreach ((byte[] packet, int place) in Traffic(name, second).Select((packet, place) => (packet, place)))
                capture.Add(second + (place / 10.0), packet);
        }

        return capture;
    }

    private static IEnumerable<byte[]> Traffic(string name, int second)
    {
        return name switch
        {
            "prepaid" =>
            [
                Up(60, "198.51.100.53", 53), Up(200), Down(800), Down(1000, OtherServer),
                .. second < 3 ? [Down(500, ue: Bob)] : (byte[][])[],
                .. second == 11 ? [Up(300, "198.51.100.80", 80)] : (byte[][])[],
            ],
            "sponsored" =>
            [
                Up(100, OtherServer), Down(900, OtherServer), Down(300), Down(200, OtherServer, ue: Bob),
                Down(400, OtherServer, ue: Carol),
            ],
            _ =>
            [
                Up(500),
                .. second is >= 1 and < 7 ? [Up(200, OtherServer, 5004), Down(200, OtherServer, 5004)] : (byte[][])[],
                .. second is >= 4 and < 10 ? [Up(150, OtherServer, 5006), Down(1200, OtherServer, 5008)] : (byte[][])[],
            ],
        };

        byte[] Up(int size, string server = Server, int port = 7000) => Wire.User(true, size, server, port, tag: second);

        byte[] Down(int size, string server = Server, int port = 7000, string ue = null) =>
            Wire.User(false, size, server, port, ue, second);
    }

    [Test]
    public void Each_capture_is_the_one_made_here([Values("prepaid", "sponsored", "two-calls")] string name)
    {
        if (Environment.GetEnvironmentVariable("UPFCUPS_WRITE_EXAMPLES") is not null)
            File.WriteAllBytes(Example(name, "traffic.pcap"), Make(name).ToPcap());
        Assert.That(File.ReadAllBytes(Example(name, "traffic.pcap")), Is.EqualTo(Make(name).ToPcap()));
    }

    [Test]
    public void Prepaid_credit_runs_out_to_the_byte_and_unused_credit_returns()
    {
        JsonElement result = Replay("prepaid");

        // Alice's second costs 0.01 for the web and 0.03 for video. Six leave 0.01, which pays for the seventh's web.
        // Then six video packets and five seconds of web are dropped. DNS and the top-up page stay open, and are free.
        Assert.That(result.GetProperty("charged").ToString(), Is.EqualTo("""{"10":8500,"20":6000}"""));
        Assert.That(Column(result, "subscribers", "closing_balance"), Is.EqualTo(new[] { "0", "0.985" }));
        Assert.That(result.GetProperty("dropped").ToString(), Is.EqualTo("""{"quota_exhausted":16}"""));
        Assert.That(result.GetProperty("forwarded").GetInt32(), Is.EqualTo(12 + 14 + 6 + 3 + 1));
        Assert.That(Sums("subscriber", "charging_key"),
            Is.EqualTo(new[] { "alice 10 1400/5600", "alice 20 0/6000", "bob 10 0/1500" }));
    }

    [Test]
    public void A_sponsor_is_charged_apart_told_of_its_threshold_and_refused_where_it_is_not_authorised()
    {
        JsonElement result = Replay("sponsored");

        // The shop pays for 8 of the 12 seconds. Alice reaches 5,000 in her fifth, and uses 3,000 more.
        Assert.That(Sums("subscriber", "charging_key", "sponsor"), Is.EqualTo(new[]
        {
            "alice 10  400/7200", "alice 10 shop 800/7200", "bob 10  0/800", "bob 10 shop 0/1600", "carol 10  0/4800",
        }));
        Assert.That(result.GetProperty("sponsored").ToString(), Is.EqualTo("""{"shop":9600}"""));
        Assert.That(Column(result, "notices", "subscriber", "kind", "bytes", "remaining_bytes"), Is.EqualTo(new[]
        {
            "carol sponsor_refused  ", "alice sponsor_threshold 5000 0", "alice sponsor_revoked 3000 0",
            "bob sponsor_revoked 1600 3400",
        }));
    }

    [Test]
    public void Two_calls_at_once_get_a_container_each()
    {
        Replay("two-calls");
        Assert.That(Sums("charging_key", "service_id", "icid", "reason"), Is.EqualTo(new[]
        {
            "10   session_end 6000/0", "30 301 call-a call_end 1200/1200", "30 302 call-b call_end 900/7200",
        }));
        Assert.That(records, Has.Length.EqualTo(3));
    }

    [Test]
    public void What_both_functions_send_is_well_formed_and_the_same_each_time(
        [Values("prepaid", "sponsored", "two-calls")] string name)
    {
        Replay(name, "--write", Scratch("first.pcap"));
        Replay(name, "--write", Scratch("second.pcap"));
        Assert.That(File.ReadAllBytes(Scratch("second.pcap")), Is.EqualTo(File.ReadAllBytes(Scratch("first.pcap"))));
        Assert.That(Tool.FaultyFrames(Scratch("first.pcap"), but: "udp.port == 53"), Is.Empty);
    }

    [Test]
    public void A_capture_from_a_pipe_with_no_policy_gives_the_usage_of_each_private_address()
    {
        Outcome outcome = Tool.Run(null, Tool.Program, ["replay", "-", "--json"], Make("sponsored").ToPcap());
        Assert.That(Column(outcome.Json, "subscribers", "subscriber", "uplink_bytes", "downlink_bytes"),
            Is.EqualTo(new[] { $"{Ue} 1200 14400", $"{Bob} 0 2400", $"{Carol} 0 4800" }));
    }

    [Test]
    public void A_mistake_in_a_policy_is_one_line_and_writes_nothing()
    {
        string policy = Scratch("p.yaml", "subscribers:\n- address: 10.45.0.2\n  balanse: 5 MB\n"u8.ToArray());
        Outcome outcome =
            Tool.Upfcups("replay", Example("prepaid", "traffic.pcap"), "--policy", policy, "--records", Scratch("r.csv"));
        Assert.That((outcome.ExitCode, File.Exists(Scratch("r.csv"))), Is.EqualTo((2, false)));
        Assert.That(outcome.ErrorLines.Single(), Does.EndWith(":3: subscribers: unknown key 'balanse'; did you mean 'balance'?"));
    }

    private static string Join(JsonElement item, string[] fields) =>
        string.Join(' ', fields.Select(field => item.GetProperty(field)));

    private static string[] Column(JsonElement result, string list, params string[] fields) =>
        [.. result.GetProperty(list).EnumerateArray().Select(item => Join(item, fields))];

    private string[] Sums(params string[] fields) =>
    [
        .. records.GroupBy(record => Join(record, fields)).Select(group =>
            $"{group.Key} {group.Sum(each => each.GetProperty("uplink_bytes").GetInt64())}"
            + $"/{group.Sum(each => each.GetProperty("downlink_bytes").GetInt64())}").Order(StringComparer.Ordinal),
    ];

    private JsonElement Replay(string name, params string[] more)
    {
        Outcome outcome = Tool.Upfcups(["replay", Example(name, "traffic.pcap"), "--policy", Example(name, "policy.yaml"),
            "--records", Scratch("records.jsonl"), "--json", .. more]);
        Assert.That((outcome.ExitCode, outcome.Error), Is.EqualTo((0, "")));
        Assert.That(Column(outcome.Json, "warnings", "text"), Is.Empty);
        records = [.. File.ReadLines(Scratch("records.jsonl")).Select(line => JsonDocument.Parse(line).RootElement)];
        return outcome.Json;
    }
}
