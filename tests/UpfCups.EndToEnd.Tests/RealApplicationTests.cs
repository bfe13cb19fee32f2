using System.Globalization;
using System.Text;
using System.Text.Json;

namespace UpfCups.EndToEnd.Tests;

/// <summary>Other people's traffic at a TDF. tshark says which packet names the flow, and how many bytes follow it.</summary>
[Parallelizable]
public class RealApplicationTests : ScratchFixture
{
    /// <param name="looksUp">DNS has named its one TCP connection's address before.</param>
    [TestCase("tls12.pcap", "192.168.1.105", "gstatic.com")]
    [TestCase("tls13-curl.pcap", "192.168.65.3", "enabled.tls13.com", true)]
    [TestCase("tls-split-client-hello.pcap", "10.1.17.215", "clients2.google.com")]
    [TestCase("tls-kyber-chrome.pcap", "0.0.51.217", "lh3.google.com")]
    [TestCase("quic-v1-chromium.pcap", "82.239.54.117", "api.cirrus-ci.com")]
    [TestCase("quic-v1-curl.pcap", "172.17.0.2", "www.google.de")]
    [TestCase("http-get.pcap", "141.142.228.5", "bro.org")]
    [TestCase("http-ipv6.pcap", "2001:618:400::5199:cc70", "www.uk6x.com")]
    [TestCase("http-three-streams.pcap", "172.16.133.132", "yahoo.com")]
    public void A_flow_is_charged_to_its_application_from_the_packet_that_names_it(string file, string client, string domain,
        bool looksUp = false)
    {
        string capture = Tool.Shared($"apps/{file}");
        string[][] frames = [.. Tool.Tshark(capture, "ip || ipv6", "tcp.stream", "udp.stream", "ip.len", "ipv6.plen",
            "tls.handshake.extensions_server_name", "http.host").Select(line => line.Split('\t'))];
        HashSet<string> named = [];
        long application = frames.Where(frame =>
            ((frame[4] + frame[5]).EndsWith(domain, StringComparison.Ordinal) && named.Add(frame[0])) || named.Contains(frame[0])
            || (looksUp && frame[0] != "")).Sum(Length);
        string policy = $$"""
            subscribers: { address: '{{client}}' }
            applications: { app: { domain: {{domain}} } }
            rules: [{ id: app, point: tdf, application: app, charging-key: 10 }, { id: rest, point: tdf, charging-key: 20 }]
            marking: { mechanism: ipv6-option }
            """;

        JsonElement charged =
            Tool.Upfcups("replay", capture, "--policy", Scratch("p.yaml", Encoding.UTF8.GetBytes(policy)), "--json")
            .Json.GetProperty("charged");

        Assert.That(application, Is.Positive);
        Assert.That(charged.GetProperty("10").GetInt64(), Is.EqualTo(application));
        Assert.That(charged.EnumerateObject().Sum(key => key.Value.GetInt64()), Is.EqualTo(frames.Sum(Length)));

        static long Length(string[] frame) =>
            frame[2] != "" ? long.Parse(frame[2], CultureInfo.InvariantCulture)
                : 40 + long.Parse(frame[3], CultureInfo.InvariantCulture);
    }

    [Test]
    public void A_capture_of_Sxc_replays_with_its_own_PFDs()
    {
        byte[] hello = AppWire.Tcp(Ue, 1, Server, 443, 1, 1, 0x10, AppWire.TlsRecords(AppWire.ClientHello("example.com")));
        Capture capture =
            new Capture().Associate().Request(0, MessageType.PfdManagementRequest, 0, Pfds("app", Pfd("example.com")))
            .Establish(1, 1, [.. PlainFlow(1, [1], 1, Application("app")), .. PlainFlow(3, [2]), ForwardTo(1, PfcpInterface.Core),
                ForwardTo(2, PfcpInterface.Access), CreateUrr(1, Volum, "START"), CreateUrr(2, Volum, "")])
            .Add(2, hello).Add(3, AppWire.Tcp(Server, 443, Ue, 1, 1, 1, 0x10, new byte[960])).Add(4, Wire.User(true, 100));

        Outcome outcome =
            Tool.Upfcups("replay", Scratch("sxc.pcap", capture.ToPcap()), "--reports", Scratch("r.jsonl"), "--json");

        Assert.That(outcome.Json.GetProperty("forwarded").GetInt32(), Is.EqualTo(3));
        Assert.That(File.ReadLines(Scratch("r.jsonl")).Select(line => JsonDocument.Parse(line).RootElement).Select(report =>
            $"{report.GetProperty("urr_id")} {report.GetProperty("uplink_bytes")}/{report.GetProperty("downlink_bytes")} "
            + (report.TryGetProperty("application_id", out JsonElement id) ? $"{id}" : "")),
            Is.EqualTo(new[] { "1 0/0 app", $"1 {hello.Length}/1000 ", "2 100/0 " }));
    }
}
