using UpfCups.UserPlane.Packing;
using UpfCups.UserPlane.Rules;

namespace UpfCups.UserPlane.Usage;

/// <summary>A URR's Monitoring Times to come, and the usage before those that have passed, until it is reported.</summary>
internal sealed class Tariffs
{
    private TariffChange[] upcoming = [];

    public List<(UsageCounts UsageCounts, long End)> Before { get; private set; } = [];

    /// <summary>When the usage before a Monitoring Time is reported, if no other report comes first.</summary>
    public long ReportDue { get; private set; } = Nanos.Never;

    public long NextChange => upcoming.Length > 0 ? upcoming[0].At : Nanos.Never;

    public long Deadline => Math.Min(ReportDue, NextChange);

    public void Schedule(Urr rule, long now) => upcoming =
        [.. rule.AdditionalMonitoringTimes.Prepend(rule.MonitoringTime).OfType<TariffChange>()
            .Where(change => change.At > now).OrderBy(change => change.At)];

    public TariffChange? TakeDue(long now)
    {
        if (upcoming is not [TariffChange next, ..] || next.At > now)
            return null;
        upcoming = upcoming[1..];
        return next;
    }

    public void Keep(UsageCounts before, long now, long reportDelay)
    {
        Before.Add((before, now));
        ReportDue = Math.Min(ReportDue, now + reportDelay);
    }

    public void Code(Coder c)
    {
        (upcoming, ReportDue) = (c.Code(upcoming), c.Instant(ReportDue));
        Before = [.. c.Array([.. Before], default, static (Coder c, (UsageCounts UsageCounts, long End) it) =>
        {
            it.UsageCounts.Code(c);
            return (it.UsageCounts, c.Instant(it.End));
        })];
    }

    /// <summary>Adds the BEF reports, if there are any, and returns the common fields of the report after them.</summary>
    public UsageReport EmitBefore(UsageReport common, Urr rule, ref uint seqn, List<UsageReport> reports)
    {
        if (Before.Count == 0)
            return common;
        UsageReport before =
            common with { Trigger = common.Trigger | UsageReportTrigger.Monit, UsageInformation = UsageInformation.Bef };
        foreach ((UsageCounts counts, long end) in Before)
            counts.Emit(before, rule, end, ref seqn, reports);
        Before.Clear();
        ReportDue = Nanos.Never;
        return common with { UsageInformation = UsageInformation.Aft };
    }
}
