using System.CommandLine;
using UpfCups.Cli.Printing;
using UpfCups.Hosting;
using UpfCups.Hosting.Benchmark;

namespace UpfCups.Cli.Commands;

internal static class BenchCommand
{
    public static Command Create()
    {
        var sessions = new Option<int>("--sessions")
        {
            HelpName = "N",
            Description = "How many sessions",
            DefaultValueFactory = _ => 1000,
        };
        var live = new Option<bool>("--live")
        {
            Description = "Also measure AF_XDP beside a bare forwarder, in namespaces of its own; needs root",
        };
        Option<bool> json = Options.Json();
        var command = new Command("bench", "Measure the engine on the standard load, beside a plain PacketDotNet program.")
        {
            sessions, live, json,
        };
        command.SetAction(parsed =>
        {
            int count = parsed.GetValue(sessions);
            if (count is < 1 or > StandardLoad.MaxSessions)
                throw new InputException($"--sessions: {count} is not from 1 to {StandardLoad.MaxSessions}");
            IReadOnlyList<LiveFigures>? wire = parsed.GetValue(live) ? LiveBenchmark.Run(count) : null;
            EngineFigures engine = EngineBenchmark.Run(count);
            if (parsed.GetValue(json))
                BenchOutput.PrintJson(engine, wire);
            else
                BenchOutput.PrintSummary(engine, wire);
        });
        return command;
    }
}
