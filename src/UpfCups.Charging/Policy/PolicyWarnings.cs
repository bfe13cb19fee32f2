namespace UpfCups.Charging.Policy;

/// <summary>What a policy with two charging points allows, and its author may not expect.</summary>
public static class PolicyWarnings
{
    public static IEnumerable<string> Of(ChargingPolicy policy) => policy.Marking is null ? [] : policy.Subscribers
        .DistinctBy(object (each) => each.Rules.Count + each.Calls.Count > 0 ? each
            : (each.Balance is null, string.Join('\n', each.Sponsors), string.Join('\n', each.Allowances.Keys)))
        .SelectMany(subscriber => Of(policy, subscriber)).Distinct();

    private static IEnumerable<string> Of(ChargingPolicy policy, Subscriber subscriber)
    {
        var plan = new SubscriberPlan(policy, subscriber);
        foreach (ChargingPoint point in Enum.GetValues<ChargingPoint>())
        {
            PccRule[] others = [.. plan.At(point.Other()).Rules];
            foreach (IGrouping<uint, PccRule> rules in plan.At(point).Rules.Where(rule => rule.ChargingKey is not null)
                .GroupBy(rule => rule.ChargingKey!.Value))
            {
                if (plan.AllowanceOf(point, rules.Key) is null && rules.Select(rule => rule.MonitoringKey)
                    .FirstOrDefault(key => key is not null && subscriber.Allowances.ContainsKey(key)) is { } allowance)
                {
                    yield return $"the allowance {allowance} keeps the bytes that are taken back from key {rules.Key}, as not "
                        + "all rules with that key have it; give its rules a key of their own";
                }

                if (OfQuota(policy, subscriber, plan.PayersAt(point).Keys, rules, others) is { } warning)
                    yield return warning;
            }
        }
    }

    /// <param name="keys">All those of the rules' point.</param>
    /// <param name="others">The other point's rules.</param>
    private static string? OfQuota(ChargingPolicy policy, Subscriber subscriber, IEnumerable<uint> keys,
        IGrouping<uint, PccRule> rules, PccRule[] others)
    {
        (MarkingPolicy marking, Tariff tariff, uint key) = (policy.Marking!, policy.TariffOf(rules.Key), rules.Key);
        if (!rules.First().IsOnlineFor(subscriber) || tariff.HighestPrice == default)
            return null;
        var ranking = new PriorityTraffic(policy, subscriber);
        IEnumerable<PccRule> met = others.Where(other => other.ChargingKey is not null
            && rules.Any(rule => ranking.MayMeet(rule, other)));
        if (marking.MarkedPackets == MarkedPackets.Skip)
        {
            return rules.First().Point == ChargingPoint.Tdf && (tariff.Pool?.Terms ?? tariff.Terms).RedirectUrl is not null
                && met.FirstOrDefault() is { } first
                ? $"key {key} does not redirect the requests that rule {first.Id} charges at the PCEF, as the TDF skips marked "
                    + "packets; set 'marked-packets: charge'"
                : null;
        }

        uint[] sharing = tariff.Pool is null ? [key] : [.. keys.Where(each => policy.TariffOf(each).Pool == tariff.Pool)];
        return met.Where(other => ranking.NeedsNoCredit(other) && !marking.SecondWins(other.ChargingKey!.Value, key))
            .Except(ranking.Over(sharing, others).Select(each => each.Rule)).FirstOrDefault() is { } stopped
            ? $"the traffic of rule {stopped.Id} needs no credit, and yet stops when key {key} has none; give it a rule without "
                + "that key at the other point, or plain filters, the first precedence and the higher priority"
            : null;
    }
}
