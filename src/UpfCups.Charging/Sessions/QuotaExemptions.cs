using UpfCups.Charging.Credit;

namespace UpfCups.Charging.Sessions;

/// <summary>
/// The SDF filters of the traffic that passes once a URR's last quota is spent: what its terms allow, and what the other charging
/// point charges instead.
/// </summary>
internal sealed class QuotaExemptions(SessionContext session, CreditLine line)
{
    private SdfFilter[] sent = [];
    private bool isLast;

    /// <summary>
    /// The IEs that bring the filters up to date. They follow the other point's rules, so they may change between grants too.
    /// </summary>
    /// <param name="grant">One that goes in the same IE.</param>
    /// <param name="keys">Those that share the quota.</param>
    public Ie[] Changes(Grant? grant, uint[] keys, bool isUpdate, long now)
    {
        isLast = grant is null ? isLast : grant.Kind is GrantKind.Final or GrantKind.Denied;
        SdfFilter[] before = isUpdate ? sent : [];
        sent = isLast && session.Features.HasFlag(UpFunctionFeatures.Quasf)
            ? [.. line.Terms.Allowed.Union(session.Other?.FiltersOver(keys, now) ?? [])]
            : [];
        return sent.SequenceEqual(before) ? []
            : sent.Length == 0 ? [new Ie(IeType.SdfFilter, default)]
            : Array.ConvertAll(sent, filter => filter.ToIe());
    }
}
