using UpfCups.Charging.Policy;

namespace UpfCups.Charging.Records;

public enum ClosingReason
{
    SessionEnd,
    RuleRemoved,
    CallEnd,
    TariffSwitch,
    VolumeLimit,
    TimeLimit,
    Threshold,
    QuotaExhausted,
    HoldingTime,
    ValidityTime,
    Reauthorisation,

    /// <summary>It takes back what one point charged and the other did not forward.</summary>
    Refund,

    /// <summary>It takes back what both points charged, from the key with the lower priority.</summary>
    Overlap,
}

/// <summary>What usage is kept apart by. Each has a URR of its own.</summary>
public sealed record ChargingIdentity(uint ChargingKey, bool IsOnline, uint? ServiceId, string? Sponsor, string? Icid)
{
    internal static ChargingIdentity Of(Payer payer) => new(payer.ChargingKey, payer.IsOnline, null, payer.Sponsor, null);
}

/// <summary>The usage of one identity between two reports. One that takes usage back has negative amounts.</summary>
/// <param name="Cost">What was taken from the balance; null offline.</param>
public sealed record Container(
    string Subscriber, ChargingIdentity Identity, long UplinkOctets, long DownlinkOctets, Units Usage, decimal? Cost,
    long? FirstUsage, long? LastUsage, long Closed, ClosingReason Reason);

public enum NoticeKind
{
    SponsorRefused,
    SponsorThreshold,
    SponsorRevoked,
    SponsorSessionEnd,
    AllowanceUsed,
    CreditExhausted,
    PoolEmpty,

    /// <summary>The UP function let through more than it was granted, and the balance cannot pay for it.</summary>
    Overdrawn,
    SessionFailed,
    ApplicationStart,
    ApplicationStop,
}

/// <summary>Something that an operator or a sponsor is told.</summary>
public sealed record Notice(long Time, string Subscriber, NoticeKind Kind, string Text)
{
    public string? Sponsor { get; init; }

    public string? Application { get; init; }

    /// <summary>For a sponsor: the usage since its last notice.</summary>
    public long? Octets { get; init; }

    /// <summary>For a sponsor: what is left of its threshold.</summary>
    public long? RemainingOctets { get; init; }
}
