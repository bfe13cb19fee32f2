using UpfCups.Charging.Policy;
using UpfCups.Charging.Records;

namespace UpfCups.Charging.Sessions;

/// <summary>
/// A monitoring key: usage that is watched against one limit for the whole session. What is taken back from its charging keys
/// does not count, so with two points the limit is reached only once both have been polled.
/// </summary>
/// <param name="stops">The limit is a quota, and not a threshold.</param>
/// <param name="covers">Whether it counts all that is charged to a key.</param>
internal abstract class MonitoringUrr(uint id, SessionContext session, long? limit, bool stops, MarkedPackets marked,
    Func<uint, bool> covers) : CpUrr(id)
{
    private readonly uint[] keys = [.. session.Plan.PayersAt(session.Point).Keys.Where(covers)];
    private long counted;

    /// <summary>What had been taken back when the UP function was given its limit.</summary>
    private long backWhenArmed;
    private bool isSpent;
    private bool needsUpdate;
    private int? poll;

    public bool IsReached { get; private set; } = limit == 0;

    protected SessionContext Session => session;

    protected long Used => counted - Back;

    protected long? Remaining => limit is { } most ? Math.Max(0, most - Used) : null;

    private long Back => keys.Sum(session.TakenBack.GetValueOrDefault);

    /// <summary>A packet that finds its quota spent waits for the poll.</summary>
    private bool Buffers => stops && keys.Length > 0 && session.Features.HasFlag(UpFunctionFeatures.Quoac);

    public override Ie[] Create(long now) =>
        [Ie.Group(IeType.CreateUrr, [IdIe, Method(MeasurementMethod.Volum), .. Arm(), session.Marked(marked)])];

    public override Ie[] Update(long now) => needsUpdate ? [Ie.Group(IeType.UpdateUrr, [IdIe, .. Arm()])] : [];

    public override void Count(UsageReport report, long now)
    {
        counted += UsageOf(report).Octets;
        isSpent |= report.Trigger.HasFlag(UsageReportTrigger.Volqu);
        if (!IsReached && (isSpent || Remaining == 0 || report.Trigger.HasFlag(UsageReportTrigger.Volth)))
            AwaitRefunds(now);
    }

    /// <summary>Acts on the usage, once both points have answered the poll for refunds.</summary>
    public void Review(long now)
    {
        if (poll is { } number && session.Account.HasPolled(number))
            Conclude(now);
    }

    protected void AwaitRefunds(long now)
    {
        if (keys.Length == 0)
            Conclude(now);
        else
            poll = session.Account.Poll();
    }

    /// <summary><see cref="Used"/> is up to date.</summary>
    protected virtual void Conclude(long now)
    {
        poll = null;
        if (IsReached)
            return;
        IsReached = Remaining == 0 || (isSpent && Back == backWhenArmed);
        needsUpdate = limit is not null && (!IsReached || !stops || Buffers);
        if (IsReached)
            Reached(now);
    }

    protected abstract void Reached(long now);

    /// <summary>A threshold that has been reached would fire again and again.</summary>
    private Ie[] Arm()
    {
        (needsUpdate, isSpent, backWhenArmed) = (false, false, Back);
        long left = IsReached && keys.Length > 0 ? 0 : Remaining ?? 0;
        Ie action = Buffers ? Ie.Number(IeType.FarId, IsReached ? SessionContext.DropFar : SessionContext.BufferFar) : default;
        return stops ? [GrantIes.Triggers(ReportingTriggers.Volqu), GrantIes.Octets(IeType.VolumeQuota, left), action]
            : left > 0 ? [GrantIes.Triggers(ReportingTriggers.Volth), GrantIes.Octets(IeType.VolumeThreshold, left)]
            : [GrantIes.Triggers(0)];
    }
}

/// <summary>A subscriber's usage allowance. It has a QER too, if it throttles.</summary>
internal sealed class AllowanceUrr(uint id, SessionContext session, string key, Allowance allowance)
    : MonitoringUrr(id, session, allowance.Octets, allowance.Stops, MarkedPackets.Monitor,
        chargingKey => session.Plan.AllowanceOf(session.Point, chargingKey) == key)
{
    /// <summary>Above those of the rules.</summary>
    private const uint FirstQerId = 1 << 16;

    public override Ie[] References => Throttles ? [IdIe, QerId] : [IdIe];

    private bool Throttles => allowance.Throttle is not null;

    private Ie QerId => Ie.Number(IeType.QerId, FirstQerId + Id);

    private Ie Rate => IsReached && allowance.Throttle is { } rate ? rate.ToIe(IeType.Mbr) : default;

    public override Ie[] Create(long now) =>
        [.. base.Create(now), Throttles ? Ie.Group(IeType.CreateQer, QerId, default(GateStatus).ToIe(), Rate) : default];

    public override Ie[] Update(long now) => base.Update(now) is { Length: > 0 } ies
        ? [.. ies, Throttles && IsReached ? Ie.Group(IeType.UpdateQer, QerId, Rate) : default]
        : [];

    public override Ie[] Remove() => [.. base.Remove(), Throttles ? Ie.Group(IeType.RemoveQer, QerId) : default];

    protected override void Reached(long now) =>
        Session.Notify(now, NoticeKind.AllowanceUsed, $"the allowance {key} is used up, after {Used} bytes");
}

/// <summary>A sponsor's usage threshold (TS 23.203 clause 6.2.1.0). Each notice has the usage since the one before.</summary>
internal sealed class SponsorUrr(uint id, SessionContext session, Sponsor sponsor)
    : MonitoringUrr(id, session, sponsor.Threshold, stops: false, session.Policy.Marking?.MarkedPackets ?? default,
        key => session.Plan.PayersAt(session.Point)[key].Sponsor == sponsor.Identity)
{
    private long told;
    private NoticeKind? farewell;

    public bool IsRevoked => sponsor.RevokesAtThreshold && IsReached;

    public override void Removed(long now)
    {
        farewell = Session.IsEnding ? NoticeKind.SponsorSessionEnd : NoticeKind.SponsorRevoked;
        AwaitRefunds(now);
    }

    protected override void Conclude(long now)
    {
        base.Conclude(now);
        if (farewell is { } kind)
            Tell(now, kind, kind == NoticeKind.SponsorSessionEnd ? "the session has ended" : "its sponsorship has ended");
        farewell = null;
    }

    protected override void Reached(long now) => Tell(now, NoticeKind.SponsorThreshold, "its threshold is reached");

    private void Tell(long now, NoticeKind kind, string what)
    {
        string text = $"to {sponsor.Identity}: {what}, with {Used - told} {(told > 0 ? "more " : "")}bytes used";
        Session.Notify(new Notice(now, Session.Name, kind, text)
        {
            Sponsor = sponsor.Identity,
            Octets = Used - told,
            RemainingOctets = Remaining,
        });
        told = Used;
    }
}
