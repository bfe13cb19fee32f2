using System.Diagnostics.CodeAnalysis;
using BenchmarkDotNet.Attributes;
using UpfCups.Hosting.Benchmark;

namespace UpfCups.Benchmarks;

/// <summary>
/// The time per packet of the standard load. Each figure includes <see cref="LayOutOnly"/>, which a NIC would do.
/// </summary>
[MemoryDiagnoser]
[SuppressMessage("Design", "CA1001", Justification = "BenchmarkDotNet calls the cleanup.")]
public class PacketBenchmarks
{
    private LoadedEngine engine = null!;
    private Baseline baseline = null!;
    private Traffic traffic = null!;

    [Params(1000, 100_000)]
    public int Sessions { get; set; }

    [GlobalSetup]
    public void Establish()
    {
        engine = new LoadedEngine(Sessions);
        baseline = new Baseline(engine.Teids);
        traffic = new Traffic(engine.Teids);
    }

    [GlobalCleanup]
    public void CheckBooks()
    {
        engine.CheckBooks();
        engine.Dispose();
    }

    [Benchmark(OperationsPerInvoke = Traffic.RoundSize)]
    public void Engine()
    {
        traffic.NextRound();
        engine.ProcessRound(traffic);
    }

    [Benchmark(OperationsPerInvoke = Traffic.RoundSize, Baseline = true)]
    public long PacketDotNet()
    {
        traffic.NextRound();
        return baseline.ProcessRound(traffic);
    }

    [Benchmark(OperationsPerInvoke = Traffic.RoundSize)]
    public void LayOutOnly() => traffic.NextRound();
}
