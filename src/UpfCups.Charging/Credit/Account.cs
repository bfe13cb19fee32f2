namespace UpfCups.Charging.Credit;

/// <summary>A subscriber's balance, and the lines that hold parts of it as grants.</summary>
internal sealed class Account(decimal balance)
{
    public decimal Balance { get; private set; } = balance;

    public List<CreditLine> Lines { get; } = [];

    /// <summary>What no grant could use.</summary>
    public decimal Free => Math.Max(0, Balance - Lines.Sum(line => line.Held));

    /// <summary>Gives what was taken, which is less than the cost only if the UP function overran its grants.</summary>
    public decimal Debit(decimal cost)
    {
        decimal taken = Math.Min(cost, Balance);
        Balance -= taken;
        return taken;
    }
}
