using UpfCups.UserPlane.Compiling;
using UpfCups.UserPlane.Packing;
using UpfCups.UserPlane.Provisioning;
using UpfCups.UserPlane.Rules;
using UpfCups.UserPlane.Sessions;

namespace UpfCups.UserPlane.Control;

/// <summary>What a request asks for beside its rules.</summary>
/// <param name="Restores">An establishment has RESTI.</param>
internal readonly record struct Directives(PfcpSmReqFlags Flags, uint? InactivityTimer, uint[] QueriedUrrs, bool Restores = false)
{
    public static PfcpSmReqFlags FlagsIn(IeGroup? ies) =>
        ies?.Find(IeType.PfcpSmReqFlags) is { IsEmpty: false } flags ? (PfcpSmReqFlags)flags.AsByte() : 0;
}

/// <summary>Reduces a <see cref="RuleChange"/> to what a worker must do.</summary>
internal sealed class PlanBuilder(NodeContext node)
{
    private readonly EndMarkers endMarkers = new(node.Local, node.Options.Strict);

    /// <param name="sources">For each new parameter, its slot before the change. Any other number if it is new.</param>
    public ChangePlan Build(RuleChange change, Directives directives, SessionRules before, RuleTemplate template, int[] sources)
    {
        (RuleSet old, RuleSet fresh) = (change.Before, change.After);
        var plan = new ChangePlan(template)
        {
            Before = old,
            Grants = Array.ConvertAll(fresh.Urrs, urr => GrantOf(change, new RuleId(RuleType.Urr, urr.Id))),
            RemovedUrrs = [.. change.Removed.Where(rule => rule.Type == RuleType.Urr).Select(rule => rule.Id)],
            QueriedUrrs = directives.QueriedUrrs,
            Flags = directives.Flags,
            InactivityTimer = directives.InactivityTimer,
            EndedNotifications = [.. old.Fars.Where(far => Buffers(far) && fresh.Far(far.Id)?.Notifies != true)
                .Select(far => (far.Id, Buffers(fresh.Far(far.Id))))],
            Extensions = [.. fresh.Bars.Where(bar => change.Touches(RuleType.Bar, bar.Id)).Select(bar => bar.Extension)
                .OfType<ExtendedBuffering>()],
            EndMarkers = EndMarkersOf(change, directives.Flags, before.Parameters),
            ChangesPdrs = old.Pdrs != fresh.Pdrs || old.Endpoints != fresh.Endpoints,
            ChangesFars = old.Fars != fresh.Fars,
        };

        // A URR that is created anew under its old ID needs new meters.
        return before.Template is { } from && template.IsShared && plan.RemovedUrrs.Length == 0 && !plan.Grants.Contains(null)
            && BlockPatch.Between(from, template, sources) is { } patch
            ? plan with { Patch = patch, IsOnlyPatch = AffectsNoUrr(plan, change, from) }
            : plan;
    }

    private static bool Buffers(Far? far) => far?.Action.HasFlag(ApplyAction.Buff) == true;

    private static UrrGrant? GrantOf(RuleChange change, RuleId urr) => change.Created.Contains(urr) ? null
        : change.Updates.TryGetValue(urr, out List<IeGroup>? updates) ? UrrGrant.Of(updates)
        : default(UrrGrant);

    /// <summary>Whether no URR is affected. URRs also depend on their PDRs' quota actions and applications.</summary>
    private static bool AffectsNoUrr(ChangePlan plan, RuleChange change, RuleTemplate from) =>
        plan is { QueriedUrrs: [], Extensions: [], InactivityTimer: null, Flags: 0 or PfcpSmReqFlags.Sndem }
        && change.Before.Urrs.SequenceEqual(change.After.Urrs, ReferenceEqualityComparer.Instance)
        && from.Pdrs.Zip(plan.Template.Pdrs).All(pair => pair.First.ApplicationId == pair.Second.ApplicationId
            && pair.First.QuotaPolicies.Length == pair.Second.QuotaPolicies.Length
            && pair.First.UrrIds.Concat(change.After.Urrs.Where(urr => urr.IsCreditPool).Select(urr => urr.Id))
                .All(id => pair.First.ForwardsWhenSpent(id) == pair.Second.ForwardsWhenSpent(id)));

    /// <summary>The End Markers of the FARs that change their tunnel with SNDEM (clause 5.3.2).</summary>
    private (TunnelTemplate, PduSessionContainer)[] EndMarkersOf(RuleChange change, PfcpSmReqFlags flags, Parameters before)
    {
        List<Far> moved = [.. change.Before.Fars.Where(old =>
            AsksForMarker(old) && old.OuterHeader is not null && change.After.Far(old.Id)?.OuterHeader != old.OuterHeader)];
        return moved.Count == 0 ? [] : [.. endMarkers.OnLeaving(moved, change.Before, change.After)
            .Select(each => (TunnelTemplate.Of(each.Marker.Tunnel, each.Far, before), each.Marker.Container))];

        bool AsksForMarker(Far far) => change.Updates.TryGetValue(new RuleId(RuleType.Far, far.Id), out List<IeGroup>? updates)
            && updates.Exists(ies => (flags | Directives.FlagsIn(ies.Group(IeType.UpdateForwardingParameters)))
                .HasFlag(PfcpSmReqFlags.Sndem));
    }
}
