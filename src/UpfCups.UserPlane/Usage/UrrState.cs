using UpfCups.UserPlane.Packing;
using UpfCups.UserPlane.Rules;

namespace UpfCups.UserPlane.Usage;

/// <summary>
/// The state of one URR, and the rules of clause 5.2.2 that change it. It is given counts and the time,
/// and gives reports, the room left before its next limit, and a deadline.
/// </summary>
internal sealed class UrrState
{
    /// <summary>More events would not fit a message, so this many force a report.</summary>
    private const int MaxUnreportedEvents = 900;

    /// <summary>This many charging keys with overlaps force a report, for the same reason.</summary>
    private const int MaxUnreportedOverlaps = 900;

    private const UsageReportTrigger WithoutUsage = UsageReportTrigger.Start | UsageReportTrigger.Droth;

    private UsageCounts counts;
    private Limits limits;
    private ReportingState reporting;
    private Envelope envelope;
    private QuotaTimers quotaTimers = new();
    private TrafficWatch? watch;
    private Tariffs? tariffs;
    private KnownFlows? flows;
    private long periodDue = Nanos.Never;
    private int unreportedEvents;
    private int unreportedOverlaps;
    private bool detached;
    private bool overdrawn;

    /// <summary>Sessions may share the rule, so its threshold and quota values must not be read from here.</summary>
    public Urr Rule { get; private set; } = null!;

    /// <summary>Set if this URR is a credit pool.</summary>
    public CreditPool? Pool { get; private set; }

    /// <summary>The pools that this URR is a member of.</summary>
    public PoolShare[] Shares { get; set; } = [];

    public UsageReportTrigger Due => reporting.Due;

    /// <summary>Spent quotas block every PDR of this URR, so its time stands still (clause 5.2.2.2.1, note 11).</summary>
    public bool Halted { get; set; }

    public bool HasPdr { get; private set; }

    public bool IsActive => reporting.IsActive;

    public bool IsExhausted => limits.Expired || (limits.Spent & Rule.Method) != 0;

    /// <summary>This URR or one of its pools has no quota left.</summary>
    public bool IsBlocked
    {
        get
        {
            bool blocked = IsExhausted;
            foreach (PoolShare share in Shares)
                blocked |= share.Pool.IsExhausted;
            return blocked;
        }
    }

    public long NextTariffChange => tariffs?.NextChange ?? Nanos.Never;

    /// <summary>The usage since the last report, including any before a Monitoring Time.</summary>
    public Amounts Unreported => limits.Unreported(counts.Used);

    public uint NextSeqn => reporting.NextSeqn;

    public bool IsCounting => IsActive && !IsBlocked;

    /// <summary>A report would hold some usage, if only that measured before QoS enforcement.</summary>
    public bool HasUsage => counts.HasUsage || (tariffs?.Before.Exists(part => part.UsageCounts.HasUsage) ?? false);

    public bool TimeIsRunning => envelope.IsOpen && IsCounting && !Halted && Rule.Measures(MeasurementMethod.Durat);

    /// <summary>The next packet changes more than the counts, so it must not take the fast path.</summary>
    public bool AwaitsPacket =>
        IsBlocked
        || (watch?.AwaitsPacket(Rule, IsActive) ?? false)
        || (IsActive && (!counts.HasPackets || Rule.Measures(MeasurementMethod.Event) || (UsesEnvelope && !envelope.IsOpen)));

    /// <summary>For a pool: its inactivity timer must see a member's next packet on the slow path.</summary>
    public bool AwaitsMemberPacket => watch?.AwaitsPacket(Rule, measuring: false) ?? false;

    private bool HasCounted => counts.HasCounted || (tariffs?.Before.Exists(part => part.UsageCounts.HasCounted) ?? false);

    private bool UsesEnvelope => Pool is null && (Rule.Measures(MeasurementMethod.Durat) || Rule.Arms(ReportingTriggers.Envcl));

    /// <summary>Begins a URR that a request has created.</summary>
    public UrrState Start(Urr rule, in ProvisionedLimits given, UsageTimes times, long now)
    {
        Clear(rule).counts = new UsageCounts(now);
        Update(rule, UrrGrant.Everything, given, times, now);
        return this;
    }

    /// <summary>Blanks the object for <see cref="Code"/> to fill. Objects are reused for one session after another.</summary>
    public UrrState Clear(Urr rule)
    {
        (Rule, counts, limits, reporting, envelope, quotaTimers) = (rule, default, default, default, default, new QuotaTimers());
        (watch, tariffs, flows, Pool, Shares, periodDue) = (null, null, null, null, [], Nanos.Never);
        (unreportedEvents, unreportedOverlaps, detached, overdrawn, Halted, HasPdr) = (0, 0, false, false, false, false);
        return this;
    }

    public void Update(Urr rule, UrrGrant grant, in ProvisionedLimits given, UsageTimes times, long now)
    {
        watch = rule.Arms(TrafficWatch.Triggers) ? watch ?? new TrafficWatch(times.StopTime, now) : null;
        watch?.Update(Rule, rule, grant, now);
        MeasurementMethod withdrawn = Rule.Quota.Kinds & ~rule.Quota.Kinds;
        bool resumes = (Rule.Information & ~rule.Information & MeasurementInformation.Inam) != 0;
        Rule = rule;
        Pool = rule.IsCreditPool ? Pool ?? new CreditPool() : null;
        if (rule.MonitoringTime is not null || rule.AdditionalMonitoringTimes.Length > 0)
            tariffs ??= new Tariffs();
        tariffs?.Schedule(rule, now);
        limits.GrantThreshold(given.Threshold, grant.Thresholds);
        limits.GrantQuota(given.Quota, grant.Quotas | withdrawn);

        if (grant.Quotas != 0)
            RestartQuotaTimers(now);
        if (grant.HoldingTime)
            quotaTimers.StartHolding(rule, now);
        if (grant.ValidityTime)
            quotaTimers.StartValidity(rule, now);
        if ((grant.HoldingTime || grant.ValidityTime) && !limits.HasQuota(rule))
            limits.Expired = false;
        if (!rule.Arms(ReportingTriggers.Perio) || rule.MeasurementPeriod == 0)
            periodDue = Nanos.Never;
        else if (grant.Period || periodDue == Nanos.Never)
            periodDue = now + (rule.MeasurementPeriod * Nanos.Second);
        if (grant.NumberOfReports)
            reporting.Refill(rule);

        if (!UsesEnvelope)
            envelope = default;
        envelope.Recompute(rule);
        if (grant.Information || resumes)
            ApplyInformation(now);
    }

    public void SetPaused(bool pause) => reporting.SetPaused(pause, Rule);

    /// <summary>The URR has lost its last PDR, and returns to its provisioned state (clause 5.2.2.3.1, note 5).</summary>
    public void Detach(long now)
    {
        (counts, envelope, quotaTimers, flows) = (new UsageCounts(now), default, new QuotaTimers(), null);
        limits.Restore();
        watch?.Applications.Rearm();
        watch?.RestartDropCount();
        (HasPdr, detached) = (false, true);
    }

    /// <summary>A PDR names the URR. If the URR had lost its last PDR, its timers start anew.</summary>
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
        if (Has(MeasurementInformation.Mbqe) && Rule.Measures(MeasurementMethod.Volum))
        {
            counts.OfferedOctets.Add(uplink, octets);
            counts.OfferedPackets.Add(uplink, packets);
        }

        foreach (PoolShare share in Shares)
            share.Pool.Observe(uplink, 0, 0, at);
    }

    /// <summary>Sets the applications of the URR's PDRs, each of which starts and stops by itself.</summary>
    public void Watch(IEnumerable<string?> applications) => watch?.Applications.Follow(applications);

    public void DetectStart(string? applicationId, in Flow flow, long now) =>
        Raise(IsActive ? watch?.Applications.Detect(Rule, applicationId, flow, now) ?? 0 : 0);

    /// <summary>A report without usage, which its caller sends. Null if the URR is not active.</summary>
    public UsageReport? Announce(UsageReportTrigger trigger) => IsActive ? new(Rule.Id, reporting.NextSeqn++, trigger) : null;

    /// <summary>The application can no longer be detected (clause 6.2.5.3).</summary>
    public void StopApplication(string applicationId) => Raise(watch?.Applications.Stop(Rule, applicationId) ?? 0);

    /// <summary>True if this reaches the Dropped DL Traffic Threshold.</summary>
    public bool CountDropped(int octets)
    {
        Raise(IsActive ? watch?.Dropped(Rule, octets) ?? 0 : 0);
        return (Due & UsageReportTrigger.Droth) != 0;
    }

    /// <summary>Notes whether a packet, at this weight, would cross the volume quota.</summary>
    public void Offer(bool uplink, int octets, decimal weight)
    {
        overdrawn = IsActive && Rule.Measures(MeasurementMethod.Volum)
            && (Exceeds(Amounts.Total) || Exceeds(Amounts.Direction(uplink)));

        bool Exceeds(int dimension)
        {
            long room = limits.QuotaLeft(dimension, counts.Used);
            return room != Amounts.Unlimited && (Pool?.Exceeds(dimension, room, octets, weight) ?? octets > room);
        }
    }

    /// <summary>A quota that a packet would have crossed is spent, for smaller packets too.</summary>
    public void SpendIfOverdrawn()
    {
        if (overdrawn)
            Raise(limits.Exhaust(MeasurementMethod.Volum, Rule, HasCounted));
        overdrawn = false;
        foreach (PoolShare share in Shares)
            share.Pool.SpendIfOverdrawn();
    }

    /// <summary>Packets were forwarded. The last left at <paramref name="at"/>.</summary>
    public void Count(bool uplink, long octets, long packets, long at)
    {
        if (!IsActive)
            return;
        counts.FirstPacket = counts.HasPackets ? counts.FirstPacket : at;
        counts.LastPacket = Math.Max(counts.LastPacket, at);
        if (UsesEnvelope)
            envelope.Traffic(Rule, at);
        if (Rule.Measures(MeasurementMethod.Volum))
        {
            counts.Packets.Add(uplink, packets);
            Use(Amounts.Total, octets);
            Use(Amounts.Direction(uplink), octets);
        }
    }

    /// <summary>Notes that some counted octets were marked by the other charging point.</summary>
    public void CountOverlap(uint key, bool uplink, long octets)
    {
        if (!IsActive || Rule.Marked is not { Packets: MarkedPackets.Charge } || !Rule.Measures(MeasurementMethod.Volum))
            return;
        if (!(counts.Overlaps ??= []).TryGetValue(key, out TwoWay overlap) && ++unreportedOverlaps >= MaxUnreportedOverlaps)
            Raise(UsageReportTrigger.Immer);
        overlap.Add(uplink, octets);
        counts.Overlaps[key] = overlap;
    }

    public void CountEvent(in Flow flow, long now)
    {
        if (!Rule.Measures(MeasurementMethod.Event) || !(flows ??= new KnownFlows()).Begins(flow, now))
            return;
        (counts.EventTimes ??= []).Add(now);
        Use(Amounts.Events, 1);
        if (++unreportedEvents >= MaxUnreportedEvents)
            Raise(UsageReportTrigger.Eveth);
    }

    /// <summary>Time has passed, with no change of state on the way.</summary>
    public void Elapse(long from, long to)
    {
        // After a crash, the packet that opened the envelope may be later than the state that was saved.
        if (TimeIsRunning)
            Use(Amounts.Time, Math.Max(0, to - Math.Max(from, envelope.Opened)));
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
        if (now >= tariffs?.NextChange)
            ChangeTariff(tariffs, now, times);
        if (now >= tariffs?.ReportDue)
            Raise(UsageReportTrigger.Monit);
        watch?.Applications.KeepOwed(Due);
    }

    public void Raise(UsageReportTrigger triggers) => reporting.Raise(triggers);

    /// <summary>Generates what is <see cref="Due"/>: one report, or several where a tariff change or MBQE splits it.</summary>
    public void Report(long now, uint? queryReference, List<UsageReport> reports)
    {
        UsageReportTrigger due = reporting.Take(Rule);
        var report = new UsageReport(Rule.Id, 0, due) { QueryUrrReference = queryReference };
        if (watch is not null)
            report = watch.Applications.Describe(report, Rule, ref reporting.NextSeqn, reports);
        due = report.Trigger;
        if ((due & ~WithoutUsage) == 0)
        {
            report = report with { UrSeqn = reporting.NextSeqn++ };
            reports.Add(due == UsageReportTrigger.Start ? report : report with { StartTime = counts.Start, EndTime = now });
            return;
        }

        report = tariffs?.EmitBefore(report, Rule, ref reporting.NextSeqn, reports) ?? report;
        UsageCounts closed = counts.Close(now);
        closed.Emit(report, Rule, now, ref reporting.NextSeqn, reports);
        limits.Reported(closed.Used, due, Rule);
        unreportedEvents = unreportedOverlaps = 0;
    }

    /// <summary>How much more may be counted in one dimension before something happens.</summary>
    public long Room(int dimension) => IsActive ? limits.Room(dimension, counts.Used, Rule) : Amounts.Unlimited;

    /// <summary>Unlimited in a dimension that has no quota.</summary>
    public long QuotaLeft(int dimension) =>
        Rule.Measures(Amounts.KindOf(dimension)) ? limits.QuotaLeft(dimension, counts.Used) : Amounts.Unlimited;

    /// <summary>When the URR next needs <see cref="Evaluate"/>, if no packet comes.</summary>
    public long Deadline(long now)
    {
        long untilTimeLimit = TimeIsRunning ? Room(Amounts.Time)
            : Pool is { TimeRate: > 0 } ? Pool.UsageToFill(Amounts.Time, Room(Amounts.Time), Pool.TimeRate)
            : Nanos.Never;
        long deadline = Math.Min(Nanos.After(now, Math.Max(1, untilTimeLimit)), Math.Min(periodDue, envelope.End));
        return Math.Min(Math.Min(deadline, quotaTimers.Deadline),
            Math.Min(watch?.Deadline(Rule) ?? Nanos.Never, tariffs?.Deadline ?? Nanos.Never));
    }

    /// <summary>Codes the state that does not follow from the rule or the session's PDRs.</summary>
    public void Code(Coder c, UsageTimes times)
    {
        counts.Code(c);
        limits.Code(c);
        reporting.Code(c);
        envelope.Code(c);
        quotaTimers.Code(c);
        (periodDue, detached, Halted, HasPdr) = (c.Instant(periodDue), c.Flag(detached), c.Flag(Halted), c.Flag(HasPdr));
        (unreportedEvents, unreportedOverlaps) = (c.Number(unreportedEvents), c.Number(unreportedOverlaps));
        if (c.Flag(watch is not null))
            (watch ??= new TrafficWatch(times.StopTime, 0)).Code(c);
        if (c.Flag(tariffs is not null))
            (tariffs ??= new Tariffs()).Code(c);
        if (c.Flag(flows is not null))
            (flows ??= new KnownFlows()).Code(c);
        if (Rule.IsCreditPool)
            (Pool ??= new CreditPool()).Code(c);
    }

    private void Use(int dimension, long amount)
    {
        counts.Used[dimension] += amount;
        foreach ((UrrState pool, decimal weight) in Shares)
        {
            if (pool.IsActive && pool.Rule.Measures(Amounts.KindOf(dimension)))
                pool.counts.Used[dimension] += pool.Pool!.Add(dimension, amount, weight);
        }
    }

    private bool Has(MeasurementInformation flag) => (Rule.Information & flag) != 0;

    private void CheckLimits()
    {
        Raise(IsActive ? limits.CheckThresholds(counts.Used, Rule) : 0);
        if (limits.ReachedQuotas(counts.Used, Rule, IsActive) is not 0 and MeasurementMethod quotas)
            Raise(limits.Exhaust(quotas, Rule, HasCounted));
    }

    private void RestartQuotaTimers(long now)
    {
        limits.Expired = false;
        quotaTimers.StartHolding(Rule, now);
        quotaTimers.StartValidity(Rule, now);
    }

    private void DiscardQuota(UsageReportTrigger timers)
    {
        limits.Expire();
        if (timers.HasFlag(UsageReportTrigger.Quhti))
            watch?.Applications.Rearm();
        reporting.RaiseExpiry(timers, Rule);
    }

    private void ChangeTariff(Tariffs split, long now, UsageTimes times)
    {
        UsageCounts before = counts.Close(now);
        split.Keep(before, now, times.TariffReportDelay);
        limits.Split(before.Used);
        while (split.TakeDue(now) is { } change)
        {
            limits.GrantSubsequent(change);
            if (change.Quota.Kinds != 0)
                RestartQuotaTimers(now);
        }

        CheckLimits();
    }

    private void ApplyInformation(long now)
    {
        // With ASPOC, INAM counts only together with CIAM (clause 8.2.68).
        if (!Has(MeasurementInformation.Aspoc) || Has(MeasurementInformation.Ciam))
            SetPaused(Has(MeasurementInformation.Inam));
        StartTimeIfImmediate(now);
    }

    private void StartTimeIfImmediate(long now)
    {
        if (Has(MeasurementInformation.Istm) && UsesEnvelope && !envelope.IsOpen)
            envelope.Traffic(Rule, now);
    }
}
