namespace UpfCups.UserPlane.Rules;

internal static class PoolWeights
{
    private const decimal MaxWeight = 1_000_000;

    /// <summary>A member's weight in its credit pool. Null unless from 0 to 1,000,000, with at most 28 decimal places.</summary>
    public static decimal? Weight(this AggregatedUrr member)
    {
        if (member.Digits < 0 || member.Exponent is < -28 or > 6)
            return null;
        var weight = new decimal((int)member.Digits, (int)(member.Digits >> 32), 0, false, (byte)Math.Max(0, -member.Exponent));
        for (int i = 0; i < member.Exponent; i++)
            weight *= 10;
        return weight <= MaxWeight ? weight : null;
    }
}
