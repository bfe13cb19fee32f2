using UpfCups.Hosting.Captures;
using UpfCups.UserPlane.Rules;

namespace UpfCups.Hosting.History;

/// <summary>
/// A URR as it is after a request, and whether that request granted it a volume threshold or quota. The rule alone cannot tell,
/// because the same value sent again is a new grant.
/// </summary>
internal readonly record struct UrrUpdate(long Time, Urr Rule, bool GrantsThreshold, bool GrantsQuota)
{
    /// <summary>The request created or updated it.</summary>
    public bool IsTouched { get; init; }

    public static IEnumerable<UrrUpdate> Of(RuleSet rules, PfcpMessage request, long now)
    {
        ILookup<uint, IeGroup>? given = CapturedIes.ReadOrDefault(request, ies => ies.Groups(IeType.CreateUrr)
            .Concat(ies.Groups(IeType.UpdateUrr)).ToLookup(urr => urr.Require(IeType.UrrId).AsUInt32()));
        return rules.Urrs.Select(rule =>
            new UrrUpdate(now, rule, Grants(rule, IeType.VolumeThreshold), Grants(rule, IeType.VolumeQuota))
            {
                IsTouched = given?.Contains(rule.Id) ?? false,
            });

        bool Grants(Urr rule, IeType limit) =>
            given?[rule.Id].Any(urr => urr.Type == IeType.CreateUrr || urr.Find(limit) is not null) ?? false;
    }
}
