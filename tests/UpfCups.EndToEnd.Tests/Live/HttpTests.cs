using System.Net;
using System.Net.Sockets;
using System.Text.Json;
using System.Text.RegularExpressions;

namespace UpfCups.EndToEnd.Tests.Live;

public class HttpTests : LiveFixture
{
    private const string Token = "0123456789abcdef";

    private ControlPlane cp;
    private Socket gnb, server;

    [SetUp]
    public void RequireCurl() => Tool.Require("curl");

    [TearDown]
    public void CloseControlPlane() => cp?.Dispose();

    [Test]
    public void It_shows_what_was_counted_and_resets_nothing()
    {
        StartWithTraffic("--http");
        string[] metrics = Get("metrics").Body.Split('\n');
        Assert.That(metrics, Is.SupersetOf(new[]
        {
            "upfcups_forwarded_packets_total{direction=\"uplink\"} 3", "upfcups_forwarded_bytes_total{direction=\"uplink\"} 300",
            "upfcups_forwarded_bytes_total{direction=\"downlink\"} 200",
                "upfcups_dropped_packets_total{reason=\"unknown_teid\"} 1",
            "upfcups_sessions 1", "upfcups_report_backlog 0", "upfcups_refunded_bytes_total 0",
            "upfcups_pfcp_messages_total{direction=\"sent\",type=\"session_establishment_response\","
                + "cause=\"request_accepted\"} 1",
        }));
        Assert.That(metrics.Where(line => line.Length > 0 && line[0] != '#'), Has.All.StartWith("upfcups_").And.None.Contain(Ue));

        JsonElement session = Json($"api/sessions?ue={Ue}").GetProperty("sessions")[0];
        JsonElement urr = session.GetProperty("urrs")[0];
        Assert.That(new[] { "uplink_bytes", "downlink_bytes", "remaining_bytes" }.Select(name =>
            urr.GetProperty(name).GetInt64()),
            Is.EqualTo(new[] { 300, 200, 10_000 - 500 }));
        Assert.That(urr.GetProperty("next_deadline").GetDateTime(), Is.GreaterThan(DateTime.UtcNow.AddMinutes(30)));
        string seid = session.GetProperty("seid").GetString();
        string[] queries =
            [$"seid={seid}", $"teid={session.GetProperty("teids")[0]}", $"ue={Ue6}", "ue=10.45.9.9", $"seid={seid}&teid=1"];
        Assert.That(queries.Select(query => Json($"api/sessions?{query}").GetProperty("total").GetInt32()),
            Is.EqualTo(new[] { 1, 1, 1, 0, 0 }));
        Assert.That(Json("api/peers").GetProperty("peers")[0].GetProperty("sessions").GetInt32(), Is.EqualTo(1));
        Assert.That(new[] { "healthz", "readyz", "nothing", "api/sessions?ue=x", "api/sessions?uee=1", "api/sessions?limit=0" }
            .Select(route => Get(route).Status), Is.EqualTo(new[] { 200, 200, 404, 400, 400, 400 }));
        Assert.That((Get("metrics", "--request", "POST").Status, Get("metrics", "--header", "Host: a.example").Status),
            Is.EqualTo((405, 403)));
        Assert.That(Get("metrics", "--header", "Host: LOCALHOST:9090").Status, Is.EqualTo(200));

        cp.Delete();
        Assert.That(cp.Usage, Is.EqualTo((300UL, 200UL)));
        Assert.That(Get("metrics").Body, Does.Contain("upfcups_usage_reports_total{trigger=\"TERMR\"} 1"));
    }

    [Test]
    public void Pages_hold_each_session_once()
    {
        StartWithTraffic("--http", "9090");
        for (uint teid = 1; teid <= 4; teid++)
            cp.Establish(CreatePdr(1, Pdi(PfcpInterface.Access, Tunnel(teid)), FarId(1)), Fars()[0]);
        List<string[]> pages = [];
        for (string cursor = "0"; cursor.Length > 0;)
        {
            JsonElement page = Json($"api/sessions?limit=2&cursor={cursor}");
            pages.Add([.. page.GetProperty("sessions").EnumerateArray().Select(session => $"{session.GetProperty("seid")}")]);
            cursor = $"{page.GetProperty("next")}";
        }

        Assert.That(pages.Select(page => page.Length), Is.EqualTo(new[] { 2, 2, 1 }));
        Assert.That(pages.SelectMany(page => page), Is.Unique);
    }

    [Test]
    public void A_trace_tells_of_one_UE_and_ends_by_itself()
    {
        StartWithTraffic("--http");
        Task<JsonElement> trace = Task.Run(() => Json($"api/trace?ue={Ue}&packets=2&seconds=60"));
        ulong sent = 0;
        for (; !trace.Wait(100) && sent < 90; sent++)
            Uplink();
        JsonElement[] stories = [.. trace.Result.GetProperty("packets").EnumerateArray()];
        Assert.That(stories.Select(story => $"{story.GetProperty("verdict")}"), Is.EqualTo(new[] { "forwarded", "forwarded" }));
        Assert.That($"{stories[0].GetProperty("steps")}", Does.Contain("URR 1 counts 100 bytes"));
        Assert.That(Json("api/trace?ue=10.45.9.9&seconds=1").GetProperty("packets").GetArrayLength(), Is.Zero);
        cp.Delete();
        Assert.That(cp.Usage.Uplink, Is.EqualTo(300 + (100 * sent)));
    }

    [Test]
    public void Off_loopback_it_needs_a_token_and_no_UE_reaches_it()
    {
        Outcome refused = Tool.Upfcups("run", "--check", "--http", "0.0.0.0:9090");
        Assert.That(refused.ExitCode, Is.EqualTo(2));
        Assert.That(refused.Error, Does.Contain("needs --http-token-file"));

        File.WriteAllText(Scratch("token"), Token + "\n");
        StartWithTraffic("--http", "0.0.0.0:9090", "--http-token-file", Scratch("token"));
        string[] bearer = ["--header", $"Authorization: Bearer {Token}"];
        Assert.That(new[] { Get("metrics"), Get("api/sessions", "--header", $"Authorization: Bearer {Token}0"),
            Get("api/status", bearer), Get("api/status", "--header", $"authorization: bearer {Token}"), Get("healthz") }
            .Select(answer => answer.Status), Is.EqualTo(new[] { 401, 401, 200, 200, 200 }));

        gnb.SendTo(Wire.GtpuMessage(255, UplinkTeid, AppWire.Tcp(Ue, 1, "198.18.2.1", 9090, 0, 0, 2, [])),
            new IPEndPoint(Ip(UpAddress), 2152));
        Uplink();
        Assert.That(Get("metrics", bearer).Body, Does.Contain("upfcups_dropped_packets_total{reason=\"own_service\"} 1"));

        // An address that the host gets later is guarded as soon as the kernel has told of it.
        Assert.That(Tool.Run(Upf, "ip", ["address", "add", "198.18.2.77/32", "dev", "lo"]).ExitCode, Is.Zero);
        Assert.That(() =>
        {
            gnb.SendTo(Wire.GtpuMessage(255, UplinkTeid, AppWire.Tcp(Ue, 1, "198.18.2.77", 9090, 0, 0, 2, [])),
                new IPEndPoint(Ip(UpAddress), 2152));
            return Get("metrics", bearer).Body.Split('\n');
        }, Has.None.EqualTo("upfcups_dropped_packets_total{reason=\"own_service\"} 1").After(20_000, 100));
    }

    [Test]
    public void A_browser_shows_the_status_page_and_a_peer_s_text_stays_text()
    {
        Tool.Require("chromium");
        StartWithTraffic("--http");
        Socket other = Bind(Ran, Peer, 9000);
        other.SendTo(PfcpMessage.Create(MessageType.AssociationSetupRequest, 0, 1, new NodeId("<b id=x>evil</b>").ToIe(),
            Recovery())
            .Octets.Span, new IPEndPoint(Ip(UpAddress), 8805));
        Receive(other);

        string page = Tool.Run(Upf, "chromium", ["--headless", "--no-sandbox", "--disable-gpu", "--no-proxy-server",
            $"--user-data-dir={Scratch("browser")}", "--virtual-time-budget=3000", "--dump-dom",
                $"http://127.0.0.1:9090/?q={Ue}"]).Output;
        string shown = Regex.Replace(page, "<script>.*</script>", "", RegexOptions.Singleline);
        Assert.That(shown, Does.Contain("9.5 kB left").And.Contain("unknown_teid").And.Contain("&lt;b id=x&gt;evil"));
    }

    /// <summary>Three packets of 100 bytes up, one of 200 down, and one to no session.</summary>
    private void StartWithTraffic(params string[] flags)
    {
        Start(Upf, ["--address", UpAddress, "--ue-pool", "10.45.0.0/16", "--ue-pool", "2001:db8:cafe::/48", .. flags]);
        cp = Associate(Ran, Peer, UpAddress);
        cp.Establish([.. Flow(1, [1]), Fars()[0], ForwardTo(2, PfcpInterface.Access, OuterHeader(1, Peer)),
            CreateUrr(1, Volum, "PERIO", VolumeQuota(10_000), Ie.Number(IeType.MeasurementPeriod, 3600))]);
        (gnb, server) = (Bind(Ran, Peer, 2152), Bind(Internet, Server, 7000));
        server.SendTo(new byte[200 - 28], new IPEndPoint(Ip(Ue), 40000));
        Receive(gnb);
        gnb.SendTo(Wire.GtpuMessage(255, 0, Wire.User(true, 100)), new IPEndPoint(Ip(UpAddress), 2152));
        for (int i = 0; i < 3; i++)
            Uplink();
    }

    private void Uplink()
    {
        gnb.SendTo(Wire.GtpuMessage(255, UplinkTeid, Wire.User(true, 100)), new IPEndPoint(Ip(UpAddress), 2152));
        Receive(server);
    }

    private JsonElement Json(string route) => JsonDocument.Parse(Get(route).Body).RootElement;

    private (int Status, string Body) Get(string route, params string[] flags)
    {
        string output = Tool.Run(Upf, "curl",
            ["--disable", "--silent", "--noproxy", "*", "--write-out", "%{http_code}", .. flags,
                $"http://127.0.0.1:9090/{route}"]).Output;
        return (int.Parse(output[^3..], null), output[..^3]);
    }
}
