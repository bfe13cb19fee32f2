using System.Net;
using UpfCups.Charging.Policy;
using UpfCups.UserPlane.Marking;

namespace UpfCups.Hosting.Configuration;

/// <summary>Reads <c>marking</c>, most of which is the same in a policy and in the configuration.</summary>
internal static class MarkingSection
{
    /// <summary>3GPP's own, which clause 8.1.1 rules out.</summary>
    private const int ThreeGpp = 10415;

    private static readonly string[] Keys =
        ["mechanism", "marks", "reset-dscp", "marked-packets", "refund-threshold", "enterprise-id"];

    private enum Treatment
    {
        Skip = MarkedPackets.Skip,
        Charge = MarkedPackets.Charge,
    }

    public static MarkingPolicy ReadPolicy(YamlValue value)
    {
        YamlSection section = value.Section([.. Keys, "priority"]);
        uint[] priority = section.List("priority", PolicyValues.Number);
        MarkingPolicy policy = Read(section, priority.Length > 0 ? Treatment.Charge : Treatment.Skip);
        if (priority.Length > 0 && policy.MarkedPackets == MarkedPackets.Skip)
        {
            throw section.Require("priority")
                .Fault("it needs 'marked-packets: charge', as with 'skip' the first point always wins");
        }
        return priority.Distinct().Count() == priority.Length
            ? policy with { Priority = priority }
            : throw section.Require("priority").Fault("a key is given twice");
    }

    /// <summary>Which point it is, is left to the role, which a flag may change.</summary>
    public static (MarkingOptions Options, VendorIes Vendor) ReadSettings(YamlValue value)
    {
        YamlSection section = value.Section([.. Keys, "local", "peer"]);
        MarkingPolicy common = Read(section, Treatment.Skip);
        MarkingOptions options = OptionsOf(common, isTdf: false) with
        {
            Local = ReadEnd(section, "local", common.Scheme.Mechanism),
            Peer = ReadEnd(section, "peer", common.Scheme.Mechanism),
        };
        return options.Local.Usable.Intersect(options.Peer.Usable).FirstOrDefault() is { } both
            ? throw section.Require("peer").Fault($"{both} is also under 'local'")
            : (options, common.Vendor);
    }

    public static MarkingOptions OptionsOf(MarkingPolicy policy, bool isTdf) =>
        new(policy.Scheme, isTdf) { MarkedPackets = policy.MarkedPackets, RefundThreshold = policy.RefundThreshold };

    private static MarkingPolicy Read(YamlSection section, Treatment usual)
    {
        MarkingMechanism mechanism = section.Require("mechanism").As(Values.Choice<MarkingMechanism>);
        if (mechanism != MarkingMechanism.Dscp && section["reset-dscp"] is { } reset)
            throw reset.Fault("it needs 'mechanism: dscp'");
        var scheme = new MarkingScheme(mechanism,
            section.Get("reset-dscp", text => (byte)Values.WholeNumber(text, 0, 63), (byte)0))
        {
            Marks = [.. (section["marks"]?.Entries ?? []).Select(each => new MarkMapping(each.Name.As(PolicyValues.Number),
                each.Value.As(text => (ushort)Values.WholeNumber(text, 0, 4095))))],
        };
        return scheme.Refuses(scheme.Marks) is { } why ? throw section.Require("marks").Fault(why) : new MarkingPolicy(scheme)
        {
            MarkedPackets = (MarkedPackets)section.Get("marked-packets", Values.Choice<Treatment>, usual),
            RefundThreshold =
                section.Get("refund-threshold", PolicyValues.PositiveOctets, MarkingScheme.DefaultRefundThreshold),
            Vendor = section.Get("enterprise-id", Enterprise, VendorIes.Default),
        };
    }

    private static VendorIes Enterprise(string text) =>
        Values.WholeNumber(text, 1, ushort.MaxValue) is not ThreeGpp and long number
        ? new VendorIes((ushort)number)
        : throw new FormatException($"{ThreeGpp} is 3GPP's own number, which vendor IEs may not have");

    /// <summary>IPv4 is tunnelled in IPv6, and IPv6 in IPv4 unless it can take the option itself.</summary>
    private static DualAddress ReadEnd(YamlSection section, string key, MarkingMechanism mechanism)
    {
        IPAddress[] given = section.List(key, Values.HostAddress);
        DualAddress end = given.Aggregate(default(DualAddress), (both, one) => both.With(one));
        (int count, string needs) = mechanism switch
        {
            MarkingMechanism.TunnelDscp => (2, "one IPv4 and one IPv6 address"),
            MarkingMechanism.Ipv6Option => (1, "one IPv6 address"),
            _ => (0, "no address, as it has no tunnel"),
        };
        return given.Length == count && end.Usable.Count() == count && (count == 0 || end.V6 is not null)
            ? end
            : throw (section[key] ?? section.Whole)
            .Fault($"this mechanism needs {needs}{(section[key] is null ? $" under '{key}'" : "")}");
    }
}
