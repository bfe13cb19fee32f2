using System.Net;

namespace UpfCups.Charging.Policy;

/// <summary>
/// Finds the traffic that may pass a spent quota, because the other charging point charges it to a key of higher priority that
/// needs no credit.
/// </summary>
internal sealed class PriorityTraffic(ChargingPolicy policy, Subscriber subscriber)
{
    /// <summary>A limit, so that the filters fit in one request with its other IEs.</summary>
    private const int MostFilters = 256;

    private static readonly SdfFilter Everything = new(FlowDescription.Parse("permit out ip from any to assigned"));

    /// <summary>It charges what it forwards, and not to the balance.</summary>
    public bool NeedsNoCredit(PccRule rule) => rule.ChargingKey is { } key && Forwards(rule)
        && (!rule.IsOnlineFor(subscriber) || policy.TariffOf(key).HighestPrice == default);

    /// <summary>The rules whose traffic is sure to go to a stronger key, with filters that say so.</summary>
    /// <param name="keys">Those that share the quota.</param>
    /// <param name="others">The other point's rules, in the order in which they are tried.</param>
    public IEnumerable<(PccRule Rule, IReadOnlyList<SdfFilter> Filters)> Over(uint[] keys, IEnumerable<PccRule> others)
    {
        List<PccRule> weaker = [];
        int room = MostFilters;
        foreach (PccRule rule in others.Where(Forwards))
        {
            if (rule.ChargingKey is not { } key || !keys.All(own => policy.Marking!.SecondWins(own, key)))
            {
                weaker.Add(rule);
            }
            else if (NeedsNoCredit(rule) && FiltersOf(rule) is { } filters && filters.Count <= room
                && !weaker.Exists(earlier => MayMeet(earlier, rule)))
            {
                room -= filters.Count;
                yield return (rule, filters);
            }
        }
    }

    /// <summary>False only if no packet can match both.</summary>
    public bool MayMeet(PccRule one, PccRule other) => FiltersOf(one) is not { } these || FiltersOf(other) is not { } those
        || these.Any(a => those.Any(b => a.Flow is null || b.Flow is null || MayMeet(a.Flow, b.Flow)));

    private static bool Forwards(PccRule rule) => rule is { GateClosed: false, RedirectUrl: null };

    private static bool MayMeet(FlowDescription a, FlowDescription b) =>
        (a.Protocol is null || b.Protocol is null || a.Protocol == b.Protocol)
        && MayMeet(a.Remote, b.Remote) && MayMeet(a.Ue, b.Ue);

    private static bool MayMeet(FlowEnd a, FlowEnd b)
    {
        int shorter = Math.Min(a.PrefixLength, b.PrefixLength);
        return (shorter == 0 || Prefix(a.Address!) == Prefix(b.Address!)) && (a.Ports.Count == 0 || b.Ports.Count == 0
            || a.Ports.Any(x => b.Ports.Any(y => x.First <= y.Last && y.First <= x.Last)));

        NetAddress Prefix(IPAddress address) =>
            NetAddress.From(address).Prefix(Math.Min(shorter, 8 * address.GetAddressBytes().Length));
    }

    /// <summary>Null if only detection can tell. A PFD with no remote end is read otherwise than a filter.</summary>
    private IReadOnlyList<SdfFilter>? FiltersOf(PccRule rule)
    {
        if (rule.Application is null)
            return rule.Filters.Count > 0 ? rule.Filters : [Everything];
        PfdContents[] pfds = policy.Applications[rule.Application];
        return pfds.All(pfd => pfd.Domains.Count + pfd.Urls.Count == 0
            && pfd.Flows.All(flow => flow.Remote is not { PrefixLength: 0, Ports.Count: 0 }))
            ? [.. pfds.SelectMany(pfd => pfd.Flows).Select(flow => new SdfFilter(flow))]
            : null;
    }
}
