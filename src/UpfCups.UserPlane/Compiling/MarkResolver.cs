using UpfCups.UserPlane.Detection;
using UpfCups.UserPlane.Marking;
using UpfCups.UserPlane.Provisioning;
using UpfCups.UserPlane.Rules;
using UpfCups.UserPlane.Tables;

namespace UpfCups.UserPlane.Compiling;

/// <summary>
/// Works out which of a rule's IEs is a mark: one that suits the link's mechanism, with a value that is in the map.
/// </summary>
internal sealed class MarkResolver(MarkingOptions? options)
{
    private readonly MarkMap configured = new(options?.Scheme.Marks ?? []);
    private readonly MarkedUsage usual = new(options?.MarkedPackets ?? default);

    /// <summary>Whether packets of this key space may come over the link from the other charging point.</summary>
    public bool TakesMarks(KeySpace space) =>
        options is not null && (options.IsTdf ? space.IsAccess : space == KeySpace.Of(0, space.IsV6));

    /// <summary>A session's own map replaces the configured one.</summary>
    public MarkMap MapOf(RuleSet rules) => rules.Marks.Length == 0 ? configured : new MarkMap(rules.Marks);

    /// <summary>Moves the mark out of <paramref name="forwarding"/> and the tags, as only charged packets get it.</summary>
    /// <param name="flowLevel">The DSCP that the PDR's QERs give the user's packet.</param>
    public Framing Frame(Far far, TrafficClass? flowLevel, MarkMap marks, bool toAccess, ref Forwarding forwarding)
    {
        var framing = new Framing { Tags = far.Tags, ToAccess = toAccess };
        forwarding.Marking = Forwarding.Mark(flowLevel ?? far.Marking);
        if (options is null || toAccess != options.IsTdf || forwarding.Network != 0)
            return framing;

        uint? mark = far.MarkedKey is { } key ? MarkOf(key, far, marks) : null;
        switch (framing.Mechanism = options.Scheme.Mechanism)
        {
            case MarkingMechanism.Dscp:
                mark ??= Mapped(flowLevel) ?? Mapped(far.Marking);
                framing.MarkedDscps = marks.Dscps;
                forwarding.Marking = Forwarding.Mark(Unless(flowLevel) ?? Unless(far.Marking));
                break;
            case MarkingMechanism.TunnelDscp:
                mark ??= Mapped(far.Marking);
                forwarding.Marking = Forwarding.Mark(flowLevel ?? Unless(far.Marking));
                break;
            case MarkingMechanism.Vlan when far.Tags != default && marks.TryKeyOf(far.Tags.Outer & VlanTags.VidMask, out _):
                (mark, framing.Tags) = (mark ?? far.Tags.Outer, far.Tags.Pop());
                break;
        }

        if (framing.Mechanism == MarkingMechanism.Vlan && framing.Tags != default
            && marks.TryKeyOf(framing.Tags.Innermost().Outer & VlanTags.VidMask, out _))
        {
            throw PfcpException.RuleFailure(new RuleId(RuleType.Far, far.Id), "has a mark in its inner VLAN tag",
                IeType.OuterHeaderCreation);
        }

        return framing with { Mark = mark ?? 0, HasMark = mark is not null };

        uint? Mapped(TrafficClass? given) =>
            given is { Value: byte value } && marks.TryKeyOf(value >> 2, out _) ? (uint)value >> 2 : null;

        TrafficClass? Unless(TrafficClass? given) => Mapped(given) is null ? given : null;
    }

    /// <summary>Checks what a request says of marks, and fills in what its URRs leave to the configuration.</summary>
    public void Check(RuleChange change, bool hasVendorIes)
    {
        RuleSet rules = change.After;
        if (options is null)
        {
            if (rules.Marks.Length > 0 || Array.Exists(rules.Urrs, urr => urr.Marked is { Packets: not MarkedPackets.Monitor }))
                throw new PfcpException(Cause.ServiceNotSupported, "it has rules for marks, and no marking is configured");
            if (Array.Find(rules.Fars, far => far.MarkedKey is not null && change.Touches(RuleType.Far, far.Id)) is { } marking)
                throw InvalidPolicy(marking, "no marking is configured");
            return;
        }

        if (rules.Marks != change.Before.Marks && options.Scheme.Refuses(rules.Marks) is { } why)
            throw new PfcpException(Cause.MandatoryIeIncorrect, why, IeType.MarkMapping);
        change.After = rules with { Urrs = Array.ConvertAll(rules.Urrs, WithDefaults) };
        if (!hasVendorIes && !Array.Exists(rules.Urrs, urr => urr.IsRefund) && change.Before == RuleSet.Empty)
            change.Warnings.Add("a session has no URR for refunds, so marked packets that it drops stay charged");
    }

    private static PfcpException InvalidPolicy(Far far, string why) => new(Cause.InvalidForwardingPolicy,
        $"FAR {far.Id} marks with key {far.MarkedKey}, and {why}", IeType.ForwardingPolicy, new RuleId(RuleType.Far, far.Id));

    private uint MarkOf(uint key, Far far, MarkMap marks) =>
        !options!.Scheme.NeedsMap ? key : marks.MarkOf(key) ?? throw InvalidPolicy(far, "that key has no mark");

    private Urr WithDefaults(Urr urr) => urr switch
    {
        { IsRefund: true } => urr with
        {
            Method = MeasurementMethod.Volum,
            Triggers = urr.Triggers | ReportingTriggers.Volth,
            Threshold = new Limit(urr.Threshold.Volume ?? new Volume((ulong)options!.RefundThreshold)),
            Quota = default,
        },
        { Marked: null } when urr.Measures(MeasurementMethod.Volum | MeasurementMethod.Durat) => urr with { Marked = usual },
        _ => urr,
    };
}
