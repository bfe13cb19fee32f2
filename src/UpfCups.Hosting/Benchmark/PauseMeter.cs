using System.Diagnostics;

namespace UpfCups.Hosting.Benchmark;

/// <summary>Keeps the longest time between two ticks.</summary>
internal sealed class PauseMeter : Spaced
{
    private long last, longest;

    public TimeSpan Longest => Stopwatch.GetElapsedTime(0, longest);

    public void Tick()
    {
        long now = Stopwatch.GetTimestamp();
        (longest, last) = (last == 0 ? 0 : Math.Max(longest, now - last), now);
    }
}
