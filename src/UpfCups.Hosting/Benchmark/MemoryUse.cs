namespace UpfCups.Hosting.Benchmark;

/// <summary>The process's memory after a full collection.</summary>
/// <param name="Held">On the collector's heap and in an engine's slabs.</param>
internal readonly record struct MemoryUse(long Held, long Resident)
{
    public static MemoryUse Measure(long slabOctets)
    {
        GC.Collect(GC.MaxGeneration, GCCollectionMode.Aggressive, blocking: true, compacting: true);
        return new MemoryUse(GC.GetTotalMemory(forceFullCollection: false) + slabOctets, Environment.WorkingSet);
    }
}
