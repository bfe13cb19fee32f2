using UpfCups.UserPlane.Rules;
using UpfCups.UserPlane.Tables;

namespace UpfCups.UserPlane.Compiling;

/// <summary>Works out what a FAR does to one PDR's packets.</summary>
internal sealed class FarResolver(RuleSet rules, EngineOptions options, LocalAddresses local, DataNetworks networks,
    MarkResolver marking)
{
    private readonly bool isPlain = options.PlainAccess && rules.IsPlainOnBothSides;
    private readonly TunnelResolver tunnels = new(rules, options.Strict);

    public MarkMap Marks { get; } = marking.MapOf(rules);

    public FarAction Compile(Pdr pdr, Far? far, Qer[] qers)
    {
        if (far is null || !far.Action.HasFlag(ApplyAction.Forw))
        {
            Verdict held = far is null ? Verdict.FarIncomplete
                : far.Action.HasFlag(ApplyAction.Buff) ? Verdict.Buffered
                : Verdict.FarDrop;
            return new FarAction(far, new Forwarding { Verdict = held }, default);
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
        (forwarding.Container, tunnel.Options) = tunnels.Resolve(pdr, far, qers);
        forwarding.Encapsulation = tunnel.Options.AreUsual ? Encapsulation.Tunnel : Encapsulation.ExtendedTunnel;
        return new FarAction(far, forwarding, tunnel);
    }

    /// <summary>A PDR's action when a quota is spent. Another URR may still charge, so the PDR's mark stays.</summary>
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
        if (pdr.Pdi.Source == PfcpInterface.CpFunction && far.Destination == PfcpInterface.Access && !isPlain)
            return new FarAction(far, new Forwarding { Encapsulation = Encapsulation.Prebuilt }, default);
        if (pdr.Pdi is { Source: PfcpInterface.SgiLan, Tunnel: null, UeAddresses: [{ IsDestination: false }, ..] } && toCore)
        {
            throw PfcpException.RuleFailure(pdr.RuleId, "takes uplink that returns from a service chain, which is not supported",
                IeType.SourceInterface);
        }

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

    /// <summary>Redirection answers follow the session's most general downlink PDR, past its gates. Null if none.</summary>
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
}
