using System.Runtime.CompilerServices;
using UpfCups.UserPlane.Packing;

namespace UpfCups.UserPlane.Usage;

/// <summary>A URR's place in a credit pool.</summary>
internal readonly record struct PoolShare(UrrState Pool, decimal Weight);

/// <summary>
/// The arithmetic of a credit pool (clause 5.2.2.3.2). Decimal keeps a multiplier such as 0.1 exact: whole units go to the pool's
/// usage, and the fraction waits here.
/// </summary>
internal sealed class CreditPool
{
    private Fractions fractions;

    public int MemberCount { get; set; }

    /// <summary>The sum of the weights of the members whose time is running.</summary>
    public decimal TimeRate { get; set; }

    /// <summary>Adds a member's usage, and gives the whole units that this completes.</summary>
    public long Add(int dimension, long amount, decimal weight)
    {
        decimal exact = fractions[dimension] + (amount * weight);
        decimal whole = decimal.Floor(exact);
        fractions[dimension] = exact - whole;
        return (long)Math.Min(whole, long.MaxValue / 4);
    }

    public bool Exceeds(int dimension, long room, long amount, decimal weight) => fractions[dimension] + (amount * weight) > room;

    /// <summary>The least usage at this weight that fills the room.</summary>
    public long UsageToFill(int dimension, long room, decimal weight)
    {
        const long Far = long.MaxValue / 4;
        decimal left = room - fractions[dimension];
        return room == Amounts.Unlimited || left >= weight * Far ? Far : (long)decimal.Ceiling(left / weight);
    }

    public void Code(Coder c)
    {
        Span<int> bits = stackalloc int[4];
        foreach (ref decimal fraction in fractions)
        {
            decimal.GetBits(fraction, bits);
            foreach (ref int part in bits)
                part = c.Number(part);
            fraction = new decimal(bits);
        }
    }

    [InlineArray(Amounts.Count)]
    private struct Fractions
    {
        private decimal element;
    }
}
