using System.Net;
using UpfCups.Pfcp.Elements;

namespace UpfCups.Pfcp.Tests;

/// <summary>Each octet string is laid out by hand from its figure in TS 29.244 clause 8.2.</summary>
public class WireFormatTests
{
    private const string V6 = "20010DB8000000000000000000000001";
    private static readonly DualAddress Four = DualAddress.Of(IPAddress.Parse("192.0.2.1"));
    private static readonly DualAddress Both = Four.With(IPAddress.Parse("2001:db8::1"));

    private static IEnumerable<TestCaseData> Elements()
    {
        yield return Case("03 0000ABCD C0000201" + V6, new FTeid(0xABCD, Both), FTeid.Read, it => it.ToIe());
        yield return Case("0D 2A", FTeid.Chosen(chooseId: 42), FTeid.Read, it => it.ToIe());
        yield return Case("02 0102030405060708 C0000201", new FSeid(0x0102030405060708, Four), FSeid.Read, it => it.ToIe());
        yield return Case("01" + V6, new NodeId("2001:db8::1"), NodeId.Read, it => it.ToIe());
        yield return Case("02 03757066 036F7267", new NodeId("upf.org"), NodeId.Read, it => it.ToIe());
        yield return Case("0F C0000201" + V6 + "08", new UeIpAddress(Both, true, 56), UeIpAddress.Read, it => it.ToIe());
        yield return Case("30", new UeIpAddress(default, false, 64) { ChooseV4 = true, ChooseV6 = true }, UeIpAddress.Read,
            it => it.ToIe());
        yield return Case("0300 00000007 C0000201" + V6, new OuterHeaderCreation(7, Both), OuterHeaderCreation.Read,
            it => it.ToIe());
        yield return Case("1E00 B8FC 00000005 0ABCDE 00000009", new SdfFilter(null, TrafficClass.Dscp(46), 5, 0xABCDE, 9),
            SdfFilter.Read, it => it.ToIe());
        yield return Case("05 0000000000000001 0000000000000003", new Volume(1, null, 3), Volume.Read,
            it => it.ToIe(IeType.VolumeQuota));
        yield return Case("02 0000000000000400", new DroppedDlTrafficThreshold(null, 1024), DroppedDlTrafficThreshold.Read,
            it => it.ToIe());
        yield return Case("0100000000 00000003E8", new BitRate(1UL << 32, 1000), BitRate.Read, it => it.ToIe(IeType.Mbr));
        yield return Case("04", new GateStatus(true, false), GateStatus.Read, it => it.ToIe());
        yield return Case("01 0000000A", new TimeQuotaMechanism(true, 10), TimeQuotaMechanism.Read, it => it.ToIe());
        yield return Case("00 0102", new RuleId(RuleType.Pdr, 0x102), RuleId.Read, it => it.ToIe());
        yield return Case("03 00000102", new RuleId(RuleType.Urr, 0x102), RuleId.Read, it => it.ToIe());
        yield return Case("01 C0000201 0007 02", new FqCsid(Four.V4, 7, 2), ie => FqCsid.Read(ie)[0], it => it.ToIe());

        static TestCaseData Case<T>(string hex, T value, Func<Ie, T> read, Func<T, Ie> write) =>
            new TestCaseData(hex.Replace(" ", ""), value, (Func<Ie, object>)(ie => read(ie)), write(value))
                .SetArgDisplayNames(typeof(T).Name, hex);
    }

    [TestCaseSource(nameof(Elements))]
    public void An_element_is_written_and_read_as_its_figure_shows(string hex, object value, Func<Ie, object> read, Ie written)
    {
        Assert.That(Convert.ToHexString(written.Value.Span), Is.EqualTo(hex));
        Assert.That(read(new Ie(written.Type, Convert.FromHexString(hex + "0000"))), Is.EqualTo(value),
            "with octets of a later release");
        Assert.That(Assert.Throws<PfcpException>(() => read(new Ie(written.Type, default))).Cause,
            Is.EqualTo(Cause.InvalidLength));
    }

    [Test]
    public void A_usage_report_in_a_message()
    {
        const long Start = 1_767_225_600 * Nanos.Second;
        var report = new UsageReport(1, 2, UsageReportTrigger.Volth | UsageReportTrigger.Termr | UsageReportTrigger.Tebur)
        {
            StartTime = Start,
            EndTime = Start + (16 * Nanos.Second),
            Octets = new Counts(3, 1, 2),
            Duration = 16,
            UsageInformation = UsageInformation.Aft,
        };

        var message = PfcpMessage.Create(MessageType.SessionReportRequest, 0xAB, 0x010203,
            report.ToIe(IeType.UsageReportInReportRequest));

        Assert.That(Convert.ToHexString(message.Octets.Span),
            Is.EqualTo(("21380061 00000000000000AB 01020300 00500051 0051000400000001 0068000400000002"
            + "003F0003020802 004B0004ED003780 004C0004ED003790 00420019 07 0000000000000003 0000000000000001 0000000000000002"
            + "0043000400000010 005A000102").Replace(" ", "")));
        Assert.That(UsageReport.ReadAll(message.ReadIes()).Single(), Is.EqualTo(report).UsingPropertiesComparer());
    }

    [TestCase("1970-01-01T00:00:00Z", 2208988800u)]
    [TestCase("2036-02-07T06:28:15Z", uint.MaxValue)]
    [TestCase("2036-02-07T06:28:16Z", 0u)]
    public void Timestamps_cross_into_the_next_NTP_era(string date, uint seconds)
    {
        long instant = Nanos.From(DateTimeOffset.Parse(date, System.Globalization.CultureInfo.InvariantCulture));
        Assert.That((Nanos.ToNtp(instant + Nanos.Second - 1), Nanos.FromNtp(seconds)), Is.EqualTo((seconds, instant)));
    }

    [TestCase("08696E7465726E6574", "internet")]
    [TestCase("496E7465726E6574", "internet")]
    [TestCase("03696D73046770727300", "ims.gprs")]
    [TestCase("35676E6574", "5gnet")]
    [TestCase("00", "")]
    public void A_name_is_labels_or_text(string hex, string name) =>
        Assert.That(DomainName.Read(Convert.FromHexString(hex)), Is.EqualTo(name));

    [Test]
    public void A_group_gives_the_first_of_a_repeat_and_knows_what_was_not_asked_for()
    {
        var ies = new IeGroup(Ie.Group(IeType.CreateFar, Ie.Number(IeType.FarId, 1), Ie.Number(IeType.FarId, 2),
            Ie.Group(IeType.ForwardingParameters, Ie.Text(IeType.ForwardingPolicy, "x"))).Value, IeType.CreateFar);
        List<(IeType, IeType)> unread = [];

        Assert.That((ies.Require(IeType.FarId).AsUInt32(), ies.Group(IeType.ForwardingParameters).Type),
            Is.EqualTo((1u, IeType.ForwardingParameters)));
        ies.ForEachUnread((parent, type) => unread.Add((parent, type)));
        Assert.That(unread,
            Is.EqualTo(new[] { (IeType.CreateFar, IeType.FarId), (IeType.ForwardingParameters, IeType.ForwardingPolicy) }));
    }

    [TestCase("")]
    [TestCase("deny out ip from any to any")]
    [TestCase("permit out ip from any")]
    [TestCase("permit out ip from to any")]
    [TestCase("permit out 256 from any to any")]
    [TestCase("permit out ip from 10.1 to any")]
    [TestCase("permit out ip from !10.0.0.1 to any")]
    [TestCase("permit out ip from 10.0.0.0/33 to any")]
    [TestCase("permit out ip from any 80- to any")]
    [TestCase("permit out ip from any 90-80 to any")]
    [TestCase("permit out ip from any 80 90 to any")]
    [TestCase("permit out ip from any 65536 to any")]
    [TestCase("permit out 6 from any to any established")]
    public void A_flow_description_that_cannot_be_obeyed_is_refused(string text) =>
        Assert.Throws<FormatException>(() => FlowDescription.Parse(text));
}
