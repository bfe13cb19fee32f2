namespace UpfCups.UserPlane.Rules;

/// <summary>Reads Create URR and Update URR (tables 7.5.2.4-1 and 7.5.4.4-1).</summary>
internal static class UrrReader
{
    private const int MaxAdditionalMonitoringTimes = 64;

    /// <summary>Table 7.5.4.4-1 does not list these among an update's flags, so an update that pauses a URR keeps them.</summary>
    private const MeasurementInformation Lasting = MeasurementInformation.Mbqe | MeasurementInformation.Mnop;

    private const ReportingTriggers NotActedOn = ReportingTriggers.Macar | ReportingTriggers.Ipmjl;

    public static Urr Read(Urr urr, RuleReader reader)
    {
        // Without Measurement Information, table 7.5.4.4-1 resumes a paused URR, while clause 5.6.3 leaves it paused.
        MeasurementInformation unchanged = reader.IsStrict ? urr.Information & ~MeasurementInformation.Inam : urr.Information;
        urr = urr with
        {
            Method = reader.Ies.Find(IeType.MeasurementMethod) is { } method
                ? (MeasurementMethod)(method.AsFlags() & 7)
                : urr.Method,
            Triggers = reader.Value(IeType.ReportingTriggers, urr.Triggers, ie => (ReportingTriggers)ie.AsFlags(2)),
            Information = (urr.Information & Lasting) | reader.Value(IeType.MeasurementInformation, unchanged,
                ie => (MeasurementInformation)ie.AsByte()),
            Threshold = ReadLimit(reader, urr.Threshold, IeType.VolumeThreshold, IeType.TimeThreshold, IeType.EventThreshold),
            Quota = ReadLimit(reader, urr.Quota, IeType.VolumeQuota, IeType.TimeQuota, IeType.EventQuota),
            MeasurementPeriod = reader.Number(IeType.MeasurementPeriod, urr.MeasurementPeriod),
            QuotaHoldingTime = reader.Number(IeType.QuotaHoldingTime, urr.QuotaHoldingTime),
            QuotaValidityTime = reader.Number(IeType.QuotaValidityTime, urr.QuotaValidityTime),
            InactivityDetectionTime = reader.Number(IeType.InactivityDetectionTime, urr.InactivityDetectionTime),
            UserPlaneInactivityTimer = reader.Number(IeType.UserPlaneInactivityTimer, urr.UserPlaneInactivityTimer),
            TimeQuotaMechanism = reader.Value(IeType.TimeQuotaMechanism, urr.TimeQuotaMechanism, TimeQuotaMechanism.Read),
            DroppedDlTraffic =
                reader.Value(IeType.DroppedDlTrafficThreshold, urr.DroppedDlTraffic, DroppedDlTrafficThreshold.Read),
            MonitoringTime = ReadTariffChange(reader, urr.MonitoringTime),
            AdditionalMonitoringTimes = Groups(reader, IeType.AdditionalMonitoringTime, urr.AdditionalMonitoringTimes,
                group => ReadTariffChange(reader.Inside(group), null) ?? new TariffChange(Nanos.Never)),
            LinkedUrrIds = reader.List(IeType.LinkedUrrId, urr.LinkedUrrIds, ie => ie.AsUInt32()),
            AggregatedUrrs = Groups(reader, IeType.AggregatedUrrs, urr.AggregatedUrrs, AggregatedUrr.Read),
            QuotaFarId = reader.Number(IeType.FarId, urr.QuotaFarId),
            ExemptedFilters = reader.Filters(urr.ExemptedFilters),
            ExemptedApplications = reader.List(IeType.ApplicationId, urr.ExemptedApplications, ie => ie.AsText()),
            NumberOfReports = reader.Optional(IeType.NumberOfReports, urr.NumberOfReports, ie => ie.AsUInt16()),
            Marked = reader.Value(IeType.MarkedUsage, urr.Marked, MarkedUsage.Read),
        };
        Check(urr, reader);
        return urr;
    }

    private static void Check(Urr urr, RuleReader reader)
    {
        if (urr.Arms(ReportingTriggers.Perio) && urr.MeasurementPeriod == 0 && reader.Has(IeType.ReportingTriggers))
        {
            if (!reader.Has(IeType.MeasurementPeriod))
                throw new PfcpException(Cause.ConditionalIeMissing, "PERIO needs a MeasurementPeriod", IeType.MeasurementPeriod);
            reader.Warn("a MeasurementPeriod of zero gives no periodic reports");
        }

        if (urr.AdditionalMonitoringTimes.Length > MaxAdditionalMonitoringTimes)
            throw reader.Failure($"has more than {MaxAdditionalMonitoringTimes} additional monitoring times");
        if (reader.Has(IeType.AdditionalMonitoringTime) && Array.Exists(urr.AdditionalMonitoringTimes, HasNoTime))
            reader.Warn("an AdditionalMonitoringTime with no MonitoringTime is skipped");
        if (urr.Quota.Volume is { Total: null, Uplink: null, Downlink: null } && reader.Has(IeType.VolumeQuota))
            reader.Warn("a VolumeQuota with no volume in it limits nothing");
        if (urr.Arms(NotActedOn))
            reader.Warn($"ReportingTriggers {urr.Triggers & NotActedOn} is not acted on");
        if (((urr.Threshold.Kinds | urr.Quota.Kinds) & ~urr.Method) != 0)
            reader.Warn("a threshold or quota of a kind that the MeasurementMethod does not measure has no effect");

        static bool HasNoTime(TariffChange change) => change.At == Nanos.Never;
    }

    private static Limit ReadLimit(RuleReader reader, Limit limit, IeType volume, IeType time, IeType events) => new(
        reader.Value(volume, limit.Volume, Volume.Read),
        reader.Number(time, limit.Time),
        reader.Number(events, limit.Events));

    private static TariffChange? ReadTariffChange(RuleReader reader, TariffChange? change)
    {
        if (reader.Optional(IeType.MonitoringTime, change?.At, ie => ie.AsTime()) is not { } at)
            return null;
        Limit threshold = Subsequent(change?.Threshold, IeType.SubsequentVolumeThreshold, IeType.SubsequentTimeThreshold,
            IeType.SubsequentEventThreshold, IeType.EventThreshold);
        Limit quota = Subsequent(change?.Quota, IeType.SubsequentVolumeQuota, IeType.SubsequentTimeQuota,
            IeType.SubsequentEventQuota, IeType.EventQuota);
        return new TariffChange(at, threshold, quota);

        // In an Additional Monitoring Time, table 7.5.2.4-3 uses Event Threshold and Quota for the Subsequent IEs.
        Limit Subsequent(Limit? earlier, IeType volume, IeType time, IeType events, IeType plainEvents) => new(
            reader.Optional(volume, earlier?.Volume, Volume.Read),
            reader.Optional(time, earlier?.Time, ie => ie.AsUInt32()),
            reader.Optional(reader.Ies.Type == IeType.AdditionalMonitoringTime && !reader.Has(events) ? plainEvents : events,
                earlier?.Events, ie => ie.AsUInt32()));
    }

    private static T[] Groups<T>(RuleReader reader, IeType type, T[] current, Func<IeGroup, T> read)
    {
        if (reader.Ies.Find(type) is not { } first)
            return current;
        return first.IsEmpty ? [] : [.. reader.Ies.Groups(type).Select(read)];
    }
}
