using UpfCups.UserPlane.Detection;
using UpfCups.UserPlane.Rules;

namespace UpfCups.UserPlane.Usage;

/// <summary>What all URRs of a session have in common.</summary>
/// <param name="StopTime">The stop timer of a URR that has no Inactivity Detection Time.</param>
/// <param name="TariffReportDelay">How long a split at a Monitoring Time waits for another report.</param>
internal readonly record struct UsageTimes(long StopTime, long TariffReportDelay);

/// <summary>The state of one URR, and the rules of clause 5.2.2 that change it. This is the slow path: it is plain on purpose.</summary>
internal sealed class Measurement
{
    /// <summary>More would not fit a message, so this many force a report.</summary>
    private const int MaxUnreportedEvents = 900;

    private const UsageReportTrigger WithoutUsage = UsageReportTrigger.Start | UsageReportTrigger.Droth;

    /// <summary>What no Reporting Trigger arms, and so no Number of Reports limits.</summary>
    private const UsageReportTrigger Unconditional =
        UsageReportTrigger.Immer | UsageReportTrigger.Termr | UsageReportTrigger.Tebur | UsageReportTrigger.Monit;

    /// <summary>What a paused URR still sends (clause 5.2.2.3.1).</summary>
    private const UsageReportTrigger WhilePaused = Unconditional | UsageReportTrigger.Quhti | UsageReportTrigger.Quvti
        | UsageReportTrigger.Perio | UsageReportTrigger.Liusa | UsageReportTrigger.Upint;

    private Tally tally;
    private Limits limits;
    private Envelope envelope;
    private QuotaTimers quotaTimers = new();
    private TrafficWatch? watch;
    private Tariffs? tariffs;
    private KnownFlows? flows;
    private long periodDue = Nanos.Never;
    private uint nextSeqn;
    private int reportsLeft;
    private int unreportedEvents;
    private bool paused;
    private bool expired;
    private bool detached;
    private bool overdrawn;
    private bool thresholdReached;

    public Measurement(Urr rule, UsageTimes times, long now)
    {
        Rule = rule;
        tally = new Tally(now);
        Update(rule, UrrGrant.Everything, times, now);
    }

    public Urr Rule { get; private set; }

    /// <summary>Set if this URR is a credit pool.</summary>
    public CreditPool? Pool { get; private set; }

    /// <summary>The pools that this URR is a member of.</summary>
    public PoolShare[] Shares { get; set; } = [];

    /// <summary>The triggers of the report that the current round owes.</summary>
    public UsageReportTrigger Due { get; private set; }

    /// <summary>Every PDR of this URR is blocked by some URR's quota, so its time stands still (clause 5.2.2.2.1, note 11).</summary>
    public bool Halted { get; set; }

    public bool HasPdr { get; private set; }

    public bool IsActive => !paused && reportsLeft > 0;

    public bool IsExhausted => expired || (limits.Spent & Rule.Method) != 0;

    public bool IsBlocked => Blocker is not null;

    /// <summary>This URR or one of its pools, whichever has no quota left.</summary>
    public Measurement? Blocker
    {
        get
        {
            foreach (PoolShare share in Shares)
            {
                if (!IsExhausted && share.Pool.IsExhausted)
                    return share.Pool;
            }

            return IsExhausted ? this : null;
        }
    }

    public bool IsCounting => IsActive && !IsBlocked;

    public bool HasUsage => tally.HasUsage || (tariffs?.Before.Exists(part => part.Tally.HasUsage) ?? false);

    public bool TimeIsRunning => envelope.IsOpen && IsCounting && !Halted && Rule.Measures(MeasurementMethod.Durat) && Pool is null;

    /// <summary>The next packet changes more than the counts, so it must not take the fast path.</summary>
    public bool AwaitsPacket => IsBlocked || (watch?.AwaitsPacket(Rule, IsActive) ?? false)
        || (IsActive && (!tally.HasPackets || Rule.Measures(MeasurementMethod.Event) || (UsesEnvelope && !envelope.IsOpen)));

    private bool UsesEnvelope => Pool is null && (Rule.Measures(MeasurementMethod.Durat) || Rule.Arms(ReportingTriggers.Envcl));

    public void Update(Urr rule, UrrGrant grant, UsageTimes times, long now)
    {
        Rule = rule;
        Pool = rule.IsCreditPool ? Pool ?? new CreditPool() : null;
        watch = rule.Arms(TrafficWatch.Triggers) ? watch ?? new TrafficWatch(times.StopTime, now) : null;
        if (rule.MonitoringTime is not null || rule.AdditionalMonitoringTimes.Length > 0)
            tariffs ??= new Tariffs();
        tariffs?.Schedule(rule, now);
        limits.GrantThreshold(rule.Threshold, grant.Thresholds);
        GrantQuota(rule.Quota, grant.Quotas, now);

        if (grant.HoldingTime)
            quotaTimers.StartHolding(rule, now);
        if (grant.ValidityTime)
            quotaTimers.StartValidity(rule, now);
        if ((grant.HoldingTime || grant.ValidityTime) && (limits.Quota.LimitedKinds() & rule.Method) == 0)
            expired = false;
        if (!rule.Arms(ReportingTriggers.Perio) || rule.MeasurementPeriod == 0)
            periodDue = Nanos.Never;
        else if (grant.Period || periodDue == Nanos.Never)
            periodDue = now + (rule.MeasurementPeriod * Nanos.Second);
        if (grant.InactivityTimer)
            watch?.RestartInactivity(now);
        if (grant.DroppedTraffic)
            watch?.RestartDropCount();
        if (grant.NumberOfReports)
            RefillReports();

        if (!UsesEnvelope)
            envelope = default;
        envelope.Recompute(rule);
        if (grant.Information)
            ApplyInformation(now);
    }

    public void SetPaused(bool pause)
    {
        if (!pause && !IsActive)
            RefillReports();
        paused = pause;
    }

    /// <summary>Its last PDR is gone: it waits as it was provisioned (clause 5.2.2.3.1, note 5).</summary>
    public void Detach(long now)
    {
        (tally, envelope, quotaTimers, flows, expired) = (new Tally(now), default, new QuotaTimers(), null, false);
        limits.ReapplyThresholds();
        limits.GrantQuota(Rule.Quota, UrrGrant.Everything.Quotas);
        watch?.Rearm();
        (HasPdr, detached) = (false, true);
    }

    /// <summary>A PDR names it. If it had lost its last one, its timers start anew.</summary>
    public void Attach(long now)
    {
        HasPdr = true;
        if (!detached)
            return;
        detached = false;
        quotaTimers.StartHolding(Rule, now);
        quotaTimers.StartValidity(Rule, now);
        StartTimeIfImmediate(now);
    }

    /// <summary>Packets matched one of its PDRs, whatever becomes of them. The last came at <paramref name="at"/>.</summary>
    public void Observe(bool uplink, long octets, long packets, long at)
    {
        watch?.Seen(at);
        if (!IsActive)
            return;
        quotaTimers.Traffic(Rule, at);
        if (Rule.Information.HasFlag(MeasurementInformation.Mbqe))
        {
            tally.OfferedOctets.Add(uplink, octets);
            tally.OfferedPackets.Add(uplink, packets);
        }

        foreach (PoolShare share in Shares)
            share.Pool.Observe(uplink, 0, 0, at);
    }

    public void DetectStart(string? applicationId, in Flow flow) => Raise(IsActive ? watch?.Detect(Rule, applicationId, flow) ?? 0 : 0);

    /// <summary>True if this reaches the Dropped DL Traffic Threshold.</summary>
    public bool CountDropped(int octets)
    {
        Raise(IsActive ? watch?.Dropped(Rule, octets) ?? 0 : 0);
        return Due.HasFlag(UsageReportTrigger.Droth);
    }

    /// <summary>Notes whether a packet, at this weight, would cross the volume quota.</summary>
    public void Offer(bool uplink, int octets, decimal weight)
    {
        overdrawn = IsActive && Rule.Measures(MeasurementMethod.Volum) && (Exceeds(Amounts.Total) || Exceeds(Amounts.Direction(uplink)));

        bool Exceeds(int dimension)
        {
            long room = limits.Quota[dimension] - tally.Used[dimension];
            return limits.Quota[dimension] != Amounts.Unlimited && (Pool?.Exceeds(dimension, room, octets, weight) ?? octets > room);
        }
    }

    /// <summary>A quota that a packet would have crossed is spent, for smaller packets too.</summary>
    public void SpendIfOverdrawn()
    {
        if (overdrawn)
            Raise(limits.Exhaust(MeasurementMethod.Volum, Rule, HasUsage));
        overdrawn = false;
        foreach (PoolShare share in Shares)
            share.Pool.SpendIfOverdrawn();
    }

    /// <summary>Packets were forwarded. The last left at <paramref name="at"/>.</summary>
    public void Count(bool uplink, long octets, long packets, long at)
    {
        if (!IsActive)
            return;
        tally.FirstPacket = tally.HasPackets ? tally.FirstPacket : at;
        tally.LastPacket = Math.Max(tally.LastPacket, at);
        if (UsesEnvelope)
            envelope.Traffic(Rule, at);
        if (Rule.Measures(MeasurementMethod.Volum))
        {
            tally.Packets.Add(uplink, packets);
            Use(Amounts.Total, octets);
            Use(Amounts.Direction(uplink), octets);
        }
    }

    public void CountEvent(in Flow flow, long now)
    {
        if (!Rule.Measures(MeasurementMethod.Event) || !(flows ??= new KnownFlows()).Begins(flow, now))
            return;
        (tally.EventTimes ??= []).Add(now);
        Use(Amounts.Events, 1);
        if (++unreportedEvents >= MaxUnreportedEvents)
            Raise(UsageReportTrigger.Eveth);
    }

    /// <summary>Time has passed, with no change of state on the way.</summary>
    public void Elapse(long duration)
    {
        if (TimeIsRunning)
            Use(Amounts.Time, duration);
    }

    /// <summary>Finds what is due now.</summary>
    public void Evaluate(long now, UsageTimes times)
    {
        if (now >= periodDue)
        {
            periodDue += Rule.MeasurementPeriod * Nanos.Second;
            Raise(UsageReportTrigger.Perio);
        }

        if (envelope.Expire(now) && Rule.Arms(ReportingTriggers.Envcl))
            Raise(UsageReportTrigger.Envcl);
        Raise(watch?.Expire(Rule, now) ?? 0);
        CheckLimits();
        if (quotaTimers.Expire(now) is not 0 and UsageReportTrigger timers)
            DiscardQuota(timers);
        if (tariffs?.TakeDue(now) is { } change)
            ChangeTariff(tariffs, change, now, times);
        if (now >= tariffs?.ReportDue)
            Raise(UsageReportTrigger.Monit);
    }

    public void Raise(UsageReportTrigger triggers) =>
        Due |= triggers & (reportsLeft == 0 ? Unconditional : paused ? WhilePaused : triggers);

    /// <summary>Generates what is <see cref="Due"/>: one report, or several where a tariff change or MBQE splits it.</summary>
    public void Report(long now, uint? queryReference, List<UsageReport> reports)
    {
        var report = new UsageReport(Rule.Id, 0, Due) { QueryUrrReference = queryReference, Application = watch?.Describe(Rule, Due) };
        if ((Due & ~Unconditional) != 0 && Rule.NumberOfReports != 0)
            reportsLeft--;
        Due = 0;
        if ((report.Trigger & ~WithoutUsage) == 0)
        {
            bool timed = report.Trigger != UsageReportTrigger.Start;
            reports.Add(report with { UrSeqn = nextSeqn++, StartTime = timed ? tally.Start : null, EndTime = timed ? now : null });
            return;
        }

        UsageInformation part = 0;
        foreach ((Tally before, long end) in tariffs?.Before ?? [])
        {
            Emit(before, end, report with { Trigger = report.Trigger | UsageReportTrigger.Monit }, UsageInformation.Bef, reports);
            part = UsageInformation.Aft;
        }

        tariffs?.Reported();
        Emit(CloseInterval(now), now, report, part, reports);
        if (thresholdReached)
            limits.ReapplyThresholds();
        (thresholdReached, unreportedEvents) = (false, 0);
    }

    /// <summary>How much more may be counted in one dimension before something happens.</summary>
    public long Room(int dimension) => IsActive ? limits.Room(dimension, tally.Used, Rule) : Amounts.Unlimited;

    /// <summary>When it next needs <see cref="Evaluate"/>, if no packet comes.</summary>
    public long Deadline(long now)
    {
        long untilTimeLimit = TimeIsRunning ? Room(Amounts.Time)
            : Pool is { TimeRate: > 0 } ? Pool.UsageToFill(Amounts.Time, Room(Amounts.Time), Pool.TimeRate)
            : Nanos.Never;
        long deadline = Math.Min(Nanos.After(now, Math.Max(1, untilTimeLimit)), Math.Min(periodDue, envelope.End));
        return Math.Min(Math.Min(deadline, quotaTimers.Deadline),
            Math.Min(watch?.Deadline(Rule) ?? Nanos.Never, tariffs?.Deadline ?? Nanos.Never));
    }

    private void Use(int dimension, long amount)
    {
        tally.Used[dimension] += amount;
        foreach ((Measurement pool, decimal weight) in Shares)
        {
            if (pool.IsActive && pool.Rule.Measures(Amounts.KindOf(dimension)))
                pool.tally.Used[dimension] += pool.Pool!.Add(dimension, amount, weight);
        }
    }

    /// <summary>An inactive URR heeds only a zero quota. Any other limit that it has reached fires when it resumes.</summary>
    private void CheckLimits()
    {
        Amounts used = IsActive ? tally.Used : default;
        MeasurementMethod thresholds = limits.Threshold.ReachedBy(used) & Limits.ArmedThresholds(Rule);
        thresholdReached |= thresholds != 0;
        Raise(Limits.ThresholdTriggers(thresholds));
        if ((limits.Quota.ReachedBy(used) & Rule.Method & ~limits.Spent) is not 0 and MeasurementMethod quotas)
            Raise(limits.Exhaust(quotas, Rule, HasUsage));
    }

    private void GrantQuota(Limit quota, MeasurementMethod kinds, long now)
    {
        if (kinds == 0)
            return;
        limits.GrantQuota(quota, kinds);
        expired = false;
        quotaTimers.StartHolding(Rule, now);
        quotaTimers.StartValidity(Rule, now);
    }

    /// <summary>Blocking in silence would strand the UE, so an active URR reports this whatever its trigger bits.</summary>
    private void DiscardQuota(UsageReportTrigger timers)
    {
        expired = true;
        limits.Spent |= limits.Quota.LimitedKinds();
        if (timers.HasFlag(UsageReportTrigger.Quhti))
            watch?.Rearm();
        UsageReportTrigger armed = (Rule.Arms(ReportingTriggers.Quhti) ? UsageReportTrigger.Quhti : 0)
            | (Rule.Arms(ReportingTriggers.Quvti) ? UsageReportTrigger.Quvti : 0);
        Raise(paused ? timers & armed : timers);
    }

    private void ChangeTariff(Tariffs split, TariffChange change, long now, UsageTimes times)
    {
        split.Keep(CloseInterval(now), now, times.TariffReportDelay);
        if (thresholdReached)
            limits.ReapplyThresholds();
        limits.GrantThreshold(change.Threshold, change.Threshold.Kinds);
        GrantQuota(change.Quota, change.Quota.Kinds, now);
        CheckLimits();
    }

    private void ApplyInformation(long now)
    {
        // With ASPOC, INAM counts only together with CIAM (clause 8.2.68).
        if ((Rule.Information & (MeasurementInformation.Aspoc | MeasurementInformation.Ciam)) != MeasurementInformation.Aspoc)
            SetPaused(Rule.Information.HasFlag(MeasurementInformation.Inam));
        StartTimeIfImmediate(now);
    }

    private void StartTimeIfImmediate(long now)
    {
        if (Rule.Information.HasFlag(MeasurementInformation.Istm) && UsesEnvelope && !envelope.IsOpen)
            envelope.Traffic(Rule, now);
    }

    private void RefillReports() => reportsLeft = Rule.NumberOfReports == 0 ? int.MaxValue : Rule.NumberOfReports;

    private Tally CloseInterval(long now)
    {
        Tally closed = tally.Close(now);
        limits.Deduct(closed.Used, Rule);
        return closed;
    }

    private void Emit(in Tally usage, long end, UsageReport template, UsageInformation part, List<UsageReport> reports)
    {
        UsageReport report = usage.Fill(template, Rule, end);
        bool twice = Rule.Information.HasFlag(MeasurementInformation.Mbqe) && report.Octets is not null && Pool is null;
        reports.Add(report with { UrSeqn = nextSeqn++, UsageInformation = twice ? part | UsageInformation.Uae : part });
        if (twice)
        {
            reports.Add(report with
            {
                UrSeqn = nextSeqn++,
                UsageInformation = part | UsageInformation.Ube,
                Octets = usage.OfferedOctets.ToCounts(),
                Packets = report.Packets is null ? null : usage.OfferedPackets.ToCounts(),
                Duration = null,
                EventTimeStamps = [],
            });
        }
    }
}
