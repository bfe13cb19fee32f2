using UpfCups.Hosting.Audit;
using UpfCups.UserPlane.Rules;

namespace UpfCups.Hosting.History;

/// <summary>One report, or several that lie too close together to be drawn apart.</summary>
/// <param name="Level">The running sum at which it is drawn.</param>
internal readonly record struct ReportMark(UsageReportTrigger Triggers, long Level, long Octets, long Count = 1)
{
    public static ReportMark Merge(ReportMark first, ReportMark last) =>
        new(first.Triggers | last.Triggers, last.Level, first.Octets + last.Octets, first.Count + last.Count);
}

/// <summary>What a plot shows of one URR. Its size does not depend on the length of the capture.</summary>
internal sealed class UrrHistory(long start)
{
    public const UsageReportTrigger Thresholds = UsageReportTrigger.Volth | UsageReportTrigger.Timth | UsageReportTrigger.Eveth;
    public const UsageReportTrigger Expiries = UsageReportTrigger.Quhti | UsageReportTrigger.Quvti;

    private TariffChange[] upcoming = [];
    private (double Uplink, double Downlink) fraction;
    private bool isRemoved;

    /// <summary>The latest. Null if the capture does not show one.</summary>
    public Urr? Rule { get; private set; }

    public long Start { get; } = start;

    public long End { get; private set; } = start;

    public Bytes Used { get; private set; }

    public Bytes Reported { get; private set; }

    public bool MeasuresVolume => Rule?.Method.HasFlag(MeasurementMethod.Volum) == true;

    /// <summary>False if the URR has never measured volume. The curve then shows the traffic that matched its PDRs.</summary>
    public bool HasMeasuredVolume { get; private set; }

    /// <summary>A report differed from the packets that were counted here, so the curve is exact only at reports.</summary>
    public bool WasCorrected { get; private set; }

    public DownsampledSeries<Bytes> Usage { get; } = new(256);

    public DownsampledSeries<ReportMark> Reports { get; } = new(64, ReportMark.Merge);

    public DownsampledSeries<long> Drops { get; } = new(64, static (first, last) => first + last);

    public DownsampledSeries<bool> MonitoringTimes { get; } = new(32);

    public LimitHistory Threshold { get; } = new();

    public LimitHistory Quota { get; } = new();

    public void Take(UrrUpdate provision)
    {
        (long now, Urr rule, bool threshold, bool quota) = provision;
        Reach(now);

        // A predefined URR comes with no IE of its own.
        bool isNew = Rule is null || isRemoved;
        if (isNew || threshold)
            Threshold.Grant(WithoutZeros(rule.Threshold.Volume), Reported);
        if (isNew || quota || rule.Quota.Volume != Rule!.Quota.Volume)
            Quota.Grant(rule.Quota.Volume, Reported);
        (Rule, isRemoved) = (rule, false);
        HasMeasuredVolume |= MeasuresVolume;
        upcoming = [.. rule.AdditionalMonitoringTimes.Prepend(rule.MonitoringTime).OfType<TariffChange>()
            .Where(change => change.At > now).OrderBy(change => change.At)];
        NoteLimits(now);
    }

    public void Remove(long now)
    {
        if (isRemoved)
            return;
        Reach(now);
        (isRemoved, upcoming) = (true, []);
        NoteLimits(now);
    }

    /// <param name="weight">A member's multiplier, if this is a credit pool.</param>
    public void Count(long now, Bytes packet, double weight = 1)
    {
        Reach(now);
        (double uplink, double downlink) =
            (fraction.Uplink + (packet.Uplink * weight), fraction.Downlink + (packet.Downlink * weight));
        fraction = (uplink % 1, downlink % 1);
        Usage.Add(now, Used += new Bytes((long)uplink, (long)downlink));
    }

    public void Drop(long now)
    {
        Reach(now);
        Drops.Add(now, 1);
    }

    /// <summary>A report of a recorded UP function, which may differ from the curve.</summary>
    public void Hear(UsageReport report, long now)
    {
        long octets = Sum(report, now);
        Reports.Add(now, new ReportMark(report.Trigger, Reported.Total, octets));
    }

    /// <summary>A report of the engine whose packets were counted here. The curve is made to pass through it.</summary>
    /// <param name="mayBeAhead">Packets that came after the report may have been counted already.</param>
    public void Follow(UsageReport report, long now, bool mayBeAhead)
    {
        long octets = Sum(report, now);
        bool isWhole = Bytes.IsBilled(report) && !report.UsageInformation.HasFlag(UsageInformation.Bef);
        if (isWhole && Used != Reported && !(mayBeAhead && Used.Total > Reported.Total))
        {
            // A pool's fractions are rounded in another way here.
            WasCorrected |= Rule is not { IsCreditPool: true } || Math.Abs((Used - Reported).Total) > 2;
            KeepToReports(now);
        }

        Reports.Add(now, new ReportMark(report.Trigger, isWhole ? Reported.Total : Used.Total, octets));
    }

    /// <summary>Brings the curve to the sum of the reports, and cuts off what rose above that.</summary>
    public void KeepToReports(long now)
    {
        Usage.Change(sum => new Bytes(Math.Min(sum.Uplink, Reported.Uplink), Math.Min(sum.Downlink, Reported.Downlink)));
        Reports.Change(mark => mark with { Level = Math.Min(mark.Level, Reported.Total) });
        Usage.Add(now, Used = Reported);
    }

    /// <summary>Lets time pass. Subsequent values are measured from their Monitoring Time.</summary>
    public void Reach(long now)
    {
        for (; upcoming is [TariffChange change, ..] && change.At <= now; upcoming = upcoming[1..])
        {
            if (change.Threshold.Volume is { } threshold)
                Threshold.Grant(WithoutZeros(threshold), Used);
            if (change.Quota.Volume is { } quota)
                Quota.Grant(quota, Used);
            MonitoringTimes.Add(change.At, true);
            NoteLimits(change.At);
        }

        End = Math.Max(End, now);
    }

    /// <summary>A zero threshold is off.</summary>
    private static Volume? WithoutZeros(Volume? limit) => limit is null
        ? null
        : new Volume(limit.Total is 0 ? null : limit.Total, limit.Uplink is 0 ? null : limit.Uplink,
            limit.Downlink is 0 ? null : limit.Downlink);

    /// <summary>
    /// Adds a report to the reported usage, and renews or ends the limits that its trigger affects. Any other report lowers a
    /// limit by what it adds to the sum, so the limit's level stays (clause 5.2.2.3.1).
    /// </summary>
    private long Sum(UsageReport report, long now)
    {
        Reach(now);
        Bytes octets = Bytes.IsBilled(report) ? Bytes.Of(report) : default;
        Reported += octets;
        if ((report.Trigger & (Thresholds | UsageReportTrigger.Termr)) != 0)
            Threshold.Grant(Threshold.Granted, Reported);
        if (report.Trigger.HasFlag(UsageReportTrigger.Termr))
            Quota.Grant(Quota.Granted, Reported);
        else if ((report.Trigger & Expiries) != 0)
            Quota.Lapse();
        NoteLimits(now);
        return octets.Total;
    }

    private void NoteLimits(long now)
    {
        bool measures = !isRemoved && MeasuresVolume;
        Threshold.Note(now, measures && Rule!.Triggers.HasFlag(ReportingTriggers.Volth));
        Quota.Note(now, measures);
    }
}
