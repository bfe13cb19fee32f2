using System.Diagnostics;
using UpfCups.Hosting.Benchmark;

namespace UpfCups.Benchmarks;

/// <summary>Runs one simulated load by itself, so that a profiler sees nothing else. It prints its figures as it goes.</summary>
internal static class ProfiledLoad
{
    public static int Run(string[] args)
    {
        if (args is not [string name, string first, string second] || (MixOf(name) is null && name != "modifications")
            || !int.TryParse(first, out int subscribers) || subscribers < SimulatedLoad.LeastSubscribers
            || !int.TryParse(second, out int seconds))
        {
            Console.Error.WriteLine("usage: profile operator|plain|ipv6|own-filters|modifications SUBSCRIBERS SECONDS");
            return 2;
        }

        if (MixOf(name) is { } mix)
            Simulate(mix, subscribers, seconds);
        else
            Modify(subscribers, seconds);
        return 0;
    }

    private static void Modify(int sessions, int seconds)
    {
        using var engine = new LoadedEngine(sessions, LoadVariant.Standard with { Idles = true });
        var benchmark = new ModificationBenchmark(engine);
        for (var watch = Stopwatch.StartNew(); watch.Elapsed.TotalSeconds < seconds;)
            Console.WriteLine(benchmark.Run());
        engine.CheckBooks();
    }

    private static void Simulate(SubscriberMix mix, int subscribers, int seconds)
    {
        using var load = new SimulatedLoad(mix, subscribers);
        SimulatedLoad.LeadIn(load);
        for (int i = 0; i < seconds; i++)
        {
            load.ResetMeters();
            for (var watch = Stopwatch.StartNew(); watch.Elapsed.TotalSeconds < 1;)
                load.Run(1);
            Console.WriteLine($"{1e9 * load.SecondsPerPacket:F1} ns a packet: batches {Cost(load.PacketWork, load.Packets)}, "
                + $"a modification {Cost(load.ModificationWork, load.Modifications)}, "
                + $"a report {Cost(load.ReportWork, load.Reports)}");
        }

        load.CheckBooks();
    }

    private static string Cost(WorkMeter work, long count) =>
        count == 0 ? "-" : $"{1e9 * work.Seconds / count:F0} ns and {(double)work.AllocatedBytes / count:F1} B";

    private static SubscriberMix? MixOf(string name) => name switch
    {
        "operator" => SubscriberMix.Operator,
        "plain" => SubscriberMix.Plain,
        "ipv6" => SubscriberMix.V6,
        "own-filters" => SubscriberMix.OwnFilters,
        _ => null,
    };
}
