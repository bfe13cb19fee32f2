namespace UpfCups.UserPlane.Tests.Model;

/// <summary>
/// One quantity of a URR: the U, T0, T and Q of clause 5.2.2.3.1. Amounts are in thousandths of an octet, a nanosecond or an
/// event, which is exact for every multiplier that the scripts use.
/// </summary>
internal sealed class Account(MeasurementMethod kind, long unit)
{
    public const long One = 1000;

    public MeasurementMethod Kind => kind;

    /// <summary>Since the last report, with the fraction that the report could not hold.</summary>
    public long Used { get; set; }

    /// <summary>The part of <see cref="Used"/> that lies before a Monitoring Time.</summary>
    public long Closed { get; private set; }

    public long? GivenThreshold { get; private set; }

    public long? Threshold { get; private set; }

    public long? GivenQuota { get; private set; }

    public long? Quota { get; private set; }

    public bool Spent { get; set; }

    public bool HasUsage => Used >= unit;

    public void SetThreshold(ulong? value, bool subsequent)
    {
        GivenThreshold = value is null or 0 ? null : (long)value * unit;
        Threshold = GivenThreshold + (subsequent ? Closed : 0);
    }

    public void SetQuota(ulong? value, bool subsequent)
    {
        GivenQuota = (long?)value * unit;
        Quota = GivenQuota + (subsequent ? Closed : 0);
        Spent = false;
    }

    /// <summary>Ends a part of the report to come, and gives its whole units.</summary>
    public ulong Close()
    {
        long whole = (Used - Closed) / unit;
        Closed += whole * unit;
        return (ulong)whole;
    }

    public void Reported(bool forThreshold, bool armed)
    {
        Threshold = forThreshold ? GivenThreshold : armed ? Threshold - Closed : Threshold;
        Quota -= Closed;
        Used -= Closed;
        Closed = 0;
    }

    public void Restore() => (Used, Threshold, Quota, Spent) = (0, GivenThreshold, GivenQuota, false);
}
