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
            Description = "How many sessions the standard load has",
            DefaultValueFactory = _ => 1000,
        };
        var subscribers = new Option<int>("--subscribers")
        {
            HelpName = "N",
            Description = "How many sessions the operator's load has",
            DefaultValueFactory = _ => OperatorBenchmark.DefaultSubscribers,
        };
        var only = new Option<bool>("--operator-only") { Description = "Leave out the standard load and its baseline" };
        var live = new Option<bool>("--live")
        {
            Description = "Also measure AF_XDP and TUN beside a bare forwarder, in namespaces of its own; needs root",
        };
        var features =
            new Option<bool>("--features") { Description = "Also measure what each mark, the flow table and 64 filters add" };
        var scale = new Option<bool>("--scale")
        {
            Description = "Also measure a million sessions, two workers, and forwarding during modifications; needs 4 GB",
        };
        Option<string> state = Options.Text("--state", "DIR", "Also measure with a state folder, made in this one and removed");
        Option<bool> json = Options.Json();
        var command = new Command("bench",
            "Measure the engine under an operator's load, and on the standard load beside a plain PacketDotNet program.")
        {
            sessions, subscribers, only, live, features, scale, state, json,
        };
        command.SetAction(parsed =>
        {
            int count = Count(parsed, sessions, 1), many = Count(parsed, subscribers, OperatorBenchmark.LeastSubscribers);
            LiveResults? wire = parsed.GetValue(live) ? LiveResults.Measure(count) : null;
            EngineFigures? engine = parsed.GetValue(only) ? null : EngineBenchmark.Run(count);
            IReadOnlyList<(string, double)>? costs =
                parsed.GetValue(features) ? EngineBenchmark.Compare(count, LoadVariant.All) : null;
            OperatorFigures operators = OperatorBenchmark.Run(many);
            ScaleFigures? large = parsed.GetValue(scale) ? ScaleBenchmark.Run(count > 1000 ? count : 1_000_000) : null;
            StateFigures? kept = parsed.GetValue(state) is { } folder ? StateBenchmark.Run(count, folder) : null;
            if (parsed.GetValue(json))
                BenchOutput.PrintJson(engine, operators, wire, costs, large, kept);
            else
                BenchOutput.PrintSummary(engine, operators, wire, costs, large, kept);
        });
        return command;
    }

    private static int Count(ParseResult parsed, Option<int> option, int least) =>
        parsed.GetValue(option) is var count && count >= least && count <= StandardLoad.MaxSessions
            ? count
            : throw new InputException($"{option.Name}: {count} is not from {least} to {StandardLoad.MaxSessions}");
}
