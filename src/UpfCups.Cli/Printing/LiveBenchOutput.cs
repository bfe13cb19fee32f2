using UpfCups.Hosting.Benchmark;
using static UpfCups.Cli.Printing.Terminal;

namespace UpfCups.Cli.Printing;

internal static class LiveBenchOutput
{
    public static void Print(LiveResults live)
    {
        (string Port, LiveFigures Figures)[] cases =
            [.. live.Xdp.Select(each => ("AF_XDP", each)), .. live.Tun.Select(each => ("TUN", each))];
        void PrintCases(string title, string[] headings, Func<LiveFigures, object[]> cells) =>
            PrintTable(title, ["Port", "Direction", "User bytes>", .. headings], cases.Select(object?[] (each) =>
                [each.Port, each.Figures.Direction, each.Figures.UserPacketBytes, .. cells(each.Figures)]));

        PrintCases("Live on veth, draining a full receive queue", ["Mpps>", "Bare forwarder>", "Ratio>"],
            each => [BenchOutput.Mpps(each.PacketsPerSecond), BenchOutput.Mpps(each.BarePacketsPerSecond), $"{each.Ratio:F2}"]);
        PrintCases("Live on veth, sustained end to end under a flood from one core",
            ["Offered>", "Mpps>", "Bare forwarder>", "Ratio>"], each =>
            [
                BenchOutput.Mpps(each.OfferedPacketsPerSecond), BenchOutput.Mpps(each.SustainedPacketsPerSecond),
                BenchOutput.Mpps(each.BareSustainedPacketsPerSecond), $"{each.SustainedRatio:F2}",
            ]);
        PrintCases("Latency at half the sustained rate, in microseconds",
            ["Median>", "Bare forwarder>", "99th percentile>", "Bare forwarder>"], each =>
            [
                each.MedianLatencyMicroseconds, each.BareMedianLatencyMicroseconds,
                each.P99LatencyMicroseconds, each.BareP99LatencyMicroseconds,
            ]);
        PrintTable("One TCP stream over TUN", ["Direction", "Gbit/s>", "Offloads off>", "Ratio>"],
            live.TunTcp.Select(object?[] (each) =>
            [
                each.Direction, $"{each.BitsPerSecond / 1e9:F2}", $"{each.BitsPerSecondWithoutOffloads / 1e9:F2}",
                $"{each.Ratio:F1}",
            ]));
    }
}
