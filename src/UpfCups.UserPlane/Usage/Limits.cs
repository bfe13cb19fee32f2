using UpfCups.UserPlane.Rules;

namespace UpfCups.UserPlane.Usage;

/// <summary>A URR's working thresholds and quotas (clause 5.2.2.3.1). Both are measured from the last report.</summary>
internal struct Limits
{
    public Amounts Threshold;
    public Amounts Quota;

    /// <summary>The kinds of quota that are used up, or that a packet would have crossed.</summary>
    public MeasurementMethod Spent;

    private Amounts provisionedThreshold;

    /// <summary>The kinds of threshold that have their reporting trigger.</summary>
    public static MeasurementMethod ArmedThresholds(Urr rule) =>
        Armed(rule, ReportingTriggers.Volth, ReportingTriggers.Timth, ReportingTriggers.Eveth);

    public static UsageReportTrigger ThresholdTriggers(MeasurementMethod kinds) =>
        Triggers(kinds, UsageReportTrigger.Volth, UsageReportTrigger.Timth, UsageReportTrigger.Eveth);

    public void GrantThreshold(Limit limit, MeasurementMethod kinds)
    {
        provisionedThreshold.Set(limit, kinds, zeroIsOff: true);
        Threshold.Set(limit, kinds, zeroIsOff: true);
    }

    public void GrantQuota(Limit limit, MeasurementMethod kinds)
    {
        Quota.Set(limit, kinds, zeroIsOff: false);
        Spent &= ~kinds;
    }

    /// <summary>Marks quotas as spent, and gives the triggers of the report that this calls for, if any.</summary>
    public UsageReportTrigger Exhaust(MeasurementMethod kinds, Urr rule, bool hasUsage)
    {
        kinds &= ~Spent;
        Spent |= kinds;
        MeasurementMethod zero = Quota.ReachedBy(default);
        MeasurementMethod armed = Armed(rule, ReportingTriggers.Volqu, ReportingTriggers.Timqu, ReportingTriggers.Evequ);
        MeasurementMethod reported = (~zero & (armed | ~provisionedThreshold.LimitedKinds())) | (hasUsage ? zero : 0);
        return Triggers(kinds & reported, UsageReportTrigger.Volqu, UsageReportTrigger.Timqu, UsageReportTrigger.Evequ);
    }

    /// <summary>A threshold that is not armed is left whole, so that arming it later does not fire it on old usage.</summary>
    public void Deduct(in Amounts reported, Urr rule)
    {
        Threshold.Deduct(reported, ArmedThresholds(rule));
        Quota.Deduct(reported, ~Spent);
    }

    public void ReapplyThresholds() => Threshold = provisionedThreshold;

    /// <summary>How much more may be used in one dimension before a threshold or the quota is reached.</summary>
    public readonly long Room(int dimension, in Amounts used, Urr rule)
    {
        MeasurementMethod kind = Amounts.KindOf(dimension);
        long limit = Math.Min(rule.Measures(kind) ? Quota[dimension] : Amounts.Unlimited,
            (ArmedThresholds(rule) & kind) != 0 ? Threshold[dimension] : Amounts.Unlimited);
        return limit == Amounts.Unlimited ? limit : limit - used[dimension];
    }

    private static MeasurementMethod Armed(Urr rule, ReportingTriggers volume, ReportingTriggers time, ReportingTriggers events) =>
        rule.Method & ((rule.Arms(volume) ? MeasurementMethod.Volum : 0) | (rule.Arms(time) ? MeasurementMethod.Durat : 0)
            | (rule.Arms(events) ? MeasurementMethod.Event : 0));

    private static UsageReportTrigger Triggers(MeasurementMethod kinds, UsageReportTrigger volume, UsageReportTrigger time,
        UsageReportTrigger events) => ((kinds & MeasurementMethod.Volum) != 0 ? volume : 0)
        | ((kinds & MeasurementMethod.Durat) != 0 ? time : 0) | ((kinds & MeasurementMethod.Event) != 0 ? events : 0);
}
