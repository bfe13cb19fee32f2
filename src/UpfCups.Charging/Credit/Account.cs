namespace UpfCups.Charging.Credit;

/// <summary>A subscriber's balance, and the lines that hold parts of it as grants.</summary>
internal sealed class Account(decimal balance)
{
    private bool needsOtherPoint;

    public decimal Balance { get; private set; } = balance;

    public List<CreditLine> Lines { get; } = [];

    /// <summary>One for each charging point that may hold refunds.</summary>
    public List<RefundPoll> Polls { get; } = [];

    /// <summary>The number of the latest poll that a line has asked for.</summary>
    public int LatestPoll { get; private set; }

    /// <summary>The part of the balance that no grant holds.</summary>
    public decimal Free => Math.Max(0, Balance - Lines.Sum(line => line.Held + line.InDoubt));

    /// <summary>Gives what was taken, which is less than the cost only if the UP function overran its grants.</summary>
    public decimal Debit(decimal cost)
    {
        decimal taken = Math.Min(cost, Balance);
        Balance -= taken;
        return taken;
    }

    public void Refund(decimal cost) => Balance += cost;

    /// <summary>Asks each point for its refunds, and gives the number of that poll.</summary>
    public int Poll()
    {
        WakeOtherPoint();
        return ++LatestPoll;
    }

    public bool HasPolled(int poll) => Polls.TrueForAll(point => point.Answered >= poll);

    /// <summary>Notes that the subscriber's session at the other charging point may have a request to send too.</summary>
    public void WakeOtherPoint() => needsOtherPoint = Polls.Count > 0;

    public bool TakeWakeRequest()
    {
        (bool wakes, needsOtherPoint) = (needsOtherPoint, false);
        return wakes;
    }
}

/// <summary>The numbers of the last poll that one point was sent, and of the last that it has answered.</summary>
internal sealed class RefundPoll
{
    public int Sent { get; set; }

    /// <summary>A point that does not have the session has nothing to tell.</summary>
    public int Answered { get; set; } = int.MaxValue;
}
