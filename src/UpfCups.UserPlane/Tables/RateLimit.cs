namespace UpfCups.UserPlane.Tables;

/// <summary>Bounds the messages that packets can make the engine send: a rate per second, with a burst of one second.</summary>
internal struct RateLimit(int perSecond)
{
    private long paidUntil;

    public bool Allows(long now)
    {
        if (paidUntil - now > Nanos.Second - (Nanos.Second / perSecond))
            return false;
        paidUntil = Math.Max(paidUntil, now) + (Nanos.Second / perSecond);
        return true;
    }
}
