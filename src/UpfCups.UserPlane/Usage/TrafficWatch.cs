using System.Globalization;
using UpfCups.UserPlane.Detection;
using UpfCups.UserPlane.Rules;

namespace UpfCups.UserPlane.Usage;

/// <summary>The triggers that watch packets whether or not they are forwarded: START, STOPT, UPINT and DROTH.</summary>
internal sealed class TrafficWatch(long defaultStopTime, long now)
{
    public const ReportingTriggers Triggers =
        ReportingTriggers.Start | ReportingTriggers.Stopt | ReportingTriggers.Upint | ReportingTriggers.Droth;

    private long lastPacket;
    private long idleSince = now;
    private bool flowing;
    private ulong droppedPackets;
    private ulong droppedOctets;
    private string? application;
    private Flow flow;
    private uint instances;

    /// <summary>The next packet changes something, so it must not take the fast path.</summary>
    public bool AwaitsPacket(Urr rule, bool measuring) =>
        (!flowing && measuring && rule.Arms(ReportingTriggers.Start | ReportingTriggers.Stopt))
        || (idleSince == Nanos.Never && rule.Arms(ReportingTriggers.Upint));

    public long Deadline(Urr rule) => Math.Min(StopDue(rule), InactivityDue(rule));

    /// <summary>A trigger that is armed anew starts afresh, whichever of the others kept this watch alive meanwhile.</summary>
    public void Update(Urr before, Urr rule, UrrGrant grant, long now)
    {
        if (grant.InactivityTimer || !before.Arms(ReportingTriggers.Upint))
            idleSince = now;
        if (grant.DroppedTraffic || !rule.Arms(ReportingTriggers.Droth))
            RestartDropCount();
        if (!rule.Arms(ReportingTriggers.Start | ReportingTriggers.Stopt))
            Rearm();
    }

    public void Seen(long at)
    {
        lastPacket = Math.Max(lastPacket, at);
        idleSince = idleSince == Nanos.Never ? at : Math.Max(idleSince, at);
    }

    public UsageReportTrigger Detect(Urr rule, string? applicationId, in Flow packetFlow)
    {
        if (flowing || !rule.Arms(ReportingTriggers.Start | ReportingTriggers.Stopt))
            return 0;
        (flowing, application, flow) = (true, applicationId, packetFlow);
        instances++;
        return rule.Arms(ReportingTriggers.Start) ? UsageReportTrigger.Start : 0;
    }

    public UsageReportTrigger Dropped(Urr rule, int octets)
    {
        if (!rule.Arms(ReportingTriggers.Droth) || rule.DroppedDlTraffic is not { } threshold)
            return 0;
        droppedPackets++;
        droppedOctets += (ulong)octets;
        bool reached = (threshold.Packets > 0 && droppedPackets >= threshold.Packets)
            || (threshold.Octets > 0 && droppedOctets >= threshold.Octets);
        if (!reached)
            return 0;
        RestartDropCount();
        return UsageReportTrigger.Droth;
    }

    public UsageReportTrigger Expire(Urr rule, long now)
    {
        UsageReportTrigger due = 0;
        if (now >= StopDue(rule))
            (flowing, due) = (false, rule.Arms(ReportingTriggers.Stopt) ? UsageReportTrigger.Stopt : 0);
        if (now >= InactivityDue(rule))
            (idleSince, due) = (Nanos.Never, due | UsageReportTrigger.Upint);
        return due;
    }

    /// <summary>The next packet is a start again.</summary>
    public void Rearm() => flowing = false;

    public void RestartDropCount() => droppedPackets = droppedOctets = 0;

    /// <summary>Clause 5.4.11: a start names the flow, and the stop repeats its instance.</summary>
    public ApplicationDetection? Describe(Urr rule, UsageReportTrigger trigger)
    {
        if (application is null || (trigger & (UsageReportTrigger.Start | UsageReportTrigger.Stopt)) == 0)
            return null;
        if (rule.Information.HasFlag(MeasurementInformation.Radi) || !rule.Arms(ReportingTriggers.Start))
            return new ApplicationDetection(application);
        return new ApplicationDetection(application, instances.ToString(CultureInfo.InvariantCulture),
            trigger.HasFlag(UsageReportTrigger.Start) ? flow.ToString() : null);
    }

    private long StopDue(Urr rule) =>
        !flowing ? Nanos.Never
        : rule.InactivityDetectionTime != 0 ? lastPacket + (rule.InactivityDetectionTime * Nanos.Second)
        : rule.Arms(ReportingTriggers.Stopt) ? lastPacket + defaultStopTime
        : Nanos.Never;

    private long InactivityDue(Urr rule) =>
        rule.Arms(ReportingTriggers.Upint) && rule.UserPlaneInactivityTimer != 0
            ? Nanos.After(idleSince, rule.UserPlaneInactivityTimer * Nanos.Second)
            : Nanos.Never;
}
