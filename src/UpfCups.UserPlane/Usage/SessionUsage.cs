using UpfCups.UserPlane.Packing;
using UpfCups.UserPlane.Rules;

namespace UpfCups.UserPlane.Usage;

/// <summary>What all URRs of a session have in common.</summary>
/// <param name="StopTime">The stop timer of a URR that has no Inactivity Detection Time.</param>
/// <param name="TariffReportDelay">How long the usage before a Monitoring Time waits for another report.</param>
internal readonly record struct UsageTimes(long StopTime, long TariffReportDelay);

/// <summary>
/// A session's URRs together: their clock, their credit pools and their links. One object serves one session after another.
/// </summary>
internal sealed class SessionUsage
{
    private readonly Stack<UrrState> spare = [];
    private List<UrrState> earlier = [];
    private Dictionary<uint, UrrState>? byId;

    public UsageTimes Times { get; set; }

    /// <summary>The instant up to which time is counted.</summary>
    public long Settled { get; private set; }

    /// <summary>In the order of the session's rules.</summary>
    public List<UrrState> Urrs { get; private set; } = [];

    /// <summary>The next Monitoring Time, at which a Subsequent quota may unblock a URR.</summary>
    public long NextTariffChange
    {
        get
        {
            long next = Nanos.Never;
            foreach (UrrState urr in Urrs)
                next = Math.Min(next, urr.NextTariffChange);
            return next;
        }
    }

    public void Clear()
    {
        foreach (UrrState urr in Urrs)
            spare.Push(urr);
        Urrs.Clear();
        (Settled, Times, byId) = (0, default, null);
    }

    public UrrState? Find(uint id)
    {
        if (Urrs.Count > 8)
            return (byId ??= Urrs.ToDictionary(urr => urr.Rule.Id)).GetValueOrDefault(id);
        foreach (UrrState urr in Urrs)
        {
            if (urr.Rule.Id == id)
                return urr;
        }

        return null;
    }

    /// <summary>Lets time pass. No deadline may lie before the new time.</summary>
    public void Elapse(long now)
    {
        foreach (UrrState urr in Urrs)
            urr.Elapse(Settled, now);
        Settled = now;
    }

    /// <summary>A report for each URR that has a trigger due, or is linked to such a URR. Null if there is none.</summary>
    public List<UsageReport>? TakeDueReports(long now, uint? queryReference = null)
    {
        (bool isAnyDue, bool hasLinks) = (false, false);
        foreach (UrrState urr in Urrs)
        {
            urr.Evaluate(now, Times);
            isAnyDue |= urr.Due != 0;
            hasLinks |= urr.Rule.LinkedUrrIds.Length > 0;
        }

        if (!isAnyDue)
            return null;
        if (hasLinks)
            FollowLinks(static urr => urr.Due != 0, static urr => urr.Raise(UsageReportTrigger.Liusa));
        HashSet<UrrState>? queried = queryReference is null ? null : Queried();
        List<UsageReport> reports = new(Urrs.Count);
        foreach (UrrState urr in Urrs)
        {
            if (urr.Due != 0)
                urr.Report(now, queried?.Contains(urr) == true ? queryReference : null, reports);
        }

        return reports;
    }

    /// <summary>The next instant at which a report may fall due, if no packet comes.</summary>
    public long Deadline(long now)
    {
        foreach (UrrState urr in Urrs)
        {
            foreach (PoolShare share in urr.Shares.Length > 0 && urr.TimeIsRunning ? urr.Shares : [])
                share.Pool.Pool!.TimeRate += share.Weight;
        }

        long deadline = Nanos.Never;
        foreach (UrrState urr in Urrs)
        {
            deadline = Math.Min(deadline, urr.Deadline(now));
            urr.Pool?.TimeRate = 0;
        }

        return deadline;
    }

    /// <summary>Brings the URRs in line with new rules. Removed URRs must have given their last report.</summary>
    /// <param name="grants">For each URR, which of its parts the request carried. Null if the request created it.</param>
    public void Update(Urr[] rules, UrrGrant?[] grants, Parameters parameters, long now)
    {
        List<UrrState> urrs = earlier;
        urrs.Clear();
        for (int i = 0; i < rules.Length; i++)
        {
            var limits = new ProvisionedLimits(rules[i], parameters);
            urrs.Add(grants[i] is null ? NewUrr().Start(rules[i], limits, Times, now) : Find(rules[i].Id)!);
            if (grants[i] is { } grant)
                urrs[i].Update(rules[i], grant, limits, Times, now);
        }

        (earlier, Urrs, byId) = (Urrs, urrs, null);
        JoinPools();
    }

    /// <summary>Stops or resumes the URRs that have ASPOC (clause 5.30).</summary>
    public void PauseCharging(bool pause)
    {
        foreach (UrrState urr in Urrs)
        {
            if (urr.Rule.Information.HasFlag(MeasurementInformation.Aspoc))
                urr.SetPaused(pause);
        }
    }

    /// <summary>Call <see cref="Clear"/> before reading.</summary>
    public void Code(Coder c, Urr[] rules)
    {
        c.Epoch = Settled = c.Number(Settled);
        Times = new UsageTimes(c.Number(Times.StopTime), c.Number(Times.TariffReportDelay));
        for (int i = 0; i < rules.Length; i++)
        {
            if (c.IsReading)
                Urrs.Add(NewUrr().Clear(rules[i]));
            Urrs[i].Code(c, Times);
        }

        if (c.IsReading)
            JoinPools();
    }

    private UrrState NewUrr() => spare.TryPop(out UrrState? urr) ? urr : new UrrState();

    private void JoinPools()
    {
        foreach (UrrState urr in Urrs)
            urr.Shares = [];
        foreach (UrrState pool in Urrs)
        {
            if (pool.Pool is null)
                continue;
            pool.Pool.MemberCount = pool.Rule.AggregatedUrrs.Length;
            foreach (AggregatedUrr member in pool.Rule.AggregatedUrrs.DistinctBy(member => member.UrrId))
            {
                if (Find(member.UrrId) is { Pool: null } urr)
                    urr.Shares = [.. urr.Shares, new PoolShare(pool, member.Weight()!.Value)];
            }
        }
    }

    /// <summary>The URRs that a query named, and those that report because they are linked to them.</summary>
    private HashSet<UrrState> Queried()
    {
        HashSet<UrrState> queried = [.. Urrs.Where(urr => urr.Due.HasFlag(UsageReportTrigger.Immer))];
        FollowLinks(queried.Contains, urr => queried.UnionWith(urr.Due.HasFlag(UsageReportTrigger.Liusa) ? [urr] : []));
        return queried;
    }

    /// <summary>
    /// Calls <paramref name="visit"/> for each URR that is linked to a leading URR. If that makes the URR lead too, the URRs
    /// linked to it follow in turn (clause 5.2.2.4).
    /// </summary>
    private void FollowLinks(Func<UrrState, bool> leads, Action<UrrState> visit)
    {
        ILookup<uint, UrrState> followers = Urrs.Where(urr => urr.Rule.Arms(ReportingTriggers.Liusa))
            .SelectMany(urr => urr.Rule.LinkedUrrIds, (urr, leader) => (urr, leader))
            .Where(link => link.leader != link.urr.Rule.Id)
            .ToLookup(link => link.leader, link => link.urr);
        var leaders = new Queue<UrrState>(Urrs.Where(leads));
        while (leaders.TryDequeue(out UrrState? leader))
        {
            foreach (UrrState follower in followers[leader.Rule.Id])
            {
                bool led = leads(follower);
                visit(follower);
                if (!led && leads(follower))
                    leaders.Enqueue(follower);
            }
        }
    }
}
