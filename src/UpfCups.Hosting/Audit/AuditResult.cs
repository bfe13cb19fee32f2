using UpfCups.Hosting.History;
using UpfCups.Hosting.Replay;

namespace UpfCups.Hosting.Audit;

public enum Finding
{
    /// <summary>The capture does not hold what a comparison needs.</summary>
    CannotTell,
    Agreement,

    /// <summary>Only for a whole capture: some URRs agree, and it cannot tell for the others.</summary>
    PartialAgreement,
    Difference,
}

/// <summary>One URR of one session, as the recorded UP function reported it and as the capture shows it.</summary>
/// <param name="Seen">Forwarded up to its last report.</param>
/// <param name="Unreported">Forwarded after that.</param>
/// <param name="Explanation">The convention behind a difference, or why the capture cannot tell.</param>
public sealed record UrrAudit(
    string UpFunction, ulong CpSeid, IReadOnlyList<string> UeAddresses, uint UrrId, Finding Finding,
    Bytes Reported, Bytes Seen, long Unreported = 0, long PastQuota = 0, string? Explanation = null)
{
    /// <summary>Above zero where the subscriber was overcharged.</summary>
    public Bytes? Difference => Finding == Finding.CannotTell ? null : Reported - Seen;
}

public sealed record AuditResult(IReadOnlyList<UrrAudit> Urrs, ReplayResult Replay)
{
    public Finding Finding => Count(Finding.Difference) > 0 ? Finding.Difference
        : Count(Finding.Agreement) == 0 ? Finding.CannotTell
        : Count(Finding.CannotTell) > 0 ? Finding.PartialAgreement
        : Finding.Agreement;

    /// <summary>Empty without <see cref="ReplayOptions.KeepsHistory"/>.</summary>
    internal Dictionary<UrrAudit, UrrHistory> Histories { get; init; } = [];

    public int Count(Finding finding) => Urrs.Count(urr => urr.Finding == finding);
}
