using UpfCups.UserPlane.Packing;
using UpfCups.UserPlane.Rules;

namespace UpfCups.UserPlane.Usage;

/// <summary>The stretch of time that traffic has opened for metering (clause 5.2.2.2.1): continuous, IDT, CTP or DTP.</summary>
internal struct Envelope
{
    private long opened;
    private long lastTraffic;
    private long end;

    public bool IsOpen { get; private set; }

    public readonly long Opened => opened;

    /// <summary>When the envelope closes unless more traffic comes.</summary>
    public readonly long End => IsOpen ? end : Nanos.Never;

    public void Traffic(Urr rule, long at)
    {
        if (!IsOpen)
            (IsOpen, opened, lastTraffic) = (true, at, at);
        lastTraffic = Math.Max(lastTraffic, at);
        Recompute(rule);
    }

    public void Recompute(Urr rule)
    {
        if (rule.TimeQuotaMechanism is { } mechanism)
        {
            // Intervals begin at the opening packet. CTP also charges the empty interval after the last one with traffic.
            long interval = mechanism.BaseTimeInterval * Nanos.Second;
            end = Nanos.After(lastTraffic - ((lastTraffic - opened) % interval), mechanism.Discrete ? interval : 2 * interval);
        }
        else
        {
            end = rule.InactivityDetectionTime == 0 ? Nanos.Never : lastTraffic + (rule.InactivityDetectionTime * Nanos.Second);
        }
    }

    public void Code(Coder c)
    {
        if (IsOpen = c.Flag(IsOpen))
            (opened, lastTraffic, end) = (c.Instant(opened), c.Instant(lastTraffic), c.Instant(end));
    }

    /// <summary>True if it closes now.</summary>
    public bool Expire(long now)
    {
        bool closes = now >= End;
        IsOpen &= !closes;
        return closes;
    }
}
