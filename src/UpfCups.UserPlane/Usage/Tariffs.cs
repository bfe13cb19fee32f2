using UpfCups.UserPlane.Rules;

namespace UpfCups.UserPlane.Usage;

/// <summary>A URR's Monitoring Times to come, and the usage before those that have passed, until it is reported.</summary>
internal sealed class Tariffs
{
    private TariffChange[] upcoming = [];

    public List<(Tally Tally, long End)> Before { get; } = [];

    /// <summary>When the split is reported if nothing else reports it first.</summary>
    public long ReportDue { get; private set; } = Nanos.Never;

    public long Deadline => Math.Min(ReportDue, upcoming.Length > 0 ? upcoming[0].At : Nanos.Never);

    public void Schedule(Urr rule, long now) => upcoming =
        [.. rule.AdditionalMonitoringTimes.Prepend(rule.MonitoringTime).OfType<TariffChange>()
            .Where(change => change.At > now).OrderBy(change => change.At).DistinctBy(change => change.At)];

    public TariffChange? TakeDue(long now)
    {
        if (upcoming is not [TariffChange next, ..] || next.At > now)
            return null;
        upcoming = upcoming[1..];
        return next;
    }

    public void Keep(Tally before, long now, long reportDelay)
    {
        Before.Add((before, now));
        ReportDue = Math.Min(ReportDue, now + reportDelay);
    }

    public void Reported()
    {
        Before.Clear();
        ReportDue = Nanos.Never;
    }
}
