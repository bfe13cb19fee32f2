using UpfCups.Charging.Policy;

namespace UpfCups.Charging.Credit;

/// <summary>What a line tells the UP function. A kind that is not priced has no units, and no limit.</summary>
internal sealed record Grant(GrantKind Kind, Units Units = default, decimal Cost = 0)
{
    /// <summary>As much of <paramref name="wanted"/> as the credit pays for, or null if that is not one of each kind.</summary>
    public static Grant? Afford(Units wanted, Price price, decimal credit)
    {
        decimal cost = price.Of(wanted);
        if (cost == 0 || cost < credit)
            return new Grant(GrantKind.Full, wanted, cost);
        var units = new Units(
            Share(wanted.Octets, price.PerOctet), Share(wanted.Seconds, price.PerSecond), Share(wanted.Events, price.PerEvent));
        bool lacks = (units.Octets == 0 && wanted.Octets > 0) || (units.Seconds == 0 && wanted.Seconds > 0)
            || (units.Events == 0 && wanted.Events > 0);
        return lacks ? null : new Grant(GrantKind.Partial, units, price.Of(units));

        long Share(long count, decimal each)
        {
            if (each == 0)
                return count;

            // Rounding down before and after the division keeps the sum of the shares within the credit.
            decimal part = decimal.Round(credit * (count * each / cost), Price.Decimals, MidpointRounding.ToZero);
            long share = (long)(part / each);
            return share * each > part ? share - 1 : share;
        }
    }
}

internal enum GrantKind
{
    /// <summary>With a threshold, at which the next is asked for.</summary>
    Full,

    /// <summary>All the credit that is free now. More may come back from other grants.</summary>
    Partial,

    /// <summary>All that there is: the final action follows it.</summary>
    Final,

    /// <summary>A quota of one octet. It lets nothing through, so it needs no credit, and the next packet is reported.</summary>
    Tripwire,

    /// <summary>The holding time has spent the quota, and a report of START asks for the next.</summary>
    AwaitStart,
    Denied,
}
