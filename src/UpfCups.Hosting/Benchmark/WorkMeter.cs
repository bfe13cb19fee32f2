using System.Diagnostics;

namespace UpfCups.Hosting.Benchmark;

/// <summary>Sums the time of one kind of work, and what the calling thread allocates in it.</summary>
internal sealed class WorkMeter
{
    private long ticks;

    public double Seconds => (double)ticks / Stopwatch.Frequency;

    public long AllocatedBytes { get; private set; }

    public void Start()
    {
        AllocatedBytes -= GC.GetAllocatedBytesForCurrentThread();
        ticks -= Stopwatch.GetTimestamp();
    }

    public void Stop()
    {
        ticks += Stopwatch.GetTimestamp();
        AllocatedBytes += GC.GetAllocatedBytesForCurrentThread();
    }

    public void Reset() => (ticks, AllocatedBytes) = (0, 0);
}
