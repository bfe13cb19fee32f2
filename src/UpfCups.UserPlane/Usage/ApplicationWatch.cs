using System.Globalization;
using UpfCups.UserPlane.Packing;
using UpfCups.UserPlane.Rules;

namespace UpfCups.UserPlane.Usage;

/// <summary>
/// The start and stop of a URR's traffic (clause 5.4.11): of each application that its PDRs name, and of the rest.
/// </summary>
internal sealed class ApplicationWatch(long defaultStopTime)
{
    private Traffic[] watched = [];

    /// <summary>The URR's only traffic, or null. A meter cannot tell applications apart, so several need the slow path.</summary>
    private Traffic? only;
    private uint instances;

    /// <summary>The Application Detection Information, if any. With RADI, or without START, it has only the ID.</summary>
    public static ApplicationDetection? DetectionOf(Urr rule, string? application, uint instance, string? flow) =>
        application is null ? null
        : rule.Information.HasFlag(MeasurementInformation.Radi) || !rule.Arms(ReportingTriggers.Start) ? new(application)
        : new(application, instance.ToString(CultureInfo.InvariantCulture), flow);

    /// <summary>Sets the applications to watch. An application that has lost its PDRs stays until it has stopped.</summary>
    public void Follow(IEnumerable<string?> applications)
    {
        Traffic[] current = [.. applications.Distinct().Select(application => Find(application) ?? new Traffic(application))];
        watched = [.. current.Union(watched.Where(traffic => traffic.IsFlowing))];
        only = current is [Traffic one] ? one : null;
    }

    public bool AwaitsPacket(Urr rule) => IsArmed(rule) && only is not { IsFlowing: true };

    public void Seen(long at) => only?.LastPacket = Math.Max(only.LastPacket, at);

    public UsageReportTrigger Detect(Urr rule, string? application, in Flow flow, long now)
    {
        if (!IsArmed(rule) || Find(application) is not { } traffic)
            return 0;
        traffic.LastPacket = now;
        if (traffic.IsFlowing)
            return 0;
        (traffic.IsFlowing, traffic.Flow, traffic.Instance) = (true, flow, ++instances);
        return traffic.Owed |= rule.Arms(ReportingTriggers.Start) ? UsageReportTrigger.Start : 0;
    }

    public UsageReportTrigger Stop(Urr rule, string application) =>
        Find(application) is { IsFlowing: true } traffic ? Stop(rule, traffic) : 0;

    public UsageReportTrigger Expire(Urr rule, long now)
    {
        UsageReportTrigger due = 0;
        foreach (Traffic traffic in watched)
            due |= now >= StopDue(rule, traffic) ? Stop(rule, traffic) : 0;
        return due;
    }

    public long Deadline(Urr rule)
    {
        long deadline = Nanos.Never;
        foreach (Traffic traffic in watched)
            deadline = Math.Min(deadline, StopDue(rule, traffic));
        return deadline;
    }

    /// <summary>Makes the next packet count as a start again.</summary>
    public void Rearm() => Array.ForEach(watched, static traffic => traffic.IsFlowing = false);

    /// <summary>Forgets the starts and stops that the URR may not report now.</summary>
    public void KeepOwed(UsageReportTrigger due)
    {
        foreach (Traffic traffic in watched)
            traffic.Owed &= due;
    }

    /// <summary>
    /// Adds the application to a report: a start names the flow, and the stop repeats its instance. A report has room for one
    /// application, so any others go ahead in reports of their own.
    /// </summary>
    public UsageReport Describe(UsageReport report, Urr rule, ref uint seqn, List<UsageReport> reports)
    {
        Traffic[] owing = Array.FindAll(watched, traffic => traffic.Owed != 0);
        foreach (Traffic traffic in owing)
        {
            ApplicationDetection? detection = DetectionOf(rule, traffic.Application, traffic.Instance,
                traffic.Owed.HasFlag(UsageReportTrigger.Start) ? traffic.Flow.ToString() : null);
            UsageReportTrigger others = report.Trigger & ~(UsageReportTrigger.Start | UsageReportTrigger.Stopt);
            if (traffic == owing[^1])
                report = report with { Trigger = others | traffic.Owed, Application = detection };
            else
                reports.Add(new UsageReport(rule.Id, seqn++, traffic.Owed) { Application = detection });
            traffic.Owed = 0;
        }

        return report;
    }

    public void Code(Coder c)
    {
        watched = c.Array(watched, null!, static (c, it) =>
        {
            string? application = c.Text(it?.Application);
            it ??= new Traffic(application);
            (it.IsFlowing, it.LastPacket, it.Flow) = (c.Flag(it.IsFlowing), c.Instant(it.LastPacket), it.Flow.Code(c));
            (it.Instance, it.Owed) = (c.Number(it.Instance), (UsageReportTrigger)c.Number((long)it.Owed));
            return it;
        });
        (only, instances) = (c.Flag(only is not null) ? watched[0] : null, c.Number(instances));
    }

    private static bool IsArmed(Urr rule) => rule.Arms(ReportingTriggers.Start | ReportingTriggers.Stopt);

    private static UsageReportTrigger Stop(Urr rule, Traffic traffic)
    {
        traffic.IsFlowing = false;
        return traffic.Owed |= rule.Arms(ReportingTriggers.Stopt) ? UsageReportTrigger.Stopt : 0;
    }

    private Traffic? Find(string? application)
    {
        foreach (Traffic traffic in watched)
        {
            if (traffic.Application == application)
                return traffic;
        }

        return null;
    }

    private long StopDue(Urr rule, Traffic traffic) =>
        !traffic.IsFlowing ? Nanos.Never
        : rule.InactivityDetectionTime != 0 ? traffic.LastPacket + (rule.InactivityDetectionTime * Nanos.Second)
        : rule.Arms(ReportingTriggers.Stopt) ? traffic.LastPacket + defaultStopTime
        : Nanos.Never;

    private sealed class Traffic(string? application)
    {
        public string? Application { get; } = application;

        public bool IsFlowing { get; set; }

        public long LastPacket { get; set; }

        public Flow Flow { get; set; }

        public uint Instance { get; set; }

        public UsageReportTrigger Owed { get; set; }
    }
}
