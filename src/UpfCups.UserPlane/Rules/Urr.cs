namespace UpfCups.UserPlane.Rules;

/// <summary>A threshold or a quota of each kind, as provisioned. Time is in seconds.</summary>
public readonly record struct Limit(Volume? Volume = null, uint? Time = null, uint? Events = null)
{
    public MeasurementMethod Kinds =>
        (Volume is null ? 0 : MeasurementMethod.Volum)
        | (Time is null ? 0 : MeasurementMethod.Durat)
        | (Events is null ? 0 : MeasurementMethod.Event);
}

/// <summary>A Monitoring Time, with the Subsequent values that apply from then on.</summary>
public sealed record TariffChange(long At, Limit Threshold = default, Limit Quota = default);

/// <summary>A Usage Reporting Rule (table 7.5.2.4-1). Times are in seconds, and zero is off.</summary>
public sealed record Urr(uint Id, MeasurementMethod Method, ReportingTriggers Triggers) : IRule<Urr>
{
    public MeasurementInformation Information { get; init; }

    public Limit Threshold { get; init; }

    public Limit Quota { get; init; }

    public uint MeasurementPeriod { get; init; }

    public uint QuotaHoldingTime { get; init; }

    public uint QuotaValidityTime { get; init; }

    public uint InactivityDetectionTime { get; init; }

    public uint UserPlaneInactivityTimer { get; init; }

    public TimeQuotaMechanism? TimeQuotaMechanism { get; init; }

    public DroppedDlTrafficThreshold? DroppedDlTraffic { get; init; }

    public TariffChange? MonitoringTime { get; init; }

    public TariffChange[] AdditionalMonitoringTimes { get; init; } = [];

    public uint[] LinkedUrrIds { get; init; } = [];

    public AggregatedUrr[] AggregatedUrrs { get; init; } = [];

    public uint? QuotaFarId { get; init; }

    public SdfFilter[] ExemptedFilters { get; init; } = [];

    public string[] ExemptedApplications { get; init; } = [];

    /// <summary>Zero is no limit.</summary>
    public ushort NumberOfReports { get; init; }

    /// <summary>How the URR treats marked packets. Null leaves that to the configuration.</summary>
    public MarkedUsage? Marked { get; init; }

    public bool IsCreditPool => AggregatedUrrs.Length > 0;

    public bool IsRefund => Marked is { Packets: MarkedPackets.Refund };

    /// <summary>Its reports or timers depend on packets that are not forwarded, too.</summary>
    internal bool WatchesDrops =>
        QuotaHoldingTime != 0
        || Information.HasFlag(MeasurementInformation.Mbqe)
        || Arms(ReportingTriggers.Start | ReportingTriggers.Stopt | ReportingTriggers.Droth | ReportingTriggers.Upint);

    static Urr IRule<Urr>.Create(uint id, RuleReader reader)
    {
        reader.Ies.Require(IeType.MeasurementMethod);
        reader.Ies.Require(IeType.ReportingTriggers);
        return UrrReader.Read(new Urr(id, default, default), reader);
    }

    Urr IRule<Urr>.Update(RuleReader reader) => UrrReader.Read(this, reader);

    internal bool Arms(ReportingTriggers any) => (Triggers & any) != 0;

    internal bool Measures(MeasurementMethod kind) => (Method & kind) != 0;
}
