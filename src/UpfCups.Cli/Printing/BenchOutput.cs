using UpfCups.Hosting.Benchmark;
using static UpfCups.Cli.Printing.Terminal;

namespace UpfCups.Cli.Printing;

internal static class BenchOutput
{
    public static void PrintJson(EngineFigures? engine, OperatorFigures operators, LiveResults? live,
        IReadOnlyList<(string Name, double Ratio)>? costs, ScaleFigures? scale, StateFigures? state) => Terminal.PrintJson(new
        {
            engine?.Sessions,
            PacketsPerSecond = Round(engine?.PacketsPerSecond),
            BaselinePacketsPerSecond = Round(engine?.BaselinePacketsPerSecond),
            engine?.AllocatedBytesPerPacket,
            BytesPerSession = Round(engine?.BytesPerSession),
            EstablishmentsPerSecond = Round(engine?.EstablishmentsPerSecond),
            Operator = operators,
            Live = live?.Xdp,
            LiveTun = live?.Tun,
            LiveTunTcp = live?.TunTcp,
            Scale = scale,
            State = state,
            TimePerPacketRatios = costs?.ToDictionary(cost => cost.Name, cost => Math.Round(cost.Ratio, 3)),
        });

    public static void PrintSummary(EngineFigures? engine, OperatorFigures operators, LiveResults? live,
        IReadOnlyList<(string Name, double Ratio)>? costs, ScaleFigures? scale, StateFigures? state)
    {
        PrintOperator(operators);
        if (engine is not null)
            Console.WriteLine($"\nThe standard load with {Count(engine.Sessions, "session")}, on one core.");
        PrintTable("In memory", ["Measure", "Value>"], engine is null ? [] :
        [
            ["Engine", $"{Mpps(engine.PacketsPerSecond)} Mpps"],
            ["PacketDotNet baseline", $"{Mpps(engine.BaselinePacketsPerSecond)} Mpps"],
            ["Engine / baseline", $"{engine.PacketsPerSecond / engine.BaselinePacketsPerSecond:F1}"],
            ["Allocated per packet", $"{engine.AllocatedBytesPerPacket:G3} bytes"],
            ["Memory per session", $"{engine.BytesPerSession:N0} bytes"],
            ["Establishments", $"{engine.EstablishmentsPerSecond:N0} a second"],
        ]);
        PrintTable("Time per packet, against the standard load", ["With", "Ratio>"],
            (costs ?? []).Select(cost => new object[] { cost.Name, $"{cost.Ratio:F2}" }));
        PrintTable($"At scale, with {scale?.Sessions:N0} sessions", ["Measure", "Value>"], scale is null ? [] :
        [
            ["Engine", $"{Mpps(scale.PacketsPerSecond)} Mpps"],
            ["Time per packet / that with 1,000 sessions", $"{scale.TimePerPacketRatio:F2}"],
            ["Establishments", $"{scale.EstablishmentsPerSecond:N0} a second"],
            ["Time of the last tenth / the first", $"{scale.EstablishmentSlowdown:F2}"],
            ["Resident memory per session", $"{scale.ResidentBytesPerSession:N0} bytes"],
            ["The same under the operator's load", $"{scale.OperatorResidentBytesPerSession:N0} bytes"],
            [$"Rate during {scale.ModificationsPerSecond:N0} modifications a second / quiet", $"{scale.ModifiedRatio:F2}"],
            ["Longest pause between two batches meanwhile", $"{scale.LongestPauseMs:F2} ms"],
            ["The same when quiet", $"{scale.LongestQuietPauseMs:F2} ms"],
            ["Longest pause for the collector meanwhile", $"{scale.LongestCollectorPauseMs:F2} ms"],
            ["Two workers / one, each packet steered to its own", $"{scale.TwoSteeredWorkersRatio:F2}"],
            ["Two workers / one, half handed over", $"{scale.TwoWorkersRatio:F2}"],
        ]);
        PrintTable("With a state folder", ["Measure", "Value>"], state is null ? [] :
        [
            ["Packet rate / that with none", $"{state.PacketRateRatio:F2}"],
            ["Establishments", $"{state.EstablishmentsPerSecond:N0} a second"],
        ]);
        if (live is not null)
            LiveBenchOutput.Print(live);
    }

    public static string Mpps(double packetsPerSecond) => $"{packetsPerSecond / 1e6:F2}";

    private static void PrintOperator(OperatorFigures load)
    {
        Console.WriteLine(
            $"The operator's load with {Count(load.Sessions, "session")} and {load.UserPacketBytes}-byte packets, on one core.");
        PrintTable("In memory, with all signalling", ["Measure", "Value>"],
        [
            ["Operator's load", Rate(load.PacketsPerSecond)],
            ["Plain load, with the same sessions and size", Rate(load.PlainPacketsPerSecond)],
            ["Time per packet / plain", $"{load.TimePerPacketRatio:F2}"],
            ["The part of that spent on packets", $"{load.PacketWorkRatio:F2}"],
            ["One modification", Cost(load.Modification)],
            ["One report, acknowledged", Cost(load.Report)],
            ["Memory per session", $"{load.BytesPerSession:N0} bytes"],
            ["Time per packet / plain, with IPv6 users only", $"{load.Ipv6Ratio:F2}"],
            ["Time per packet / plain, each with its own filter", $"{load.OwnFiltersRatio:F2}"],
        ]);

        static string Rate(double packetsPerSecond) => $"{Mpps(packetsPerSecond)} Mpps, {1e9 / packetsPerSecond:F0} ns";
        static string Cost(MessageCost cost) => $"{cost.Microseconds:F2} µs, {cost.AllocatedBytes:N0} bytes allocated";
    }

    private static double? Round(double? value) => value is { } known ? Math.Round(known) : null;
}
