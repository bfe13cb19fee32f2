using UpfCups.UserPlane.Detection;
using UpfCups.UserPlane.Packing;
using UpfCups.UserPlane.Rules;
using UpfCups.UserPlane.Tables;

namespace UpfCups.UserPlane.Compiling;

/// <summary>A PDR with every reference followed.</summary>
/// <param name="Rows">Empty for a PDR's twin, which takes its marked packets and directly follows it.</param>
internal sealed record ResolvedPdr(ActivePdr Active, MatchRow[] Rows, Qer[] Qers, FarAction Action, PdrTraits Traits);

/// <summary>Works out what each PDR of a rule set matches and does.</summary>
/// <param name="parameters">The session's parameters. Null if only the slow path's view of the PDRs is wanted.</param>
internal sealed class PdrResolver(RuleSet rules, NodeContext node, Parameters? parameters)
{
    public const int MaxRowsPerPdr = 4096;

    private static readonly MatchRow[] Everything = [MatchRow.Any];

    private readonly FarResolver fars = new(rules, node.Options, node.Local, node.Networks, node.Marking);
    private readonly bool hasPools = Array.Exists(rules.Urrs, static urr => urr.IsCreditPool);

    /// <summary>Some row made so far needs the flow table.</summary>
    public bool Inspects { get; private set; }

    /// <summary>A session-specific filter was compiled into a fixed row, so the template cannot be shared.</summary>
    public bool HasFixedOwnFlow { get; private set; }

    public MarkMap Marks => fars.Marks;

    /// <param name="keys">The keys under which the PDR's packets arrive.</param>
    public void Resolve(Pdr pdr, SessionKey[] keys, List<ResolvedPdr> resolved)
    {
        int before = resolved.Count;
        foreach (string name in pdr.PredefinedRules)
        {
            foreach (PredefinedPdr part in node.Options.Predefined.Names[name])
                Resolve(pdr, part, keys, resolved);
        }

        if (resolved.Count == before)
            Resolve(pdr, null, keys, resolved);
    }

    private static MatchRow[] Bounded(Pdr pdr, IEnumerable<MatchRow> rows) =>
        (rows as MatchRow[] ?? [.. rows.Take(MaxRowsPerPdr + 1)]) is { Length: <= MaxRowsPerPdr } all
        ? all
        : throw PfcpException.RuleFailure(new RuleId(RuleType.Pdr, pdr.Id),
            $"has more than {MaxRowsPerPdr} combinations of filter fields");

    /// <summary>Match fields of different types must all match, while any filter of one list may (clause 5.2.1).</summary>
    private static MatchRow[] Narrow(Pdr pdr, MatchRow[] rows, IEnumerable<MatchRow> list)
    {
        MatchRow[] alternatives = Bounded(pdr, list);
        return rows == Everything
            ? alternatives
            : Bounded(pdr, rows.SelectMany(row => alternatives.Select(other => row.And(other))).OfType<MatchRow>());
    }

    /// <summary>Without its predefined rules, the PDR has no FAR or would take all of the session's traffic.</summary>
    private static bool HasLostItsPredefinedRules(Pdr pdr) => pdr.WasCreatedForPredefinedRules
        && (pdr.FarId is null || pdr.Pdi is { Filters: [], ApplicationId: null });

    /// <summary>The existing rules that are named by a PDR, or by the predefined PDR that it activates.</summary>
    private static T[] Named<T>(T[] all, uint[] ids, uint[]? more, Predicate<T> applies)
        where T : class, IRule<T>
    {
        ids = more is null ? ids : [.. ids.Union(more)];
        T[] found = ids.Length == 0 ? [] : new T[ids.Length];
        int count = 0;
        foreach (uint id in ids)
        {
            if (RuleSet.Find(all, id) is { } rule && applies(rule))
                found[count++] = rule;
        }

        return count == found.Length ? found : found[..count];
    }

    private void Resolve(Pdr pdr, PredefinedPdr? part, SessionKey[] keys, List<ResolvedPdr> resolved)
    {
        bool takesMarks = keys.Length > 0 && node.Marking.TakesMarks(keys[0].Space);
        bool isWildcard = keys is [{ IsWildcard: true }, ..];
        Urr[] urrs = Named(rules.Urrs, pdr.UrrIds, part?.UrrIds, static urr => !urr.IsCreditPool && !urr.IsRefund);
        MatchRow[] rows = parameters is null ? [] : Rows(pdr, part);
        if (!takesMarks || !Array.Exists(urrs, urr => urr.Marked is { Packets: not MarkedPackets.Monitor }))
        {
            resolved.Add(Resolve(pdr, part, urrs, rows, PdrTraits.None, isWildcard));
            return;
        }

        Urr[] marked = Array.FindAll(urrs, urr => urr.Marked?.Packets != MarkedPackets.Skip);
        bool overlaps = Array.Exists(marked, urr => urr.Marked?.Packets == MarkedPackets.Charge);
        resolved.Add(Resolve(pdr, part, urrs, rows, PdrTraits.HasMarkedTwin, isWildcard));
        resolved.Add(Resolve(pdr, part, marked, [], overlaps ? PdrTraits.CountsOverlap : PdrTraits.None, isWildcard));
    }

    /// <param name="standsAlone">No other filter narrows these, so their addresses and ports reach the rows as they are.</param>
    private IEnumerable<MatchRow> RowsOf(Pdr pdr, SdfFilter[] filters, bool standsAlone = false) => filters.SelectMany(filter =>
    {
        IEnumerable<MatchRow> rows = MatchRow.Of(filter, pdr.IsUplink);
        int slot = parameters?.FindFlow(filter.Flow) ?? -1;
        bool isOwn = slot >= 0 && standsAlone && filter.Spi is null;
        HasFixedOwnFlow |= slot >= 0 && !isOwn;
        return isOwn ? rows.Select(row => row with { Own = (ushort)(slot + 1) }) : rows;
    });

    private MatchRow[] Narrow(Pdr pdr, MatchRow[] rows, SdfFilter[] filters, string? applicationId, bool standsAlone)
    {
        rows = filters.Length == 0 ? rows : Narrow(pdr, rows, RowsOf(pdr, filters, standsAlone && applicationId is null));
        return applicationId is null ? rows : Narrow(pdr, rows, RowsOf(pdr, applicationId));
    }

    private IEnumerable<MatchRow> RowsOf(Pdr pdr, string applicationId)
    {
        Inspects |= node.Applications.NumberOf(applicationId) != 0;
        return node.Applications.RowsOf(applicationId, pdr.IsUplink);
    }

    private ResolvedPdr Resolve(Pdr pdr, PredefinedPdr? part, Urr[] urrs, MatchRow[] rows, PdrTraits traits, bool isWildcard)
    {
        Far? far = rules.Far(pdr.FarId ?? part?.FarId);
        Qer[] qers = Named(rules.Qers, pdr.QerIds, part?.QerIds, static _ => true);
        FarAction action = fars.Compile(pdr, far, qers);
        foreach (Qer qer in qers)
        {
            if (qer.IsClosed(pdr.IsUplink))
                action = new FarAction(far, new Forwarding { Verdict = Verdict.GateClosed }, default);
        }

        traits |= (pdr.IsUplink ? PdrTraits.Uplink : 0) | (MatchesSource(pdr, far) ? PdrTraits.MatchesSource : 0)
            | (action.Redirect is not null ? PdrTraits.WatchesDrops : 0);
        QuotaPolicy[] policies = [];
        foreach (Urr urr in hasPools ? WithPools(urrs) : urrs)
        {
            traits |= urr.WatchesDrops ? PdrTraits.WatchesDrops : 0;
            if (rules.Far(urr.QuotaFarId) is not null || urr.ExemptedFilters.Length + urr.ExemptedApplications.Length > 0)
                policies = [.. policies, QuotaPolicyOf(urr, pdr, qers, action)];
        }

        var active = new ActivePdr(pdr, far, pdr.Pdi.ApplicationId ?? part?.ApplicationId)
        {
            UrrIds = Array.ConvertAll(urrs, urr => urr.Id),
            UrrIndexes = Array.ConvertAll(urrs, IndexOf),
            QuotaPolicies = policies,
            Redirect = action.Redirect,
            Qers = qers,
            IsWildcard = isWildcard,
        };
        return new ResolvedPdr(active, rows, qers, action, traits);
    }

    private int IndexOf(Urr urr)
    {
        int index = 0;
        while (rules.Urrs[index].Id != urr.Id)
            index++;
        return index;
    }

    private Urr[] WithPools(Urr[] urrs) => [.. urrs, .. rules.Urrs.Where(pool =>
        Array.Exists(pool.AggregatedUrrs, member => Array.Exists(urrs, urr => urr.Id == member.UrrId)))];

    private MatchRow[] Rows(Pdr pdr, PredefinedPdr? part)
    {
        if (part is null && HasLostItsPredefinedRules(pdr))
            return [];
        MatchRow[] rows = pdr.Pdi.Qfis.Length > 0 && MatchesQfi(pdr)
            ? Array.ConvertAll(pdr.Pdi.Qfis, qfi => MatchRow.Any.WithQfi(qfi)!.Value)
            : Everything;
        rows = Narrow(pdr, rows, pdr.Pdi.Filters, pdr.Pdi.ApplicationId, standsAlone: part is null);
        return part is null ? rows : Narrow(pdr, rows, part.Filters, part.ApplicationId, standsAlone: false);
    }

    /// <summary>
    /// Whether the PDR's UE address is matched against a packet's source. The S/D flag says so (clause 8.2.62), but peers forget
    /// to set it. So by default the flag decides only in tunnels from the CP function or between base stations.
    /// </summary>
    private bool MatchesSource(Pdr pdr, Far? far) => pdr.Pdi switch
    {
        { UeAddresses: [var ue, ..] } when node.Options.Strict => !ue.IsDestination,
        { Source: PfcpInterface.CpFunction, UeAddresses: [{ IsDestination: false }, ..] } =>
            far?.Destination != PfcpInterface.Access,
        { UeAddresses: [{ IsDestination: true }, ..] } when far is { Destination: PfcpInterface.Access, OuterHeader: not null } =>
            false,
        _ => pdr.IsUplink,
    };

    /// <summary>
    /// A QFI is matched only if it is needed to choose between a tunnel's PDRs. Some base stations send a wrong QFI or none, and
    /// other UP functions forward those packets.
    /// </summary>
    private bool MatchesQfi(Pdr pdr) => (pdr.Pdi.Tunnel is not null || pdr.IsUplink)
        && (node.Options.Strict
            || Array.Exists(rules.Pdrs, other => other.Pdi.Source == pdr.Pdi.Source && !other.Pdi.Qfis.SequenceEqual(pdr.Pdi.Qfis)
                && (other.Pdi.Tunnel is null || pdr.Pdi.Tunnel is null || other.Pdi.Tunnel.Teid == pdr.Pdi.Tunnel.Teid)));

    private QuotaPolicy QuotaPolicyOf(Urr urr, Pdr pdr, Qer[] qers, in FarAction own)
    {
        IEnumerable<MatchRow> exempted =
            RowsOf(pdr, urr.ExemptedFilters).Concat(urr.ExemptedApplications.SelectMany(id => RowsOf(pdr, id)));
        return new QuotaPolicy(urr.Id, fars.CompileForQuota(pdr, rules.Far(urr.QuotaFarId), qers, own), Bounded(pdr, exempted));
    }
}
