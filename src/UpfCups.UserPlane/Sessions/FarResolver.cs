using UpfCups.UserPlane.Marking;
using UpfCups.UserPlane.Pipeline;
using UpfCups.UserPlane.Rules;

namespace UpfCups.UserPlane.Sessions;

/// <summary>Works out what a FAR does to one PDR's packets.</summary>
internal sealed class FarResolver(RuleSet rules, EngineOptions options, LocalAddresses local, DataNetworks networks,
    MarkResolver marking)
{
    private readonly bool isPlain = options.PlainAccess && rules.IsPlainOnBothSides;

    public MarkMap Marks { get; } = marking.MapOf(rules);

    public FarAction Compile(Pdr pdr, Far? far, Qer[] qers)
    {
        if (far is null || !far.Action.HasFlag(ApplyAction.Forw))
        {
            // Each QoS flow gets a Downlink Data Report of its own.
            Forwarding held = far is not null && far.Action.HasFlag(ApplyAction.Buff)
                ? new Forwarding { Verdict = Verdict.Buffered, Container = ContainerOf(pdr, far, qers).Container }
                : new Forwarding { Verdict = far is null ? Verdict.FarIncomplete : Verdict.FarDrop };
            return new FarAction(far, held, default);
        }

        if (far.RedirectUrl is not null && pdr.IsUplink)
            return new FarAction(far, new Forwarding { Verdict = Verdict.FarDrop }, default) { Redirect = RedirectOf(far) };
        if (far.OuterHeader is null)
            return CompilePlain(pdr, far, qers);
        if (far.OuterHeader.Address.FirstUsable is null)
            return new FarAction(far, new Forwarding { Verdict = Verdict.FarIncomplete }, default);
        Tunnel tunnel = local.TunnelOf(far, rules) ?? throw PfcpException.RuleFailure(new RuleId(RuleType.Far, far.Id),
            $"sends to {far.OuterHeader.Address}, and this UP function has no GTP-U address of that family",
            IeType.OuterHeaderCreation);
        var forwarding = new Forwarding { Marking = Forwarding.Mark(far.Marking) };
        (forwarding.Encapsulation, forwarding.Container) = ContainerOf(pdr, far, qers);
        return new FarAction(far, forwarding, tunnel);
    }

    /// <summary>
    /// What replaces a PDR's own action when a quota is spent. Another URR may still charge, so the mark stays.
    /// </summary>
    public FarAction CompileForQuota(Pdr pdr, Far? far, Qer[] qers, in FarAction own)
    {
        // To forward what is not redirected would give a subscriber with no credit free traffic.
        if (far is null || far.Action.HasFlag(ApplyAction.Drop) || far.Redirects)
        {
            bool answers = far is { RedirectUrl: not null } && far.Action.HasFlag(ApplyAction.Forw) && pdr.IsUplink;
            return FarAction.QuotaExhausted with { Far = far, Redirect = answers ? RedirectOf(far!) : null };
        }

        FarAction action = Compile(pdr, far, qers);
        return action with { Framing = action.Framing with { Mark = own.Framing.Mark, HasMark = own.Framing.HasMark } };
    }

    private FarAction CompilePlain(Pdr pdr, Far far, Qer[] qers)
    {
        bool toCore = far.Destination is PfcpInterface.Core or PfcpInterface.SgiLan || (far.Destination is null && pdr.IsUplink);
        if (!toCore && !(isPlain && far.Destination == PfcpInterface.Access && !pdr.IsUplink))
            return new FarAction(far, new Forwarding { Verdict = Verdict.FarIncomplete }, default);
        if (far.Tags != default && !options.CarriesTags)
        {
            throw PfcpException.RuleFailure(new RuleId(RuleType.Far, far.Id), "asks for a VLAN tag, which TUN cannot carry",
                IeType.OuterHeaderCreation);
        }

        var forwarding = new Forwarding { Network = networks.Of(far, rules) };
        TrafficClass? flowLevel =
            pdr.IsUplink ? null : Array.Find(qers, qer => qer.FlowLevelMarking is not null)?.FlowLevelMarking;
        Framing framing = marking.Frame(far, flowLevel, Marks, toAccess: !toCore, ref forwarding);
        if (isPlain || framing.Mechanism != MarkingMechanism.None || framing.Tags != default)
            forwarding.Encapsulation = Encapsulation.Framed;
        return new FarAction(far, forwarding, default) { Framing = framing };
    }

    /// <summary>
    /// The answers go as the session's most general downlink does, past its gates. Null if there is no such way.
    /// </summary>
    private Redirect? RedirectOf(Far far)
    {
        Pdr[] downlink =
            [.. rules.Pdrs.Where(pdr => pdr.Pdi.Source == PfcpInterface.Core).OrderByDescending(pdr => pdr.Precedence)];
        var any = new Pdr(0, new Pdi(PfcpInterface.Core));
        return downlink.Select(pdr => (Pdr: pdr, Far: rules.Far(pdr.FarId))).Concat(rules.Fars.Select(each => (any, (Far?)each)))
            .Where(way => way.Item2?.Destination == PfcpInterface.Access)
            .Select(way => Compile(way.Item1, way.Item2, [.. way.Item1.QerIds.Select(rules.Qer).OfType<Qer>()]))
            .Where(action => action.Forwarding.Verdict == Verdict.Forwarded)
            .Select(action => Redirect.To(far.RedirectUrl!, action)).FirstOrDefault();
    }

    private (Encapsulation Kind, PduSessionContainer Container) ContainerOf(Pdr pdr, Far far, Qer[] qers)
    {
        bool downlink = far.Destination == PfcpInterface.Access || (far.Destination is null && !pdr.IsUplink);
        if (far.Destination == PfcpInterface.CpFunction)
            return (Encapsulation.Tunnel, default);

        if ((qers is [Qer only] ? only.Qfi : OwnQfi(qers)) is { } qfi)
        {
            return (Encapsulation.Tunnel, downlink
                ? PduSessionContainer.Downlink(qfi, Array.Exists(qers, qer => qer.ReflectiveQos))
                : PduSessionContainer.Uplink(qfi));
        }

        if (pdr.DeletesContainer)
            return (Encapsulation.Tunnel, default);
        return (Encapsulation.Relay, downlink && !pdr.IsUplink && ImpliedQfi(pdr) is { } implied
            ? PduSessionContainer.Downlink(implied)
            : default);
    }

    /// <summary>free5GC gives the session's QER a QFI too. The flow's own QER is the one that the fewest PDRs share.</summary>
    private byte? OwnQfi(Qer[] qers) =>
        qers.Where(qer => qer.Qfi is not null).MinBy(qer => rules.Pdrs.Count(other => other.QerIds.Contains(qer.Id)))?.Qfi;

    /// <summary>
    /// A gNB drops a packet with no QFI, so a PDR that has none borrows that of its FAR's other PDRs, or of the uplink.
    /// </summary>
    private byte? ImpliedQfi(Pdr pdr)
    {
        if (pdr.Pdi.Qfis is [byte own, ..])
            return own;
        Pdr? uplink = null;
        foreach (Pdr other in rules.Pdrs)
        {
            foreach (uint id in other.FarId == pdr.FarId ? other.QerIds : [])
            {
                if (rules.Qer(id)?.Qfi is { } ofFar)
                    return ofFar;
            }

            if (other is { IsUplink: true, Pdi.Qfis.Length: > 0 } && (uplink is null || other.Precedence > uplink.Precedence))
                uplink = other;
        }

        return uplink?.Pdi.Qfis[0];
    }
}
