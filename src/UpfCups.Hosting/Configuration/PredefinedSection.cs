using UpfCups.UserPlane.Rules;

namespace UpfCups.Hosting.Configuration;

/// <summary>Reads the predefined rules and the applications of the configuration file.</summary>
internal sealed class PredefinedSection
{
    /// <summary>Each mention of another rule, checked once all are read.</summary>
    private readonly List<(YamlValue Place, RuleId Id)> references = [];
    private readonly HashSet<RuleId> defined = [];
    private readonly Dictionary<string, SdfFilter[]> applications = [];

    public static PredefinedRules Read(YamlValue? predefined, YamlValue? applications) =>
        new PredefinedSection().ReadAll(predefined?.Section("pdrs", "fars", "qers", "urrs"), applications);

    private static SdfFilter Filter(string text) => new(FlowDescription.Parse(text));

    /// <summary>The top bit may be left out: 1 means 0x80000001.</summary>
    private static uint Id(string text) => (uint)Values.WholeNumber(text, 0, uint.MaxValue) | PredefinedRules.IdFlag;

    private static Volume? ReadVolume(YamlValue? value)
    {
        if (value is not { IsMapping: true } parts)
            return value is { } total ? new Volume(total.As(Octets)) : null;
        YamlSection volume = parts.Section("total", "uplink", "downlink");
        return new Volume(volume["total"]?.As(Octets), volume["uplink"]?.As(Octets), volume["downlink"]?.As(Octets));

        static ulong Octets(string text) => (ulong)Values.Octets(text);
    }

    private static Limit ReadLimit(YamlSection urr, string kind) => new(
        ReadVolume(urr[$"volume-{kind}"]),
        urr[$"time-{kind}"]?.As(Values.Seconds),
        urr[$"event-{kind}"]?.As(text => (uint)Values.WholeNumber(text, 0, uint.MaxValue)));

    private PredefinedRules ReadAll(YamlSection? rules, YamlValue? applicationFlows)
    {
        Dictionary<string, PfdContents[]> pfds = [];
        foreach ((YamlValue name, YamlValue value) in applicationFlows?.Entries ?? [])
            (applications[name.Text], pfds[name.Text]) = ApplicationSection.Read(value);

        var all = new PredefinedRules
        {
            Applications = applications,
            Pfds = pfds.Where(application => application.Value.Length > 0).ToDictionary(),
            Rules = RuleSet.Empty with
            {
                Fars = [.. (rules?.Items("fars") ?? []).Select(ReadFar)],
                Qers = [.. (rules?.Items("qers") ?? []).Select(ReadQer)],
                Urrs = [.. (rules?.Items("urrs") ?? []).Select(ReadUrr)],
            },
            Names = (rules?["pdrs"]?.Entries ?? []).ToDictionary(group => group.Name.Text, group => ReadPdrs(group.Value)),
        };
        foreach ((YamlValue place, RuleId id) in references.Where(reference => !defined.Contains(reference.Id)))
            throw place.Fault($"no predefined {id.Type.ToString().ToUpperInvariant()} has the id {place.Text}");
        if (all.Fault() is { } why)
            throw applicationFlows!.Value.Fault(why);
        return all;
    }

    private uint Define(YamlSection rule, RuleType type) =>
        rule.Require("id").As(Id) is uint id && defined.Add(new RuleId(type, id))
            ? id
            : throw rule.Require("id").Fault("another rule of this type has it");

    private uint[] Refer(YamlSection rule, string key, RuleType type)
    {
        references.AddRange(rule.Items(key).Select(item => (item, new RuleId(type, item.As(Id)))));
        return [.. rule.List(key, Id).Distinct()];
    }

    private uint? ReferToFar(YamlSection rule, string key) => rule[key]?.Text is null ? null : Refer(rule, key, RuleType.Far)[0];

    private PredefinedPdr[] ReadPdrs(YamlValue group) =>
        group.Items.Count > 0 ? [.. group.Items.Select(ReadPdr)] : throw group.Fault("needs a rule");

    private PredefinedPdr ReadPdr(YamlValue value)
    {
        YamlSection pdr = value.Section("filters", "application", "far", "qers", "urrs");
        string? application = pdr["application"]?.As(name => applications.ContainsKey(name)
            ? name
            : throw new FormatException($"no application is called '{name}'{Spelling.Suggest(name, applications.Keys)}"));
        return new PredefinedPdr(
            pdr.List("filters", Filter),
            application,
            ReferToFar(pdr, "far"),
            Refer(pdr, "qers", RuleType.Qer),
            Refer(pdr, "urrs", RuleType.Urr));
    }

    /// <summary>A tunnel belongs to one session, so a predefined FAR can forward only to the core side.</summary>
    private Far ReadFar(YamlValue value)
    {
        YamlSection far = value.Section("id", "action", "network-instance", "dscp", "redirect-to");
        ApplyAction action = far.Require("action").As(Values.Choice<FarAction>) switch
        {
            FarAction.Forward => ApplyAction.Forw,
            FarAction.Buffer => ApplyAction.Buff,
            _ => ApplyAction.Drop,
        };
        if (action != ApplyAction.Forw && far["redirect-to"] is { } stray)
            throw stray.Fault("it needs 'action: forward'");
        return new Far(Define(far, RuleType.Far), action)
        {
            Destination = action == ApplyAction.Forw ? PfcpInterface.Core : null,
            NetworkInstance = far["network-instance"]?.Text,
            Marking = far["dscp"]?.As(text => TrafficClass.Dscp((int)Values.WholeNumber(text, 0, 63))),
            Redirects = far["redirect-to"] is not null,
            RedirectUrl = far["redirect-to"]?.As(PolicyValues.Url),
        };
    }

    private Qer ReadQer(YamlValue value)
    {
        YamlSection qer = value.Section("id", "uplink-gate", "downlink-gate", "uplink-mbr", "downlink-mbr", "qfi");
        return new Qer(Define(qer, RuleType.Qer))
        {
            Gates = new GateStatus(IsClosed("uplink-gate"), IsClosed("downlink-gate")),
            Mbr = new BitRate(Kbps("uplink-mbr"), Kbps("downlink-mbr")),
            Qfi = qer["qfi"]?.As(text => (byte)Values.WholeNumber(text, 0, 63)),
        };

        bool IsClosed(string key) => qer.Get(key, Values.Choice<Gate>, Gate.Open) == Gate.Closed;

        ulong Kbps(string key) => (ulong)(qer.Get(key, Values.BitsPerSecond, 0) + 999) / 1000;
    }

    private Urr ReadUrr(YamlValue value)
    {
        YamlSection urr = value.Section(
            "id", "method", "triggers", "information",
            "volume-threshold", "volume-quota", "time-threshold", "time-quota", "event-threshold", "event-quota",
            "period", "holding-time", "validity-time", "inactivity-detection-time", "linked", "quota-far",
            "marked-packets", "charging-key");
        urr.RequireItems("method");
        uint id = Define(urr, RuleType.Urr);
        var rule = new Urr(id, (MeasurementMethod)urr.Flags<Method>("method"), urr.Flags<ReportingTriggers>("triggers"))
        {
            Information = urr.Flags<MeasurementInformation>("information"),
            Threshold = ReadLimit(urr, "threshold"),
            Quota = ReadLimit(urr, "quota"),
            MeasurementPeriod = urr.Get("period", Values.Seconds, 0u),
            QuotaHoldingTime = urr.Get("holding-time", Values.Seconds, 0u),
            QuotaValidityTime = urr.Get("validity-time", Values.Seconds, 0u),
            InactivityDetectionTime = urr.Get("inactivity-detection-time", Values.Seconds, 0u),
            LinkedUrrIds = Refer(urr, "linked", RuleType.Urr),
            QuotaFarId = ReferToFar(urr, "quota-far"),
            Marked = urr["marked-packets"]?.As(Values.Choice<MarkedPackets>) switch
            {
                null => null,
                MarkedPackets.Refund =>
                    new MarkedUsage(MarkedPackets.Refund, urr.Require("charging-key").As(PolicyValues.Number)),
                { } packets => new MarkedUsage(packets),
            },
        };
        if (!rule.IsRefund && urr["charging-key"] is { } key)
            throw key.Fault("it needs 'marked-packets: refund'");
        if (((rule.Threshold.Kinds | rule.Quota.Kinds) & ~rule.Method) != 0)
            throw value.Fault("a threshold or quota is of a kind that 'method' does not name");
        if (rule.Triggers.HasFlag(ReportingTriggers.Perio) && rule.MeasurementPeriod == 0)
            throw value.Fault("the trigger PERIO needs a 'period'");
        return rule;
    }

    private enum FarAction
    {
        Forward,
        Drop,
        Buffer,
    }

    private enum Gate
    {
        Open,
        Closed,
    }

    private enum Method
    {
        Time = MeasurementMethod.Durat,
        Volume = MeasurementMethod.Volum,
        Event = MeasurementMethod.Event,
    }
}
