using UpfCups.UserPlane.Rules;

namespace UpfCups.UserPlane.Provisioning;

/// <summary>Follows SDF Filter IDs (clause 5.2.1A.3): every rule that uses an ID gets its newest definition.</summary>
internal static class SharedFilters
{
    public static void Resolve(RuleChange change)
    {
        RuleSet rules = change.After;
        if (!Array.Exists(rules.Pdrs, pdr => HasId(pdr.Pdi.Filters))
            && !Array.Exists(rules.Urrs, urr => HasId(urr.ExemptedFilters)))
        {
            return;
        }

        // A filter that the request left alone is the same object as in the earlier rules.
        HashSet<SdfFilter> kept = new(FiltersOf(change.Before), ReferenceEqualityComparer.Instance);
        ILookup<uint?, SdfFilter> earlier = Definitions(kept);
        ILookup<uint?, SdfFilter> given = Definitions(FiltersOf(rules).Where(filter => !kept.Contains(filter)));
        change.After = rules with
        {
            Pdrs = Array.ConvertAll(rules.Pdrs, pdr => HasId(pdr.Pdi.Filters)
                ? pdr with { Pdi = pdr.Pdi with { Filters = Resolve(pdr.Pdi.Filters, pdr.RuleId) } }
                : pdr),
            Urrs = Array.ConvertAll(rules.Urrs, urr => HasId(urr.ExemptedFilters)
                ? urr with { ExemptedFilters = Resolve(urr.ExemptedFilters, new RuleId(RuleType.Urr, urr.Id)) }
                : urr),
        };

        SdfFilter[] Resolve(SdfFilter[] filters, RuleId user) => Array.ConvertAll(filters, filter => filter.IsReference
            ? given[filter.Id].LastOrDefault() ?? earlier[filter.Id].LastOrDefault()
                ?? throw PfcpException.RuleFailure(user, $"names SDF filter {filter.Id}, which is not defined")
            : Redefinition(filter.Id, filter) ?? filter);

        // pfcpsim gives every filter the ID 1. An ID that stands for several filters at once is therefore not shared.
        SdfFilter? Redefinition(uint? id, SdfFilter filter) =>
            given[id].Count() == 1 && (earlier[id].Count() <= 1 || !kept.Contains(filter)) ? given[id].First() : null;
    }

    private static bool HasId(SdfFilter[] filters) => Array.Exists(filters, static filter => filter.Id is not null);

    private static IEnumerable<SdfFilter> FiltersOf(RuleSet rules) => rules.Urrs.SelectMany(urr => urr.ExemptedFilters)
        .Concat(rules.Pdrs.SelectMany(pdr => (pdr.GivenPdi ?? pdr.Pdi).Filters));

    private static ILookup<uint?, SdfFilter> Definitions(IEnumerable<SdfFilter> filters) =>
        filters.Where(filter => filter is { Id: not null, IsReference: false }).Distinct().ToLookup(filter => filter.Id);
}
