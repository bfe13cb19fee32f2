namespace UpfCups.UserPlane.Rules;

/// <summary>A session's rules as provisioned. It never changes: a request makes a new one.</summary>
public sealed record RuleSet(Pdr[] Pdrs, Far[] Fars, Qer[] Qers, Urr[] Urrs, Bar[] Bars)
{
    public const int MaxRulesOfOneType = 1024;

    public static RuleSet Empty { get; } = new([], [], [], [], []);

    /// <summary>The session's own map between charging keys and marks. If empty, the configured map applies.</summary>
    public MarkMapping[] Marks { get; init; } = [];

    /// <summary>As on Sxc: the session has uplink, and no tunnel but those of its CP function.</summary>
    public bool IsPlainOnBothSides => Array.Exists(Pdrs, pdr => pdr.IsUplink) && !HasUserTunnels;

    /// <summary>Their fields are copied into <see cref="Pdrs"/>, where a PDR appears once for each of its endpoints.</summary>
    internal TrafficEndpoint[] Endpoints { get; init; } = [];

    /// <summary>All that can hold an F-TEID or a UE address: the PDRs, and then the Traffic Endpoints.</summary>
    internal Pdr[] PdrsAndEndpoints => Endpoints.Length == 0 ? Pdrs : [.. Pdrs, .. Endpoints.Select(each => each.AsPdr(Pdrs))];

    /// <summary>The session serves no single subscriber: it names no UE, and no tunnel but its CP function's.</summary>
    internal bool IsNodeWide => !Array.Exists(Pdrs, pdr => pdr.Pdi.NamesUe && pdr.Pdi.Source != PfcpInterface.CpFunction)
        && !HasUserTunnels;

    private bool HasUserTunnels =>
        Array.Exists(Pdrs, pdr => pdr.Pdi is { Tunnel: not null, Source: not PfcpInterface.CpFunction })
        || Array.Exists(Fars, far => far is { OuterHeader: not null, Destination: not PfcpInterface.CpFunction });

    public Far? Far(uint? id) => Find(Fars, id);

    public Qer? Qer(uint id) => Find(Qers, id);

    public Urr? Urr(uint id) => Find(Urrs, id);

    public Bar? Bar(uint? id) => Find(Bars, id);

    internal TrafficEndpoint? Endpoint(uint id) => Find(Endpoints, id);

    internal static T? Find<T>(ReadOnlySpan<T> rules, uint? id)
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
