using System.Text.Json;
using static UpfCups.EndToEnd.Tests.ChargingExampleTests;

namespace UpfCups.EndToEnd.Tests;

/// <summary>The examples in pcaps/ that have two charging points.</summary>
[Parallelizable]
public class MarkingExampleTests : ScratchFixture
{
    private const string OnLink = "eth.dst == 02:00:00:00:01:02";

    private static readonly string[] Mechanisms = ["dscp", "tunnel-dscp", "ipv6-option", "vlan"];

    private static readonly byte[][] Downlink =
    [
        Wire.User(false, 100, OtherServer, 7001), Wire.User(false, 200, OtherServer), Wire.User(false, 400, "198.51.100.20"),
        Wire.User(false, 800),
    ];

    /// <summary>Of each ten packets, five are the PCEF's alone, two are both points', and three are the TDF's alone.</summary>
    private static IEnumerable<byte[]> Uplink => Enumerable.Range(0, 1000)
        .Select(i => Wire.User(true, 1000, i % 10 < 5 ? Server : OtherServer, i % 10 < 7 ? 7000 : 7002, tag: i));

    [Test]
    public void Each_capture_is_the_one_made_here([Values("refund", "double-charging")] string name)
    {
        byte[] made = CaptureOf(name == "refund" ? Downlink : Uplink).ToPcap();
        if (Environment.GetEnvironmentVariable("UPFCUPS_WRITE_EXAMPLES") is not null)
            File.WriteAllBytes(Example(name, "traffic.pcap"), made);
        Assert.That(File.ReadAllBytes(Example(name, "traffic.pcap")), Is.EqualTo(made));
    }

    [Test]
    public void What_the_PCEF_drops_is_refunded_and_the_rest_leaves_as_it_came([ValueSource(nameof(Mechanisms))] string mechanism)
    {
        JsonElement result = Replay("refund", mechanism);

        Assert.That(result.GetProperty("charged").ToString(), Is.EqualTo("""{"10":200,"20":400,"30":800}"""));
        Assert.That(result.GetProperty("refunded").ToString(), Is.EqualTo("""{"10":100}"""));
        Assert.That($"{result.GetProperty("forwarded")} {result.GetProperty("dropped")}", Is.EqualTo("""3 {"gate_closed":1}"""));
        Assert.That(Capture.Read(File.ReadAllBytes(Scratch("sent.pcap"))).Select(each => each.Packet)
            .Where(packet => packet[22..24] is [8, 0x68]).Select(packet => Wire.Untunnel(packet).Payload),
            Is.EqualTo(Downlink[1..]));
    }

    /// <summary>The first local-use DSCPs are 3 and 7. The fourth packet is not the TDF's, and has no mark.</summary>
    [TestCase("dscp", "ip.dsfield.dscp", "100 3", "200 3", "400 7", "800 0")]
    [TestCase("tunnel-dscp", "ipv6.tclass.dscp", "100 11", "200 11", "400 15", "800 ")]
    [TestCase("ipv6-option", "ipv6.opt.experimental", "100 0000000a", "200 0000000a", "400 00000014", "800 ")]
    [TestCase("vlan", "vlan.id", "100 1", "200 1", "400 2", "800 ")]
    public void Tshark_reads_each_mark(string mechanism, string field, params string[] expected)
    {
        Replay("refund", mechanism);
        Assert.That(Tool.Tshark(Scratch("sent.pcap"), OnLink, "ip.len", field).Select(line => line.Replace('\t', ' ')),
            Is.EqualTo(expected));
        Assert.That(Tool.FaultyFrames(Scratch("sent.pcap")), Is.Empty);
    }

    [Test]
    public void A_frame_with_a_tag_gets_an_outer_one_and_its_own_is_never_a_mark()
    {
        // VLAN 1 is also the mark of key 10.
        Capture capture = CaptureOf([]);
        capture.Frames.AddRange(Downlink.Select(Capture.InEthernet)
            .Select((frame, i) => new Capture.Frame(i, [.. frame[..12], 0x81, 0, 0, 1, .. frame[12..]], 0, int.MaxValue)));
        JsonElement result = Replay("refund", "vlan", Scratch("tagged.pcap", capture.ToPcap()));

        Assert.That(result.GetProperty("charged").ToString(), Is.EqualTo("""{"10":200,"20":400,"30":800}"""));
        Assert.That(Tool.Tshark(Scratch("sent.pcap"), OnLink, "ieee8021ad.id", "vlan.id"),
            Is.EqualTo(new[] { "1\t1", "1\t1", "2\t1", "0\t1" }));
    }

    [TestCase("pcef-first", """{"10":700000,"20":300000}""", """{"20":200000}""")]
    [TestCase("tdf-first", """{"10":500000,"20":500000}""", """{"10":200000}""")]
    public void What_both_points_charge_goes_to_the_key_with_priority(string policy, string charged, string refunded)
    {
        JsonElement result = Replay("double-charging", policy);
        Assert.That((result.GetProperty("charged").ToString(), result.GetProperty("refunded").ToString()),
            Is.EqualTo((charged, refunded)));
        Assert.That(File.ReadLines(Scratch("records.jsonl"))
            .Sum(line => JsonDocument.Parse(line).RootElement.GetProperty("uplink_bytes").GetInt64()), Is.EqualTo(1_000_000));
    }

    private static Capture CaptureOf(IEnumerable<byte[]> packets) =>
        packets.Aggregate(new Capture(), (capture, packet) => capture.Add(capture.Frames.Count / 100.0, packet));

    private JsonElement Replay(string name, string policy, string capture = null)
    {
        Outcome outcome =
            Tool.Upfcups("replay", capture ?? Example(name, "traffic.pcap"), "--policy", Example(name, $"{policy}.yaml"),
            "--write", Scratch("sent.pcap"), "--records", Scratch("records.jsonl"), "--json");
        Assert.That((outcome.ExitCode, outcome.Error, outcome.Json.GetProperty("warnings").ToString()),
            Is.EqualTo((0, "", "[]")));
        return outcome.Json;
    }
}
