namespace UpfCups.UserPlane.Rules;

/// <summary>A session's rules as provisioned. It never changes: a request makes a new one.</summary>
public sealed record RuleSet(Pdr[] Pdrs, Far[] Fars, Qer[] Qers, Urr[] Urrs, Bar[] Bars)
{
    public const int MaxRulesOfOneType = 1024;

    public static RuleSet Empty { get; } = new([], [], [], [], []);

    public Far? Far(uint? id) => Find(Fars, id);

    public Qer? Qer(uint id) => Find(Qers, id);

    public Urr? Urr(uint id) => Find(Urrs, id);

    public Bar? Bar(uint? id) => Find(Bars, id);

    private static T? Find<T>(T[] rules, uint? id)
        where T : class, IRule<T>
    {
        foreach (T rule in rules)
        {
            if (rule.Id == id)
                return rule;
        }

        return null;
    }
}
