using System.Text.Json;
using System.Text.Json.Nodes;

namespace UpfCups.EndToEnd.Tests;

[Parallelizable]
public class ExplainTests
{
    [TestCase("quotas", "")]
    [TestCase("refund", "vlan.yaml")]
    public void Explaining_changes_no_result_and_tells_of_each_drop(string example, string policy)
    {
        string[] ues = [.. Replay(example, policy, "--json").Json.GetProperty("sessions").EnumerateArray()
            .SelectMany(session => session.GetProperty("ue_addresses").EnumerateArray())
            .SelectMany(ue => new[] { "--explain", $"{ue}" })];
        JsonObject explained = JsonNode.Parse(Replay(example, policy, [.. ues, "--json"]).Output).AsObject();
        Dictionary<string, int> outcomes = explained["explained"].AsArray().CountBy(each => $"{each["outcome"]}").ToDictionary();
        explained.Remove("explained");

        Assert.That(JsonNode.DeepEquals(explained, JsonNode.Parse(Replay(example, policy, "--json").Output)));
        Assert.That(outcomes.Remove("forwarded"));
        Assert.That(outcomes, Is.EquivalentTo(explained["dropped"].Deserialize<Dictionary<string, int>>()));
    }

    [Test]
    public void A_frame_is_followed_through_both_charging_points()
    {
        string[] stories = Replay("refund", "dscp.yaml", "--explain", "1", "--explain", "5").Output.Split("\nFrame 1, ")[1..];
        Assert.That(stories, Has.Length.EqualTo(2));
        Assert.That(stories[0],
            Does.Match(@"URR \d+ counts 100 bytes").And.Contain("for key 10").And.Contain("verdict  forwarded"));
        Assert.That(stories[1], Does.Contain("has charged it to key 10").And.Match(@"URR \d+ refunds 100 bytes to key 10")
            .And.Contain("is closed").And.Contain("verdict  gate_closed").And.Contain("the capture has no frame 5"));
    }

    [Test]
    public void It_says_why_an_earlier_PDR_did_not_match()
    {
        string output = Replay("refund", "dscp.yaml", "--explain", "3").Output;
        Assert.That(output,
            Does.Contain("does not match: it asks for another application").And.Contain("another source port"));
    }

    [Test]
    public void A_frame_that_is_no_user_packet_is_named() =>
        Assert.That(Replay("quotas", "", "--explain", "1").Output,
            Does.Contain("Frame 1 is not played as a user packet: pfcp"));

    [TestCase("0")]
    [TestCase("alice")]
    public void What_is_neither_a_frame_nor_an_address_is_refused(string wanted) =>
        Assert.That(Replay("quotas", "", "--explain", wanted).ErrorLines, Has.One.Items.And.One.Contain("--explain: "));

    private static Outcome Replay(string example, string policy, params string[] flags)
    {
        string folder = Path.Combine(Tool.Repository, "pcaps", example);
        return Tool.Upfcups(["replay", Path.Combine(folder, "traffic.pcap"),
            .. policy == "" ? [] : new[] { "--policy", Path.Combine(folder, policy) }, .. flags]);
    }
}
