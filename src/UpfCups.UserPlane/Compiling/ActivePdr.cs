using UpfCups.UserPlane.Applications;
using UpfCups.UserPlane.Detection;
using UpfCups.UserPlane.Rules;

namespace UpfCups.UserPlane.Compiling;

/// <summary>What one URR does to one PDR's packets when its quota is spent.</summary>
internal sealed record QuotaPolicy(uint UrrId, FarAction Action, MatchRow[] Exempted);

/// <summary>A PDR that is in force, as the slow path sees it. One that activates several predefined PDRs gives several.</summary>
/// <remarks>Sessions may share it, so the TEIDs and addresses in its rules may be another session's.</remarks>
internal sealed class ActivePdr(Pdr rule, Far? far, string? applicationId)
{
    public Pdr Rule { get; } = rule;
    public Far? Far { get; } = far;
    public string? ApplicationId { get; } = applicationId;

    /// <summary>The URRs that count its packets. Missing URRs and credit pools are left out.</summary>
    public required uint[] UrrIds { get; init; }

    /// <summary>The same URRs, by their indexes among the session's.</summary>
    public required int[] UrrIndexes { get; init; }

    /// <summary>Only for URRs that do more than drop when their quota is spent.</summary>
    public required QuotaPolicy[] QuotaPolicies { get; init; }

    public Redirect? Redirect { get; init; }

    /// <summary>The PDR's own QERs, and those of the predefined PDR that it activates.</summary>
    public Qer[] Qers { get; init; } = [];

    /// <summary>It takes the packets of UEs that have no session.</summary>
    public bool IsWildcard { get; init; }

    public bool IsUplink => Rule.IsUplink;

    /// <summary>A URR's quota action. Null if the packet is exempted, and so stays with the PDR's own FAR.</summary>
    public FarAction? ActionWhenSpent(uint urrId, in UserPacket packet, SignatureSets signatureSets)
    {
        if (PolicyOf(urrId) is not { } policy)
            return FarAction.QuotaExhausted;
        foreach (ref readonly MatchRow row in policy.Exempted.AsSpan())
        {
            if (row.Matches(packet) && signatureSets.Fits(row, packet))
                return null;
        }

        return policy.Action;
    }

    /// <summary>Some of its packets are forwarded even when a URR's quota is spent.</summary>
    public bool ForwardsWhenSpent(uint urrId) =>
        PolicyOf(urrId) is { Exempted.Length: > 0 } or { Action.Forwarding.Verdict: Verdict.Forwarded };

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
