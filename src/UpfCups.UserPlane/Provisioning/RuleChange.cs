using System.Runtime.InteropServices;
using UpfCups.UserPlane.Rules;

namespace UpfCups.UserPlane.Provisioning;

/// <summary>What an Establishment or Modification Request does to a session's rules. The session is not changed yet.</summary>
internal sealed class RuleChange
{
    private readonly IeGroup request;
    private readonly VendorIes? vendor;

    private RuleChange(IeGroup request, RuleSet before, VendorIes? vendor, bool strict) =>
        (this.request, Before, After, this.vendor, IsStrict, Created) =
            (request, before, before, vendor, strict, new(before.Pdrs.Length == 0 ? 16 : 0));

    public bool IsStrict { get; }

    public RuleSet Before { get; }

    /// <summary>The new rules. PDRs lack their Traffic Endpoints' fields until <see cref="TrafficEndpoint.Expand"/>.</summary>
    public RuleSet After { get; set; }

    public List<string> Warnings { get; } = [];

    public HashSet<RuleId> Created { get; }

    public HashSet<RuleId> Removed { get; } = [];

    /// <summary>The Update IEs of each rule.</summary>
    public Dictionary<RuleId, List<IeGroup>> Updates { get; } = [];

    public static RuleChange Read(IeGroup request, RuleSet before, EngineOptions options, Predicate<string> isApplication,
        VendorIes? vendor, long now)
    {
        UnsupportedIes.Refuse(request);
        var change = new RuleChange(request, before, vendor, options.Strict);
        Pdr[] pdrs = TrafficEndpoint.Collapse(before);

        // Subsequent values are used up at their instant: a later Monitoring Time must not grant them again.
        Urr[] urrs = Array.ConvertAll(before.Urrs,
            urr => urr.MonitoringTime?.At <= now ? urr with { MonitoringTime = null } : urr);
        change.After = new RuleSet(
            change.Apply(pdrs, RuleType.Pdr, IeType.PdrId, IeType.RemovePdr, IeType.CreatePdr, IeType.UpdatePdr),
            change.Apply(before.Fars, RuleType.Far, IeType.FarId, IeType.RemoveFar, IeType.CreateFar, IeType.UpdateFar),
            change.Apply(before.Qers, RuleType.Qer, IeType.QerId, IeType.RemoveQer, IeType.CreateQer, IeType.UpdateQer),
            change.Apply(urrs, RuleType.Urr, IeType.UrrId, IeType.RemoveUrr, IeType.CreateUrr, IeType.UpdateUrr),
            change.Apply(before.Bars, RuleType.Bar, IeType.BarId, IeType.RemoveBar, IeType.CreateBar, IeType.UpdateBar))
        {
            Endpoints = change.Apply(before.Endpoints, RuleType.TrafficEndpoint, IeType.TrafficEndpointId,
                IeType.RemoveTrafficEndpoint, IeType.CreateTrafficEndpoint, IeType.UpdateTrafficEndpoint),
            Marks = vendor?.Find(request, IeType.MarkMapping) is null ? before.Marks : MarkMapping.ReadAll(request, vendor),
        };
        new RuleLinker(change, options.Predefined, isApplication).Link(now);
        return change;
    }

    /// <summary>A change of one BAR alone.</summary>
    public static RuleChange OfBar(RuleSet before, Bar bar, IeGroup update) => new(update, before, null, strict: false)
    {
        After = before with { Bars = Array.ConvertAll(before.Bars, old => old.Id == bar.Id ? bar : old) },
        Updates = { [new RuleId(RuleType.Bar, bar.Id)] = [update] },
    };

    /// <summary>The request created or updated this rule.</summary>
    public bool Touches(RuleType type, uint id) => Touches(new RuleId(type, id));

    public bool Touches(RuleId rule) => Created.Contains(rule) || Updates.ContainsKey(rule);

    /// <summary>Removals come first, so that one request can replace a rule under its ID.</summary>
    private T[] Apply<T>(T[] before, RuleType type, IeType idType, IeType remove, IeType create, IeType update)
        where T : class, IRule<T>
    {
        if (request.Find(remove) is null && request.Find(create) is null && request.Find(update) is null)
            return before;

        List<T> rules = [.. before];
        foreach (IeGroup ies in request.Groups(remove))
        {
            if (Removed.Add(IdOf(ies)))
                rules.RemoveAt(IndexOf(IdOf(ies)));
        }

        bool mandatory = Before == RuleSet.Empty && type is RuleType.Pdr or RuleType.Far && request.Find(create) is not null;
        foreach (IeGroup ies in request.Groups(create, mandatory))
        {
            RuleId id = IdOf(ies);
            T rule = T.Create(id.Id, ReaderOf(ies, id));
            T? existing = RuleSet.Find(CollectionsMarshal.AsSpan(rules), id.Id);

            // OpenAirInterface repeats a Create FAR that two PDRs share.
            if (existing is not null && !(Created.Contains(id) && existing.Equals(rule)))
                throw PfcpException.RuleFailure(id, "exists already");
            if (Created.Add(id))
                rules.Add(rule);
            if (rules.Count > RuleSet.MaxRulesOfOneType)
                throw new PfcpException(Cause.NoResourcesAvailable, $"{id} is past the limit of {RuleSet.MaxRulesOfOneType}");
        }

        foreach (IeGroup ies in request.Groups(update))
        {
            RuleId id = IdOf(ies);
            int index = IndexOf(id);
            rules[index] = rules[index].Update(ReaderOf(ies, id));
            Updates.TryAdd(id, []);
            Updates[id].Add(ies);
        }

        return [.. rules];

        RuleId IdOf(IeGroup ies) => RuleReader.IdOf(ies, type, idType);

        RuleReader ReaderOf(IeGroup ies, RuleId id) => new RuleReader(request, id, Warnings, vendor, IsStrict).Inside(ies);

        int IndexOf(RuleId id) =>
            rules.FindIndex(rule => rule.Id == id.Id) is >= 0 and int index
                ? index
                : throw PfcpException.RuleFailure(id, "does not exist");
    }
}
