namespace UpfCups.Ports.Lab;

/// <summary>How many packets came with each delay, in whole microseconds.</summary>
public sealed class DelayCounts
{
    /// <summary>In microseconds. Longer delays count as this.</summary>
    internal const int Longest = 30_000;

    internal long[] Counts { get; } = new long[Longest + 1];

    /// <summary>The whole microseconds within which this share of the packets came.</summary>
    public int Within(double share)
    {
        double left = share * Counts.Sum();
        return Array.FindIndex(Counts, count => (left -= count) <= 0) + 1;
    }
}
