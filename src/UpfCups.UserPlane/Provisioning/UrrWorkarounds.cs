using UpfCups.UserPlane.Rules;

namespace UpfCups.UserPlane.Provisioning;

/// <summary>Rewrites a request's URRs into what its CP function means by them.</summary>
internal static class UrrWorkarounds
{
    public static void Apply(RuleChange change, Workarounds workarounds)
    {
        if (workarounds.HasFlag(Workarounds.IgnoreMbqe))
            Rewrite(WithoutMbqe);
        if (workarounds.HasFlag(Workarounds.DropUntriggeredLimits))
            Rewrite(urr => WithoutUntriggeredLimits(urr, change));

        void Rewrite(Converter<Urr, Urr> rewrite) =>
            change.After = change.After with { Urrs = Array.ConvertAll(change.After.Urrs, rewrite) };
    }

    private static Urr WithoutMbqe(Urr urr) => urr.Information.HasFlag(MeasurementInformation.Mbqe)
        ? urr with { Information = urr.Information & ~MeasurementInformation.Mbqe }
        : urr;

    private static Urr WithoutUntriggeredLimits(Urr urr, RuleChange change)
    {
        if (change.Before.Urr(urr.Id) is not { } before
            || !change.Updates.TryGetValue(new RuleId(RuleType.Urr, urr.Id), out List<IeGroup>? updates)
            || !(Has(IeType.VolumeQuota) || Has(IeType.TimeQuota)))
        {
            return urr;
        }

        return urr with
        {
            Quota = urr.Quota with
            {
                Volume = IsDropped(ReportingTriggers.Volqu, IeType.VolumeQuota) ? null : urr.Quota.Volume,
                Time = IsDropped(ReportingTriggers.Timqu, IeType.TimeQuota) ? null : urr.Quota.Time,
            },
            QuotaValidityTime = IsDropped(ReportingTriggers.Quvti, IeType.QuotaValidityTime) ? 0 : urr.QuotaValidityTime,
        };

        bool Has(IeType type) => updates.Exists(update => update.Find(type) is not null);

        bool IsDropped(ReportingTriggers trigger, IeType value) => before.Arms(trigger) && !urr.Arms(trigger) && !Has(value);
    }
}
