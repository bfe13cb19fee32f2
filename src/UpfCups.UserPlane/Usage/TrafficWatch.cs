using UpfCups.UserPlane.Packing;
using UpfCups.UserPlane.Rules;

namespace UpfCups.UserPlane.Usage;

/// <summary>The triggers that watch packets whether or not they are forwarded: START, STOPT, UPINT and DROTH.</summary>
internal sealed class TrafficWatch(long defaultStopTime, long now)
{
    public const ReportingTriggers Triggers =
        ReportingTriggers.Start | ReportingTriggers.Stopt | ReportingTriggers.Upint | ReportingTriggers.Droth;

    private long idleSince = now;
    private ulong droppedPackets;
    private ulong droppedOctets;

    public ApplicationWatch Applications { get; } = new(defaultStopTime);

    /// <summary>The next packet changes something, so it must not take the fast path.</summary>
    public bool AwaitsPacket(Urr rule, bool measuring) =>
        (measuring && Applications.AwaitsPacket(rule)) || (idleSince == Nanos.Never && rule.Arms(ReportingTriggers.Upint));

    public long Deadline(Urr rule) => Math.Min(Applications.Deadline(rule), InactivityDue(rule));

    /// <summary>A newly armed trigger starts afresh, even if other triggers have kept this object alive.</summary>
    public void Update(Urr before, Urr rule, UrrGrant grant, long now)
    {
        if (grant.InactivityTimer || !before.Arms(ReportingTriggers.Upint))
            idleSince = now;
        if (grant.DroppedTraffic || !rule.Arms(ReportingTriggers.Droth))
            RestartDropCount();
        if (!rule.Arms(ReportingTriggers.Start | ReportingTriggers.Stopt))
            Applications.Rearm();
    }

    public void Seen(long at)
    {
        Applications.Seen(at);
        idleSince = idleSince == Nanos.Never ? at : Math.Max(idleSince, at);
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
        UsageReportTrigger due = Applications.Expire(rule, now);
        if (now >= InactivityDue(rule))
            (idleSince, due) = (Nanos.Never, due | UsageReportTrigger.Upint);
        return due;
    }

    public void RestartDropCount() => droppedPackets = droppedOctets = 0;

    public void Code(Coder c)
    {
        (idleSince, droppedPackets, droppedOctets) = (c.Instant(idleSince), c.Number(droppedPackets), c.Number(droppedOctets));
        Applications.Code(c);
    }

    private long InactivityDue(Urr rule) =>
        rule.Arms(ReportingTriggers.Upint) && rule.UserPlaneInactivityTimer != 0
            ? Nanos.After(idleSince, rule.UserPlaneInactivityTimer * Nanos.Second)
            : Nanos.Never;
}
