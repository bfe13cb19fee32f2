namespace UpfCups.Charging.Policy;

/// <summary>What an AF tells a PCRF of one call.</summary>
public sealed record ApplicationSession(string Icid, string ImsService, long Start, long End, IReadOnlyList<MediaComponent> Media)
{
    public string? ConferenceServer { get; init; }
}

/// <param name="Attributes">Media-level SDP attributes.</param>
public sealed record MediaComponent(string Type, IReadOnlyList<string> Attributes, IReadOnlyList<SdfFilter> Flows);

/// <summary>How some media of an IMS communication service are charged.</summary>
/// <param name="Rule">The pattern for each call's rules.</param>
/// <param name="Pool">Service identifiers if the pattern has a charging key, and otherwise rating groups.</param>
public sealed record Service(string ImsService, PccRule Rule, IReadOnlyList<uint> Pool)
{
    public string? Media { get; init; }

    public string? Attribute { get; init; }

    public string? ConferenceServer { get; init; }

    public bool Takes(ApplicationSession call, MediaComponent media) => Fits(ImsService, call.ImsService)
        && Fits(Media, media.Type) && Fits(ConferenceServer, call.ConferenceServer)
        && (Attribute is null || media.Attributes.Contains(Attribute, StringComparer.OrdinalIgnoreCase));

    /// <summary>With no value to spare, a call goes under the key alone, or under the first rating group.</summary>
    public PccRule RuleWith(uint? value) => Rule.ChargingKey is null
        ? Rule with { ChargingKey = value ?? Pool[0] }
        : Rule with { ServiceId = value, ReportsByService = value is not null };

    private static bool Fits(string? wanted, string? given) =>
        wanted is null || string.Equals(wanted, given, StringComparison.OrdinalIgnoreCase);
}
