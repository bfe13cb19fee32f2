namespace UpfCups.Charging.Policy;

/// <summary>Who pays for the traffic of a charging key.</summary>
internal sealed record Payer(uint ChargingKey, bool IsOnline, string? Sponsor);

/// <summary>One subscriber's rules at each charging point, and the marks of their keys.</summary>
internal sealed class SubscriberPlan
{
    private readonly RulePlan[] rules;
    private readonly SortedDictionary<uint, Payer>[] payers;
    private readonly Dictionary<(ChargingPoint, uint), string?> allowances = [];

    public SubscriberPlan(ChargingPolicy policy, Subscriber subscriber)
    {
        ChargingPoint[] points = policy.Marking is null ? [ChargingPoint.Pcef] : [ChargingPoint.Pcef, ChargingPoint.Tdf];
        rules = Array.ConvertAll(points, point => new RulePlan(policy, subscriber, point));
        payers = [[], []];
        if (policy.Marking?.Scheme is not { } scheme)
            return;

        foreach (PccRule rule in rules.SelectMany(plan => plan.Rules).Where(rule => rule.ChargingKey is not null))
        {
            var payer = new Payer(rule.ChargingKey!.Value, rule.IsOnlineFor(subscriber), rule.Sponsor);
            if (!payers[(int)rule.Point].TryAdd(payer.ChargingKey, payer) && payers[(int)rule.Point][payer.ChargingKey] != payer)
            {
                Fault ??= $"rule {rule.Id} and another charge key {payer.ChargingKey} to different payers, and a mark holds only "
                    + "the key; give each its own";
            }

            (ChargingPoint, uint) mark = (rule.Point, payer.ChargingKey);
            bool agrees = allowances.GetValueOrDefault(mark, rule.MonitoringKey) == rule.MonitoringKey;
            allowances[mark] = agrees ? rule.MonitoringKey : null;
        }

        uint[] keys = [.. payers[0].Keys.Union(payers[1].Keys).Order()];
        Fault ??= scheme.Refuses(keys.Length);
        if (scheme.Marks.Count == 0 && scheme.NeedsMap)
            Marks = [.. keys.Zip(scheme.Values, (key, mark) => new MarkMapping(key, mark))];
        else if (scheme.NeedsMap && keys.Except(scheme.Marks.Select(mark => mark.ChargingKey)).ToArray() is [uint key, ..])
            Fault ??= $"key {key} is not under 'marks'";
    }

    /// <summary>The session's own map. Empty if the configured one serves, or none is needed.</summary>
    public MarkMapping[] Marks { get; } = [];

    public string? Fault { get; }

    public RulePlan At(ChargingPoint point) => rules[(int)point];

    /// <summary>The monitoring key of all a point's rules with a key. Null if they differ, as a mark cannot tell.</summary>
    public string? AllowanceOf(ChargingPoint point, uint key) => allowances.GetValueOrDefault((point, key));

    /// <summary>Who pays for each key that a point marks, and so gets its refunds.</summary>
    public IReadOnlyDictionary<uint, Payer> PayersAt(ChargingPoint point) => payers[(int)point];
}
