using UpfCups.Hosting.History;
using UpfCups.UserPlane.Rules;

namespace UpfCups.Hosting.Audit;

internal readonly record struct HeardReport(UsageReport Report, long Time);

/// <summary>A volume quota coming into force, or being lifted.</summary>
/// <param name="AfterReports">How many volume reports it is measured from. Null for a Subsequent quota.</param>
internal readonly record struct QuotaGrant(long Time, Volume? Quota, int? AfterReports);

/// <summary>What a capture shows of one URR.</summary>
internal sealed class UrrEvidence
{
    private const UsageReportTrigger Expiry = UsageReportTrigger.Quhti | UsageReportTrigger.Quvti;

    private readonly List<QuotaGrant> grants = [];
    private readonly SortedSet<long> numbers = [];
    private Volume? granted;
    private bool hasPdr;
    private bool numbersProgress;

    /// <summary>Null if the capture does not show it being created.</summary>
    public Urr? Rule { get; private set; }

    /// <summary>When its rule last changed.</summary>
    public long Changed { get; private set; }

    /// <summary>Some PDR has named it.</summary>
    public bool IsNamed { get; private set; }

    public bool IsRemoved { get; set; }

    /// <summary>The reports that are billed: those with a volume that is not of usage before QoS enforcement.</summary>
    public List<HeardReport> Volumes { get; } = [];

    /// <summary>The capture lacks some of its reports, by their UR-SEQNs. UP functions number them from 0 or from 1.</summary>
    public bool HasGaps => numbers.Count > 0 && (numbers.Min > 1 || numbers.Max - numbers.Min >= numbers.Count);

    public IReadOnlyList<QuotaGrant> GrantsUntil(long end)
    {
        PassTariffChanges(end);
        return grants;
    }

    public void Provision(UrrUpdate provision, bool isNamed, IEnumerable<UsageReport> answer)
    {
        (Urr rule, long now) = (provision.Rule, provision.Time);
        PassTariffChanges(now);
        bool isNew = (provision.GrantsQuota || rule.Quota.Volume != Rule?.Quota.Volume)
            && (rule.Quota.Volume ?? granted) is not null;
        if (isNew || (hasPdr && !isNamed))
            Grant(now, isNew ? rule.Quota.Volume : granted, Volumes.Count + answer.Count(Bytes.IsBilled));
        (Rule, Changed) = (rule, provision.IsTouched || Rule is null ? now : Changed);
        (hasPdr, IsNamed) = (isNamed, IsNamed || isNamed);
    }

    public void Hear(UsageReport report, long now)
    {
        PassTariffChanges(now);
        numbers.Add(report.UrSeqn);
        if (Bytes.IsBilled(report) && !IsRepeated(report))
            Volumes.Add(new HeardReport(report, now));
        if ((report.Trigger & Expiry) != 0 && granted is not null)
            grants.Add(new QuotaGrant(now, new Volume(Total: 0), Volumes.Count));
    }

    /// <summary>
    /// The last report, sent again in a new message. Some UP functions give all reports one UR-SEQN, so the same number and
    /// volume say so only with the same times, or where the numbers do go up.
    /// </summary>
    private bool IsRepeated(UsageReport report)
    {
        if (Volumes is not [.., { Report: var last }])
            return false;
        numbersProgress |= report.UrSeqn > last.UrSeqn;
        return (numbersProgress || report.StartTime != report.EndTime)
            && (report.UrSeqn, report.Trigger, report.UsageInformation, report.Octets, report.StartTime, report.EndTime)
            == (last.UrSeqn, last.Trigger, last.UsageInformation, last.Octets, last.StartTime, last.EndTime);
    }

    private void Grant(long now, Volume? quota, int? afterReports) =>
        grants.Add(new QuotaGrant(now, granted = quota, afterReports));

    private void PassTariffChanges(long now)
    {
        long since = Math.Max(Changed, grants.Count > 0 ? grants[^1].Time : 0);
        IEnumerable<TariffChange> changes = Rule?.AdditionalMonitoringTimes.Prepend(Rule.MonitoringTime).OfType<TariffChange>()
            ?? [];
        foreach (TariffChange change in changes.OrderBy(change => change.At))
        {
            if (change.At > since && change.At <= now && change.Quota.Volume is { } quota)
                Grant(change.At, quota, null);
        }
    }
}
