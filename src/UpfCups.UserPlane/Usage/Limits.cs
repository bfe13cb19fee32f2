using UpfCups.UserPlane.Packing;
using UpfCups.UserPlane.Rules;

namespace UpfCups.UserPlane.Usage;

/// <summary>A URR's working thresholds and quotas (clause 5.2.2.3.1). Both are measured from the last report.</summary>
internal struct Limits
{
    private const UsageReportTrigger AnyThreshold =
        UsageReportTrigger.Volth | UsageReportTrigger.Timth | UsageReportTrigger.Eveth;

    /// <summary>The kinds of quota that are used up, or that a packet would have crossed.</summary>
    public MeasurementMethod Spent;

    /// <summary>The holding or validity time has run out.</summary>
    public bool Expired;

    private Amounts threshold;
    private Amounts quota;
    private Amounts provisionedThreshold;
    private Amounts provisionedQuota;

    /// <summary>Usage from before a Monitoring Time. Until it is reported, it still counts against every limit.</summary>
    private Amounts split;

    public readonly bool HasQuota(Urr rule) => (quota.LimitedKinds() & rule.Method) != 0;

    public void GrantThreshold(in Amounts limit, MeasurementMethod kinds)
    {
        provisionedThreshold.Set(limit, kinds, zeroIsOff: true);
        threshold.Set(limit, kinds, zeroIsOff: true);
    }

    public void GrantQuota(in Amounts limit, MeasurementMethod kinds)
    {
        provisionedQuota.Set(limit, kinds, zeroIsOff: false);
        quota.Set(limit, kinds, zeroIsOff: false);
        Spent &= ~kinds;
    }

    public void Split(in Amounts before) => split.Add(before, Amounts.AllKinds);

    /// <summary>Unlike other grants, Subsequent thresholds and quotas are measured from their Monitoring Time.</summary>
    public void GrantSubsequent(TariffChange change)
    {
        GrantThreshold(Amounts.Of(change.Threshold), change.Threshold.Kinds);
        threshold.Add(split, change.Threshold.Kinds);
        GrantQuota(Amounts.Of(change.Quota), change.Quota.Kinds);
        quota.Add(split, change.Quota.Kinds);
    }

    public void Expire() => (Expired, Spent) = (true, Spent | quota.LimitedKinds());

    public void Restore() => (threshold, quota, Spent, Expired) = (provisionedThreshold, provisionedQuota, 0, false);

    /// <summary>The triggers of the armed thresholds that are reached.</summary>
    public readonly UsageReportTrigger CheckThresholds(in Amounts used, Urr rule) =>
        Triggers(threshold.ReachedBy(Unreported(used)) & ArmedThresholds(rule),
            UsageReportTrigger.Volth, UsageReportTrigger.Timth, UsageReportTrigger.Eveth);

    /// <summary>The quotas newly reached. An inactive URR heeds only a zero quota; others are spent when it resumes.</summary>
    public readonly MeasurementMethod ReachedQuotas(in Amounts used, Urr rule, bool active) =>
        (active ? quota.ReachedBy(Unreported(used)) : provisionedQuota.ReachedBy(default)) & rule.Method & ~Spent;

    /// <summary>Marks quotas as spent, and gives the triggers of the report that this calls for, if any.</summary>
    public UsageReportTrigger Exhaust(MeasurementMethod kinds, Urr rule, bool hasUsage)
    {
        kinds &= ~Spent;
        Spent |= kinds;
        MeasurementMethod zero = provisionedQuota.ReachedBy(default);
        MeasurementMethod armed = Armed(rule, ReportingTriggers.Volqu, ReportingTriggers.Timqu, ReportingTriggers.Evequ);
        MeasurementMethod reported = (~zero & (armed | ~provisionedThreshold.LimitedKinds())) | (hasUsage ? zero : 0);
        return Triggers(kinds & reported, UsageReportTrigger.Volqu, UsageReportTrigger.Timqu, UsageReportTrigger.Evequ);
    }

    /// <summary>Deducts reported usage. An unarmed threshold is left whole, so that arming it later ignores old usage.</summary>
    public void Reported(in Amounts used, UsageReportTrigger trigger, Urr rule)
    {
        Amounts reported = Unreported(used);
        if ((trigger & AnyThreshold) != 0)
            threshold = provisionedThreshold;
        else
            threshold.Deduct(reported, ArmedThresholds(rule));
        quota.Deduct(reported, Amounts.AllKinds);
        split = default;
    }

    public readonly long QuotaLeft(int dimension, in Amounts used) => Left(quota[dimension], dimension, used);

    /// <summary>How much more may be used in one dimension before a threshold or the quota is reached.</summary>
    public readonly long Room(int dimension, in Amounts used, Urr rule)
    {
        MeasurementMethod kind = Amounts.KindOf(dimension);
        long byQuota = rule.Measures(kind) ? quota[dimension] : Amounts.Unlimited;
        long byThreshold = (ArmedThresholds(rule) & kind) != 0 ? threshold[dimension] : Amounts.Unlimited;
        return Left(Math.Min(byQuota, byThreshold), dimension, used);
    }

    public void Code(Coder c)
    {
        (Spent, Expired) = ((MeasurementMethod)c.Number((int)Spent), c.Flag(Expired));
        threshold.Code(c, Amounts.Unlimited);
        quota.Code(c, Amounts.Unlimited);
        provisionedThreshold.Code(c, Amounts.Unlimited);
        provisionedQuota.Code(c, Amounts.Unlimited);
        split.Code(c, 0);
    }

    private static MeasurementMethod ArmedThresholds(Urr rule) =>
        Armed(rule, ReportingTriggers.Volth, ReportingTriggers.Timth, ReportingTriggers.Eveth);

    private static MeasurementMethod Armed(Urr rule, ReportingTriggers volume, ReportingTriggers time, ReportingTriggers events)
    {
        MeasurementMethod armed = (rule.Arms(volume) ? MeasurementMethod.Volum : 0)
            | (rule.Arms(time) ? MeasurementMethod.Durat : 0)
            | (rule.Arms(events) ? MeasurementMethod.Event : 0);
        return rule.Method & armed;
    }

    private static UsageReportTrigger Triggers(
        MeasurementMethod kinds, UsageReportTrigger volume, UsageReportTrigger time, UsageReportTrigger events) =>
        ((kinds & MeasurementMethod.Volum) != 0 ? volume : 0)
        | ((kinds & MeasurementMethod.Durat) != 0 ? time : 0)
        | ((kinds & MeasurementMethod.Event) != 0 ? events : 0);

    private readonly long Left(long limit, int dimension, in Amounts used) =>
        limit == Amounts.Unlimited ? limit : limit - split[dimension] - used[dimension];

    public readonly Amounts Unreported(Amounts used)
    {
        used.Add(split, Amounts.AllKinds);
        return used;
    }
}
