using UpfCups.UserPlane.Rules;

namespace UpfCups.Hosting.Audit;

/// <summary>Whether a recorded UP function kept to one URR's quotas, Monitoring Times and threshold.</summary>
/// <param name="end">Of the session, or else of the capture.</param>
internal sealed class Enforcement(UrrEvidence urr, ForwardedTraffic traffic, long end)
{
    /// <summary>A Monitoring Time is on the UP function's clock, and the capture has its own.</summary>
    private const long Skew = Nanos.Second;

    /// <summary>The sum of the first so many volume reports.</summary>
    private readonly Bytes[] reported = RunningSums(urr.Volumes);

    public long BytesPastQuota()
    {
        IReadOnlyList<QuotaGrant> grants = urr.GrantsUntil(end);
        long past = 0;
        for (int i = 0; i < grants.Count; i++)
        {
            if (grants[i].Quota is not { } quota)
                continue;
            long from = grants[i].Time + SkewOf(grants[i]);
            long until = i + 1 < grants.Count ? grants[i + 1].Time - SkewOf(grants[i + 1]) : long.MaxValue;
            Bytes used = traffic.UpTo(from) - Baseline(grants[i]);
            foreach (SeenPacket packet in traffic.Between(from, until))
            {
                bool spent = Over(used, quota) >= 0;
                used += packet.Bytes;
                past += spent ? packet.Length : Math.Clamp(Over(used, quota), 0, packet.Length);
            }
        }

        return past;
    }

    /// <summary>The reports up to a BEF report do not sum to the traffic before its Monitoring Time.</summary>
    public bool MisplacesTariffChange()
    {
        for (int i = 0; i < urr.Volumes.Count; i++)
        {
            (UsageReport report, long heard) = urr.Volumes[i];
            if (!report.UsageInformation.HasFlag(UsageInformation.Bef) || (report.EndTime ?? OnlyMonitoringTime()) is not { } at
                || at > heard + Skew)
            {
                continue;
            }

            if (reported[i + 1].Total < traffic.UpTo(at - Skew).Total || reported[i + 1].Total > traffic.UpTo(at + Skew).Total)
                return true;
        }

        return false;
    }

    /// <summary>Twice the volume threshold went by without a report, which one lost report does not explain.</summary>
    public bool MissesThreshold()
    {
        if (urr.IsRemoved || urr.Rule is not { Threshold.Volume: { } threshold, NumberOfReports: 0, MonitoringTime: null } rule
            || !rule.Triggers.HasFlag(ReportingTriggers.Volth) || !rule.Method.HasFlag(MeasurementMethod.Volum))
        {
            return false;
        }

        long since = Math.Max(urr.Changed, urr.Volumes is [.., HeardReport last] ? last.Time : 0);
        Bytes silent = traffic.UpTo(end - UrrComparison.Lag) - traffic.UpTo(since);
        return Twice(silent.Total, threshold.Total) || Twice(silent.Uplink, threshold.Uplink)
            || Twice(silent.Downlink, threshold.Downlink);

        static bool Twice(long octets, ulong? limit) => octets > 0 && limit > 0 && (ulong)octets / 2 > limit;
    }

    private static Bytes[] RunningSums(List<HeardReport> reports)
    {
        var sums = new Bytes[reports.Count + 1];
        for (int i = 0; i < reports.Count; i++)
            sums[i + 1] = sums[i] + Bytes.Of(reports[i].Report);
        return sums;
    }

    private static long SkewOf(QuotaGrant grant) => grant.AfterReports is null ? Skew : 0;

    /// <summary>By how much the most exceeded part of a quota is exceeded. Below zero while none is reached.</summary>
    private static long Over(Bytes used, Volume quota)
    {
        long ofDirection = Math.Max(Part(used.Uplink, quota.Uplink), Part(used.Downlink, quota.Downlink));
        return Math.Max(Part(used.Total, quota.Total), ofDirection);

        static long Part(long octets, ulong? limit) => limit is { } most ? octets - (long)Math.Min(most, 1UL << 62) : -1;
    }

    private long? OnlyMonitoringTime() => urr.Rule is { AdditionalMonitoringTimes: [] } rule ? rule.MonitoringTime?.At : null;

    /// <summary>
    /// A grant is measured from the last report before it (clause 5.2.2.3.1). That report's own figures say where it cut the
    /// traffic, as far as they fit its place in the capture.
    /// </summary>
    private Bytes Baseline(QuotaGrant grant)
    {
        if (grant.AfterReports is not { } count)
            return traffic.UpTo(grant.Time + Skew);
        if ((count = Math.Min(count, urr.Volumes.Count)) == 0)
            return default;
        long time = urr.Volumes[count - 1].Time;
        (Bytes sum, Bytes least, Bytes most) =
            (reported[count], traffic.UpTo(time - UrrComparison.Lag), traffic.UpTo(time + UrrComparison.Lead));
        bool fits = sum.Uplink >= least.Uplink && sum.Uplink <= most.Uplink
            && sum.Downlink >= least.Downlink && sum.Downlink <= most.Downlink;
        return fits ? sum : traffic.UpTo(time);
    }
}
