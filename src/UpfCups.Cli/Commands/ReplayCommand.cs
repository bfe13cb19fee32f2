using System.CommandLine;
using UpfCups.Cli.Printing;
using UpfCups.Hosting.Output;
using UpfCups.Hosting.Replay;

namespace UpfCups.Cli.Commands;

internal static class ReplayCommand
{
    public static Command Create()
    {
        Argument<string> file = Options.Capture();
        Option<string> upf = Options.UpFunction();
        Option<string> config = Options.RulesConfig();
        Option<string> write = Options.Text("--write", "OUT.pcap", "Write the PFCP messages and user packets that UpfCups sends");
        Option<string> reports = Options.Text("--reports", "OUT.jsonl", "Write a line of JSON for each usage report");
        Option<bool> json = Options.Json();
        var command = new Command("replay", "Play a capture's PFCP requests and user packets, and report the usage.")
        {
            file, upf, config, write, reports, json,
        };
        command.SetAction(async (parsed, _) =>
        {
            string path = parsed.GetRequiredValue(file);
            var options = new ReplayOptions { UpFunction = parsed.Address(upf), Configure = parsed.Settings(config).ApplyRules };
            string?[] inputs = [path, parsed.GetValue(config)];
            using var input = new CaptureInput(path);
            using OutputFile? sent = parsed.GetValue(write) is { } pcap ? OutputFile.Create(pcap, inputs) : null;
            using OutputFile? lines = parsed.GetValue(reports) is { } jsonl
                ? OutputFile.Create(jsonl, [.. inputs, parsed.GetValue(write)])
                : null;
            options = options with { Sent = sent?.Stream, Reports = lines?.Stream };
            ReplayResult result = await input.ReadAsync((stream, progress) =>
                CaptureReplay.RunAsync(stream, options with { Progress = progress }));
            sent?.Commit();
            lines?.Commit();

            if (parsed.GetValue(json))
                ReplayJson.Print(result);
            else
                ReplaySummary.Print(result);
            return input.Failed(result.Fault, result.PacketsRead) ? Exit.BadInput : Exit.Success;
        });
        return command;
    }
}
