using UpfCups.UserPlane.Detection;
using UpfCups.UserPlane.Pipeline;
using UpfCups.UserPlane.Rules;

namespace UpfCups.UserPlane.Sessions;

/// <summary>A PDR with every reference followed.</summary>
internal sealed record ResolvedPdr(ActivePdr Active, MatchRow[] Rows, Qer[] Qers, FarAction Action, bool WatchesDrops);

/// <summary>Works out what each PDR of a rule set matches and does.</summary>
internal sealed class PdrResolver(RuleSet rules, PredefinedRules predefined, LocalAddresses local, DataNetworks networks)
{
    public const int MaxRowsPerPdr = 4096;

    public IEnumerable<ResolvedPdr> Resolve(Pdr pdr) => pdr.PredefinedRules.Length == 0
        ? [Resolve(pdr, null)]
        : pdr.PredefinedRules.SelectMany(name => predefined.Names[name]).Select(part => Resolve(pdr, part));

    private static MatchRow[] Bounded(Pdr pdr, IEnumerable<MatchRow> rows) =>
        rows.Take(MaxRowsPerPdr + 1).ToArray() is { Length: <= MaxRowsPerPdr } all
        ? all
        : throw PfcpException.RuleFailure(new RuleId(RuleType.Pdr, pdr.Id),
            $"has more than {MaxRowsPerPdr} combinations of filter fields");

    /// <summary>Match fields of different types must all match, while any filter of one list may (clause 5.2.1).</summary>
    private static MatchRow[] Narrow(Pdr pdr, MatchRow[] rows, SdfFilter[] filters)
    {
        if (filters.Length == 0)
            return rows;
        MatchRow[] alternatives = Bounded(pdr, filters.SelectMany(filter => MatchRow.Of(filter, pdr.IsUplink)));
        return Bounded(pdr, rows.SelectMany(row => alternatives.Select(other => row.And(other))).OfType<MatchRow>());
    }

    private ResolvedPdr Resolve(Pdr pdr, PredefinedPdr? part)
    {
        Far? far = rules.Far(pdr.FarId ?? part?.FarId);
        Qer[] qers = [.. (part is null ? pdr.QerIds : pdr.QerIds.Union(part.QerIds)).Select(rules.Qer).OfType<Qer>()];
        Urr[] urrs = [.. (part is null ? pdr.UrrIds : pdr.UrrIds.Union(part.UrrIds)).Select(rules.Urr).OfType<Urr>()
            .Where(urr => !urr.IsCreditPool)];
        Urr[] withPools = [.. urrs, .. rules.Urrs.Where(pool =>
            Array.Exists(pool.AggregatedUrrs, member => Array.Exists(urrs, urr => urr.Id == member.UrrId)))];

        FarAction action = Compile(pdr, far, qers);
        if (Array.Exists(qers, qer => qer.IsClosed(pdr.IsUplink)))
            action = action with { Forwarding = new Forwarding { Verdict = Verdict.GateClosed } };
        uint[] urrIds = part is null && urrs.Length == pdr.UrrIds.Length ? pdr.UrrIds : Array.ConvertAll(urrs, urr => urr.Id);
        var active = new ActivePdr(pdr, far, pdr.Pdi.ApplicationId ?? part?.ApplicationId, urrIds)
        {
            QuotaPolicies = [.. withPools.Select(urr => QuotaPolicyOf(urr, pdr, qers)).OfType<QuotaPolicy>()],
        };
        return new ResolvedPdr(active, Rows(pdr, part), qers, action, Array.Exists(withPools, urr => urr.WatchesDrops));
    }

    private MatchRow[] Rows(Pdr pdr, PredefinedPdr? part)
    {
        MatchRow[] rows = MatchesQfi(pdr) ? Array.ConvertAll(pdr.Pdi.Qfis, qfi => MatchRow.Any.WithQfi(qfi)!.Value)
            : [MatchRow.Any];
        rows = Narrow(pdr, Narrow(pdr, rows, pdr.Pdi.Filters), FlowsOf(pdr.Pdi.ApplicationId));
        return part is null ? rows : Narrow(pdr, Narrow(pdr, rows, part.Filters), FlowsOf(part.ApplicationId));
    }

    /// <summary>
    /// A QFI is matched only where it tells one tunnel's PDRs apart. Base stations in the field send another QFI than the
    /// session's only one, or none, and other UP functions forward those packets.
    /// </summary>
    private bool MatchesQfi(Pdr pdr) => pdr.Pdi.Qfis.Length > 0 && (pdr.Pdi.Tunnel is not null || pdr.IsUplink)
        && Array.Exists(rules.Pdrs, other => other.Pdi.Source == pdr.Pdi.Source && !other.Pdi.Qfis.SequenceEqual(pdr.Pdi.Qfis)
            && (other.Pdi.Tunnel is null || pdr.Pdi.Tunnel is null || other.Pdi.Tunnel.Teid == pdr.Pdi.Tunnel.Teid));

    private SdfFilter[] FlowsOf(string? applicationId) => applicationId is null ? [] : predefined.Applications[applicationId];

    private QuotaPolicy? QuotaPolicyOf(Urr urr, Pdr pdr, Qer[] qers)
    {
        Far? far = rules.Far(urr.QuotaFarId);
        if (far is null && urr.ExemptedFilters.Length == 0 && urr.ExemptedApplications.Length == 0)
            return null;

        // To forward in place of redirecting would give a subscriber with no credit free traffic.
        FarAction action = far is null || far.Action.HasFlag(ApplyAction.Drop) || far.Redirects
            ? FarAction.QuotaExhausted with { Far = far }
            : Compile(pdr, far, qers);
        IEnumerable<SdfFilter> exempted = urr.ExemptedFilters.Concat(urr.ExemptedApplications.SelectMany(FlowsOf));
        return new QuotaPolicy(urr.Id, action, Bounded(pdr, exempted.SelectMany(filter => MatchRow.Of(filter, pdr.IsUplink))));
    }

    private FarAction Compile(Pdr pdr, Far? far, Qer[] qers)
    {
        if (far is null || !far.Action.HasFlag(ApplyAction.Forw))
        {
            // Each QoS flow gets a Downlink Data Report of its own.
            Forwarding held = far is not null && far.Action.HasFlag(ApplyAction.Buff)
                ? new Forwarding { Verdict = Verdict.Buffered, Container = ContainerOf(pdr, far, qers).Container }
                : new Forwarding { Verdict = far is null ? Verdict.FarIncomplete : Verdict.FarDrop };
            return new FarAction(far, held, default);
        }

        var forwarding = new Forwarding { Marking = Forwarding.Mark(far.Marking) };
        if (far.OuterHeader is null)
        {
            bool leavesPlain = far.Destination is PfcpInterface.Core or PfcpInterface.SgiLan
                || (far.Destination is null && pdr.IsUplink);
            (forwarding.Verdict, forwarding.Network) = leavesPlain
                ? (Verdict.Forwarded, networks.Of(far, rules))
                : (Verdict.FarIncomplete, default);
            return new FarAction(far, forwarding, default);
        }

        if (!far.OuterHeader.Address.Usable.Any())
            return new FarAction(far, new Forwarding { Verdict = Verdict.FarIncomplete }, default);
        Tunnel tunnel = local.TunnelOf(far, rules) ?? throw PfcpException.RuleFailure(new RuleId(RuleType.Far, far.Id),
            $"sends to {far.OuterHeader.Address}, and this UP function has no GTP-U address of that family",
            IeType.OuterHeaderCreation);
        (forwarding.Encapsulation, forwarding.Container) = ContainerOf(pdr, far, qers);
        return new FarAction(far, forwarding, tunnel);
    }

    private (Encapsulation Kind, PduSessionContainer Container) ContainerOf(Pdr pdr, Far far, Qer[] qers)
    {
        bool downlink = far.Destination == PfcpInterface.Access || (far.Destination is null && !pdr.IsUplink);
        if (far.Destination == PfcpInterface.CpFunction)
            return (Encapsulation.Tunnel, default);

        // free5GC gives the session's QER a QFI too. The flow's own QER is the one that the fewest PDRs share.
        if (qers.Where(qer => qer.Qfi is not null)
            .MinBy(qer => rules.Pdrs.Count(other => other.QerIds.Contains(qer.Id))) is { Qfi: { } qfi })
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

    /// <summary>
    /// A gNB drops a packet with no QFI, so a PDR that has none borrows that of its FAR's other PDRs, or of the uplink.
    /// </summary>
    private byte? ImpliedQfi(Pdr pdr)
    {
        IEnumerable<byte> ofFar = rules.Pdrs.Where(other => other.FarId == pdr.FarId).SelectMany(other => other.QerIds)
            .Select(id => rules.Qer(id)?.Qfi).OfType<byte>();
        IEnumerable<byte> ofUplink = rules.Pdrs.Where(other => other.IsUplink).OrderByDescending(other => other.Precedence)
            .SelectMany(other => other.Pdi.Qfis);
        return pdr.Pdi.Qfis.Concat(ofFar).Concat(ofUplink).Cast<byte?>().FirstOrDefault();
    }
}
