using UpfCups.UserPlane.Detection;
using UpfCups.UserPlane.Pipeline;
using UpfCups.UserPlane.Rules;
using UpfCups.UserPlane.Usage;

namespace UpfCups.UserPlane.Sessions;

/// <summary>A FAR, compiled for one PDR. With no FAR it is the default for a spent quota.</summary>
internal readonly record struct FarAction(Far? Far, Forwarding Forwarding, Tunnel Tunnel)
{
    public static FarAction QuotaExhausted => new(null, new Forwarding { Verdict = Verdict.QuotaExhausted }, default);
}

/// <summary>What one URR does to one PDR's packets when its quota is spent.</summary>
internal sealed record QuotaPolicy(uint UrrId, FarAction Action, MatchRow[] Exempted);

/// <summary>A PDR that is in force, as the slow path sees it. One that activates several predefined PDRs gives several.</summary>
internal sealed class ActivePdr(Pdr rule, Far? far, string? applicationId, uint[] urrIds)
{
    public Pdr Rule { get; } = rule;

    public Far? Far { get; } = far;

    public string? ApplicationId { get; } = applicationId;

    /// <summary>Those that count its packets: they exist, and are not credit pools.</summary>
    public uint[] UrrIds { get; } = urrIds;

    public Measurement[] Urrs { get; set; } = [];

    /// <summary>Only for URRs that do not simply drop.</summary>
    public QuotaPolicy[] QuotaPolicies { get; set; } = [];

    public bool IsUplink => Rule.IsUplink;

    /// <summary>No packet can get through, because of some URR's quota.</summary>
    public bool IsShut
    {
        get
        {
            foreach (Measurement urr in Urrs)
            {
                if (IsShutBy(urr))
                    return true;
                foreach (PoolShare share in urr.Shares)
                {
                    if (IsShutBy(share.Pool))
                        return true;
                }
            }

            return false;
        }
    }

    /// <summary>Null if the packet is exempted, and so stays with the PDR's own FAR.</summary>
    public FarAction? ActionWhenSpent(uint urrId, in UserPacket packet)
    {
        if (PolicyOf(urrId) is not { } policy)
            return FarAction.QuotaExhausted;
        foreach (ref readonly MatchRow row in policy.Exempted.AsSpan())
        {
            if (row.Matches(packet))
                return null;
        }

        return policy.Action;
    }

    /// <summary>The active URRs, less those that let this packet by uncounted now that their quota is spent.</summary>
    public uint[] MeasuringUrrIds(UserPacket packet) => Array.TrueForAll(Urrs, static urr => urr.IsCounting)
        ? UrrIds
        : [.. Urrs.Where(urr => urr.IsActive
            && (!urr.IsBlocked || Stops(urr, packet) || urr.Shares.Any(share => Stops(share.Pool, packet))))
            .Select(urr => urr.Rule.Id)];

    private bool Stops(Measurement urr, in UserPacket packet) =>
        urr.IsExhausted && ActionWhenSpent(urr.Rule.Id, packet) is { Forwarding.Verdict: not Verdict.Forwarded };

    private bool IsShutBy(Measurement urr) => urr.IsExhausted
        && PolicyOf(urr.Rule.Id) is not ({ Exempted.Length: > 0 } or { Action.Forwarding.Verdict: Verdict.Forwarded });

    private QuotaPolicy? PolicyOf(uint urrId)
    {
        foreach (QuotaPolicy policy in QuotaPolicies)
        {
            if (policy.UrrId == urrId)
                return policy;
        }

        return null;
    }
}
