using UpfCups.Charging.Credit;
using UpfCups.Charging.Policy;
using UpfCups.Charging.Records;

namespace UpfCups.Charging.Sessions;

/// <summary>The URRs of one session: which each rule needs, and which the UP function has.</summary>
internal sealed class UrrSet(SessionContext session, Subscriber subscriber, RulePlan plan)
{
    /// <summary>Past this size of a request, further updates wait for the next.</summary>
    private const int MostUpdateOctets = 24_000;

    /// <summary>
    /// By the identity, pool or monitoring key that each serves. A URR's ID is its index plus one, so it has the same ID when it
    /// is created again.
    /// </summary>
    private readonly OrderedDictionary<object, CpUrr> known = [];
    private readonly List<CpUrr> leaving = [];
    private List<CpUrr> present = [];

    public RefundPoll Poll { get; } = new();

    public long NextChange => present.Select(urr => urr.NextChange).Append(Nanos.Never).Min();

    public bool LacksReports => known.Values.Any(urr => urr.Gaps.Missing > 0);

    public bool IsRevoked(PccRule rule) => rule.Sponsor is { } sponsor
        && known.GetValueOrDefault(session.Policy.Sponsors[sponsor]) is SponsorUrr { IsRevoked: true };

    public uint? ChargingKeyOf(uint id) => known.Values.OfType<ChargingUrr>().FirstOrDefault(urr => urr.Id == id)?.ChargingKey;

    public IEnumerable<CpUrr> Of(PccRule rule)
    {
        if (IdentityOf(rule) is { } identity)
        {
            PoolUrr? pool = identity.IsOnline && session.Policy.TariffOf(identity.ChargingKey).Pool is { } shared
                ? Get(shared, id => new PoolUrr(id, session, shared))
                : null;
            ChargingUrr urr = Get(identity, id => new ChargingUrr(id, session, identity, MeasuresOf(identity), pool));
            yield return urr;
            if (pool is not null)
                yield return pool;
        }

        if (rule.MonitoringKey is { } key && subscriber.Allowances.TryGetValue(key, out Allowance? allowance))
            yield return Get(key, id => new AllowanceUrr(id, session, key, allowance));
        if (rule.Sponsor is not null && session.Policy.Sponsors[rule.Sponsor] is { } sponsor)
            yield return Get(sponsor, id => new SponsorUrr(id, session, sponsor));
        if (rule is { ReportsApplication: true, Application: { } application })
            yield return Get((typeof(ApplicationUrr), application), id => new ApplicationUrr(id, session, application));
    }

    /// <summary>The IEs that bring the UP function to the URRs and grants that these rules need.</summary>
    public List<Ie> Changes(IEnumerable<PccRule> active, long now)
    {
        IEnumerable<CpUrr> refunds = session.OtherPayers.Values.Select(ChargingIdentity.Of).Select(payer =>
            Get((typeof(RefundUrr), payer), id => new RefundUrr(id, session, payer)));
        List<CpUrr> needed = [.. refunds, .. active.SelectMany(Of).Distinct()];
        foreach (PoolUrr pool in needed.OfType<PoolUrr>())
        {
            pool.Members.Clear();
            pool.Members.AddRange(needed.OfType<ChargingUrr>().Where(member => member.Pool == pool));
        }

        // One URR may ask another for its credit back, so those that have not had a turn since get a second one.
        leaving.AddRange(present.Except(needed));
        List<Ie> ies = [.. leaving.SelectMany(urr => urr.Remove())];
        int size = ies.Sum(ie => ie.Size);
        List<CpUrr> unchanged = [.. needed.Intersect(present).Where(urr => !Updates(urr))];
        unchanged.ForEach(urr => Updates(urr));
        foreach (CpUrr urr in needed.Except(present))
        {
            urr.Gaps.Restart();
            ies.AddRange(urr.Create(now));
        }

        ies.AddRange(PollRefunds(needed.Intersect(present), ies.Count > 0));
        present = needed;
        return ies;

        bool Updates(CpUrr urr)
        {
            Ie[] update = size < MostUpdateOctets ? urr.Update(now) : [];
            ies.AddRange(update);
            size += update.Sum(ie => ie.Size);
            return update.Length > 0;
        }
    }

    /// <summary>Also those that have left, as a sponsor's last notice waits for the refunds.</summary>
    public void Review(long now)
    {
        foreach (MonitoringUrr urr in known.Values.OfType<MonitoringUrr>())
            urr.Review(now);
    }

    public void Hear(IReadOnlyList<UsageReport> reports, long now)
    {
        foreach (UsageReport report in reports)
        {
            CpUrr? urr = Find(report);
            urr?.Gaps.Hear(report.UrSeqn);
            urr?.Count(report, now);
        }

        foreach (UsageReport report in reports)
            Find(report)?.React(report.Trigger, now);
    }

    public void Confirm(long now)
    {
        Poll.Answered = Poll.Sent;
        present.ForEach(urr => urr.Confirm(now));
        leaving.ForEach(urr => urr.Removed(now));
        leaving.Clear();
    }

    /// <summary>The UP function no longer has the session.</summary>
    public void Clear(long now)
    {
        leaving.AddRange(present);
        present = [];
        Confirm(now);
        Poll.Answered = int.MaxValue;
    }

    /// <summary>A poll with nothing to ask is answered at once, unless a request goes out that may bring a last report.</summary>
    private Ie[] PollRefunds(IEnumerable<CpUrr> staying, bool hasRequest)
    {
        if (session.Policy.Marking is null || Poll.Sent == session.Account.LatestPoll)
            return [];
        Poll.Sent = session.Account.LatestPoll;
        Ie[] queries = [.. staying.Where(urr => urr.MayRefund).Select(urr => urr.Query)];
        if (queries.Length == 0 && !hasRequest)
        {
            Poll.Answered = Poll.Sent;
            session.Account.WakeOtherPoint();
        }

        return queries;
    }

    private CpUrr? Find(UsageReport report) =>
        report.UrrId >= 1 && report.UrrId <= known.Count && !report.UsageInformation.HasFlag(UsageInformation.Ube)
            ? known.GetAt((int)report.UrrId - 1).Value
            : null;

    private ChargingIdentity? IdentityOf(PccRule rule) => rule.ChargingKey is { } key
        ? new ChargingIdentity(key, rule.IsOnlineFor(subscriber), rule.ReportsByService ? rule.ServiceId : null, rule.Sponsor,
        rule.Icid)
        : null;

    private MeasurementMethod MeasuresOf(ChargingIdentity identity) => plan.Rules.Where(rule => IdentityOf(rule) == identity)
        .Aggregate(MeasurementMethod.None, (all, rule) => all | rule.Measures);

    private T Get<T>(object key, Func<uint, T> create)
        where T : CpUrr
    {
        if (!known.TryGetValue(key, out CpUrr? urr))
            known.Add(key, urr = create((uint)known.Count + 1));
        return (T)urr;
    }
}
