namespace UpfCups.Charging.Credit;

/// <summary>Follows one URR's UR-SEQN, to know how many of its reports later ones have overtaken.</summary>
internal sealed class ReportGaps
{
    private long next;

    public long Missing { get; private set; }

    /// <summary>The last report came after one with a higher UR-SEQN.</summary>
    public bool WasOvertaken { get; private set; }

    public void Hear(uint seqn)
    {
        WasOvertaken = seqn < next && Missing > 0;
        Missing += WasOvertaken ? -1 : Math.Max(0, seqn - next);
        next = Math.Max(next, seqn + 1L);
    }

    /// <summary>The URR is created, so its numbers start at zero.</summary>
    public void Restart() => (next, Missing) = (0, 0);
}
