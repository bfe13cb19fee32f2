using System.Text;
using UpfCups.Hosting.Configuration;
using UpfCups.Hosting.Live;

namespace UpfCups.Hosting.Tests;

public class ConfigurationTests
{
    private const string Whole = """
        address: [127.0.0.7, "::1"]
        ue-pool: 10.45.0.1/16
        networks:
          - { network-instance: ims, device: ims0, ue-pool: [10.45.0.0/16], table: 7 }
        t1: 500 ms
        buffer-total: 1.5 GiB
        applications:
          vidéo: permit out ip from 192.0.2.0/24 to assigned
        predefined:
          pdrs:
            films: { application: vidéo, urrs: 1 }
          urrs:
            - { id: 0x80000001, method: volume, triggers: [VOLQU], volume-quota: 1 kB }
        """;

    private static IEnumerable<TestCaseData> AsPeopleSaveIt() =>
    [
        new TestCaseData(Encoding.UTF8.GetBytes(Whole)).SetArgDisplayNames("plain"),
        new TestCaseData(Saved(Encoding.UTF8, Whole.ReplaceLineEndings("\r\n"))).SetArgDisplayNames("BOM and CRLF"),
        new TestCaseData(Saved(Encoding.Unicode, Whole)).SetArgDisplayNames("UTF-16"),
        new TestCaseData(Encoding.UTF8.GetBytes(Whole.Replace("ue-pool", "UE_Pool").Replace("VOLQU", "volqu")))
            .SetArgDisplayNames("other case"),
    ];

    private static byte[] Saved(Encoding encoding, string text) => [.. encoding.GetPreamble(), .. encoding.GetBytes(text)];

    [TestCaseSource(nameof(AsPeopleSaveIt))]
    public void A_file_gives_its_settings_and_rules_that_work(byte[] file)
    {
        Settings settings = Load(file);

        Assert.That((settings.Addresses[1], settings.T1, settings.BufferTotal),
            Is.EqualTo((Ip("::1"), 500_000_000L, 1_610_612_736L)));
        Assert.That((settings.UePools[0].Prefix.ToString(), settings.UePools[0].Gateway, settings.Networks[0].Table),
            Is.EqualTo(("10.45.0.0/16", Ip("10.45.0.1"), (uint?)7)));
        using var rig = new Rig(settings.ApplyRules);
        rig.Establish([.. Flow(1, [], 1, default, Ie.Text(IeType.ActivatePredefinedRules, "films")), .. Fars()]);
        rig.Up(1000, OtherServer);
        Assert.That(rig.TakeReports(), Is.EqualTo(new[] { "2147483649 VOLQU 1000/0 @0" }));
    }

    [TestCase("io: tun\nue-pol: 10.0.0.0/8", ":2: unknown key 'ue-pol'; did you mean 'ue-pool'?")]
    [TestCase("\n\nio: xpd", ":3: io: 'xpd' is not one of tun, pcap, xdp; did you mean")]
    [TestCase("networks:\n- device: a\n  tabel: 1", ":3: networks: unknown key 'tabel'; did you mean 'table'?")]
    [TestCase("networks:\n- { device: a, ue-pool: 10.0.0.0/8 }", ":2: networks: 'network-instance' is missing")]
    [TestCase("address:\n- 127.0.0.1\n- 10.1", ":3: address: '10.1' is not an IP address")]
    [TestCase("address: 0.0.0.0", ":1: address: '0.0.0.0' is not the address of one host")]
    [TestCase("ue-pool: 10.0.0.0/33", ":1: ue-pool: '10.0.0.0/33' needs a prefix length from 1 to 32")]
    [TestCase("mtu: 1400\nMTU: 1500", ":2: 'mtu' is given twice")]
    [TestCase("mtu:", ":1: mtu: has no value")]
    [TestCase("buffer-total: 1,000 MB", ":1: buffer-total: '1,000 MB' is not a volume")]
    [TestCase("buffer-total: 8 Mb", ":1: buffer-total: '8 Mb' is not a volume")]
    [TestCase("networks:\n\t- x", ":2: indent with spaces, not tabs")]
    [TestCase("address: [1.2.3.4\nio: tun", "not valid YAML")]
    [TestCase("just words", ":1: needs lines of the form 'key: value'")]
    [TestCase("predefined:\n  pdrs:\n    a: { far: 3 }", ":3: far: no predefined FAR has the id 3")]
    [TestCase("predefined:\n  urrs:\n  - { id: 1, method: time, volume-quota: 5 }",
        ":3: urrs: a threshold or quota is of a kind")]
    [TestCase("applications:\n  a: permit out ip from 1.2.3 to any", ":2: a: '1.2.3' is not an address")]
    public void A_mistake_is_refused_with_its_line(string text, string message) =>
        Assert.That(Assert.Throws<InputException>(() => Load(Encoding.UTF8.GetBytes(text))).Message, Does.Contain(message));

    [Test]
    public void A_legacy_code_page_and_endless_nesting_are_refused()
    {
        Assert.That(Assert.Throws<InputException>(() => Load(Encoding.Latin1.GetBytes(Whole))).Message,
            Does.Contain(":8: not UTF-8"));
        Assert.That(Assert.Throws<InputException>(() => Load(Encoding.UTF8.GetBytes("io: " + new string('[', 100_000)))).Message,
            Does.Contain("nested deeper"));
    }

    [TestCase("io: xdp\naccess: a", "needs --access and --core")]
    [TestCase("passive: yes", "needs --io pcap")]
    [TestCase("cp-function: 2001:db8::1", "same family")]
    [TestCase("networks: { network-instance: a, device: upfcups0, ue-pool: 10.0.0.0/8 }", "two networks have the device")]
    public void Settings_that_contradict_each_other_are_refused(string text, string message) =>
        Assert.That(Assert.Throws<InputException>(() => LiveSetup.From(Load(Encoding.UTF8.GetBytes(text)))).Message,
            Does.Contain(message));

    private static Settings Load(byte[] file)
    {
        string path = Path.GetTempFileName();
        try
        {
            File.WriteAllBytes(path, file);
            return SettingsFile.Load(path);
        }
        finally
        {
            File.Delete(path);
        }
    }
}
