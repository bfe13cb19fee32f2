namespace UpfCups.UserPlane.Rules;

/// <summary>Which parts of a URR a request carried. The same value sent again is still a new grant (clause 5.2.2.3.1).</summary>
internal readonly record struct UrrGrant(MeasurementMethod Thresholds, MeasurementMethod Quotas, bool Period, bool HoldingTime,
    bool ValidityTime, bool InactivityTimer, bool Information, bool NumberOfReports, bool DroppedTraffic)
{
    private const MeasurementMethod AllKinds = MeasurementMethod.Volum | MeasurementMethod.Durat | MeasurementMethod.Event;

    public static UrrGrant Everything { get; } = new(AllKinds, AllKinds, true, true, true, true, true, true, true);

    /// <summary>What any of a request's Update URR IEs for one URR carried.</summary>
    public static UrrGrant Of(IReadOnlyList<IeGroup> updates)
    {
        return new UrrGrant(
            Kinds(IeType.VolumeThreshold, IeType.TimeThreshold, IeType.EventThreshold),
            Kinds(IeType.VolumeQuota, IeType.TimeQuota, IeType.EventQuota),
            Has(IeType.MeasurementPeriod), Has(IeType.QuotaHoldingTime), Has(IeType.QuotaValidityTime),
            Has(IeType.UserPlaneInactivityTimer), Has(IeType.MeasurementInformation), Has(IeType.NumberOfReports),
            Has(IeType.DroppedDlTrafficThreshold));

        bool Has(IeType type)
        {
            bool has = false;
            for (int i = 0; i < updates.Count; i++)
                has |= updates[i].Find(type) is not null;
            return has;
        }

        MeasurementMethod Kinds(IeType volume, IeType time, IeType events) =>
            (Has(volume) ? MeasurementMethod.Volum : 0)
            | (Has(time) ? MeasurementMethod.Durat : 0)
            | (Has(events) ? MeasurementMethod.Event : 0);
    }
}
