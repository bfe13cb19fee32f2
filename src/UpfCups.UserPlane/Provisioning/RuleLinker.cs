using UpfCups.UserPlane.Rules;

namespace UpfCups.UserPlane.Provisioning;

/// <summary>
/// Follows the references between a request's rules: brings in predefined ones, and refuses those that lead nowhere.
/// </summary>
internal sealed class RuleLinker(RuleChange change, PredefinedRules predefined, Predicate<string> isApplication)
{
    private RuleSet Rules { get => change.After; set => change.After = value; }

    public void Link(long now)
    {
        if (change.Removed.Count > 0)
            ForgetRemovedRules();
        SharedFilters.Resolve(change);
        foreach (Pdr pdr in Rules.Pdrs)
            LinkPdr(pdr);

        // The loop's own calls can add predefined URRs.
        for (int i = 0; i < Rules.Urrs.Length; i++)
        {
            if (change.Touches(RuleType.Urr, Rules.Urrs[i].Id))
                LinkUrr(Rules.Urrs[i], now);
        }
    }

    /// <summary>
    /// Drops references to removed rules that are not created again (clause 6.3.3.3), and a removed Traffic Endpoint's PDRs.
    /// </summary>
    private void ForgetRemovedRules()
    {
        Pdr[] left = Array.FindAll(Rules.Pdrs, pdr => change.Created.Contains(pdr.RuleId)
            || !Array.Exists(pdr.Pdi.EndpointIds, id => IsGone(RuleType.TrafficEndpoint, id)));
        Rules = Rules with
        {
            Pdrs = Array.ConvertAll(left, pdr => pdr with
            {
                FarId = IsGone(RuleType.Far, pdr.FarId) ? null : pdr.FarId,
                UrrIds = Array.FindAll(pdr.UrrIds, id => !IsGone(RuleType.Urr, id)),
                QerIds = Array.FindAll(pdr.QerIds, id => !IsGone(RuleType.Qer, id)),
            }),
            Urrs = Array.ConvertAll(Rules.Urrs,
                urr => IsGone(RuleType.Far, urr.QuotaFarId) ? urr with { QuotaFarId = null } : urr),
        };

        bool IsGone(RuleType type, uint? id) =>
            id is { } known
            && change.Removed.Contains(new RuleId(type, known))
            && !change.Created.Contains(new RuleId(type, known));
    }

    private void LinkPdr(Pdr pdr)
    {
        // An activated predefined rule outlives a Remove IE (clause 5.4.9, note 3), so names are linked on every request.
        foreach (string name in pdr.PredefinedRules)
        {
            if (!predefined.Names.TryGetValue(name, out PredefinedPdr[]? group))
            {
                throw new PfcpException(Cause.UnknownPredefinedRule, $"no predefined rule is called '{name}'",
                    failedRule: pdr.RuleId);
            }

            foreach (PredefinedPdr member in group)
                LinkIds(pdr, member.FarId, member.QerIds, member.UrrIds);
        }

        if (!change.Touches(pdr.RuleId))
            return;

        // An application that the rule already named may have lost its PFDs since (clause 6.2.5.3).
        if (pdr.Pdi.ApplicationId is { } application
            && RuleSet.Find(change.Before.Pdrs, pdr.Id)?.Pdi.ApplicationId != application)
        {
            RequireApplication(RuleType.Pdr, pdr.Id, application);
        }

        foreach (byte id in pdr.Pdi.EndpointIds)
        {
            if (Rules.Endpoint(id) is null)
                throw Failure(RuleType.Pdr, pdr.Id, $"names Traffic Endpoint {id}, which does not exist");
        }

        LinkIds(pdr, pdr.FarId, pdr.QerIds, pdr.UrrIds);
    }

    private void LinkIds(Pdr pdr, uint? farId, uint[] qerIds, uint[] urrIds)
    {
        if (farId is { } id && !HasFar(id))
            throw Failure(RuleType.Pdr, pdr.Id, $"names FAR {id}, which does not exist");
        foreach (uint qerId in qerIds)
        {
            if (Rules.Qer(qerId) is not null)
                continue;
            Qer qer = predefined.Rules.Qer(qerId)
                ?? throw Failure(RuleType.Pdr, pdr.Id, $"names QER {qerId}, which does not exist");
            Rules = Rules with { Qers = [.. Rules.Qers, qer] };
        }

        foreach (uint urrId in urrIds)
        {
            if (HasUrr(urrId))
                continue;
            if (change.IsStrict)
                throw Failure(RuleType.Pdr, pdr.Id, $"names URR {urrId}, which does not exist");

            // OpenAirInterface names URRs that it never creates, and expects the session to work.
            change.Warnings.Add($"a PDR names URR {urrId}, which was never created: nothing is counted for it");
        }
    }

    private void LinkUrr(Urr urr, long now)
    {
        if (urr.QuotaFarId is { } farId && !HasFar(farId))
            throw Failure(RuleType.Urr, urr.Id, $"names FAR {farId} for its quota action, which does not exist");
        foreach (string application in urr.ExemptedApplications)
        {
            if (change.Before.Urr(urr.Id)?.ExemptedApplications.Contains(application) != true)
                RequireApplication(RuleType.Urr, urr.Id, application);
        }

        if (urr.LinkedUrrIds.Length > 0 && !Array.TrueForAll(urr.LinkedUrrIds, HasUrr))
            change.Warnings.Add("a URR is linked to one that does not exist");
        if (urr.MonitoringTime?.At <= now)
            change.Warnings.Add("a MonitoringTime that has already passed is ignored");

        foreach (AggregatedUrr member in urr.AggregatedUrrs)
        {
            bool isNew = change.Before.Urr(urr.Id)?.AggregatedUrrs != urr.AggregatedUrrs;
            if (isNew && !HasUrr(member.UrrId))
                throw Failure(RuleType.Urr, urr.Id, $"pools URR {member.UrrId}, which does not exist");
            if (Rules.Urr(member.UrrId)?.IsCreditPool == true
                || Array.Exists(Rules.Urrs, other => Array.Exists(other.AggregatedUrrs, inner => inner.UrrId == urr.Id)))
            {
                throw Failure(RuleType.Urr, urr.Id, "puts one credit pool inside another");
            }

            if (member.Weight() is null)
                throw Failure(RuleType.Urr, urr.Id, $"has a multiplier for URR {member.UrrId} that is out of range");
        }
    }

    private bool HasFar(uint id)
    {
        if (Rules.Far(id) is null && predefined.Rules.Far(id) is { } far)
            Rules = Rules with { Fars = [.. Rules.Fars, far] };
        return Rules.Far(id) is not null;
    }

    private bool HasUrr(uint id)
    {
        if (Rules.Urr(id) is null && predefined.Rules.Urr(id) is { } urr)
        {
            Rules = Rules with { Urrs = [.. Rules.Urrs, urr] };

            // A URR that an activated predefined rule still names is not removed after all, and goes on counting.
            if (!change.Removed.Remove(new RuleId(RuleType.Urr, id)))
                change.Created.Add(new RuleId(RuleType.Urr, id));
        }

        return Rules.Urr(id) is not null;
    }

    private void RequireApplication(RuleType type, uint id, string application)
    {
        if (!isApplication(application))
        {
            throw new PfcpException(Cause.UnknownApplicationId, $"no application is called '{application}'",
                failedRule: new RuleId(type, id));
        }
    }

    private static PfcpException Failure(RuleType type, uint id, string why) =>
        PfcpException.RuleFailure(new RuleId(type, id), why);
}
