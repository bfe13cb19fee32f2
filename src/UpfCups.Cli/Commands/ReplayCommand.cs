using System.CommandLine;
using UpfCups.Charging.Records;
using UpfCups.Cli.Printing;
using UpfCups.Hosting.Configuration;
using UpfCups.Hosting.Configuration.Policy;
using UpfCups.Hosting.Pages;
using UpfCups.Hosting.Replay;
using UpfCups.Packets;
using UpfCups.Ports.CaptureFiles;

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
        Option<string> policy = Options.Policy();
        Option<string> records = Options.Records("Write");
        Option<string> html = Options.Html();
        var explain = new Option<string[]>("--explain")
        {
            HelpName = "FRAME|UE",
            Description = "Tell what became of this frame, or of each packet of this UE address. May be repeated",
            Arity = ArgumentArity.OneOrMore,
        };
        Option<bool> json = Options.Json();
        var command = new Command("replay", "Play a capture's PFCP requests and user packets, and report the usage.")
        {
            file, policy, upf, explain, config, write, reports, records, html, json,
        };
        command.SetAction(async (parsed, _) =>
        {
            string path = parsed.GetRequiredValue(file);
            if (parsed.GetValue(upf) is not null && (parsed.GetValue(policy) ?? parsed.GetValue(records)) is not null)
                return Exit.Fail("--upf picks a UP function's own rules, so it goes with neither --policy nor --records");
            var options = new ReplayOptions
            {
                UpFunction = parsed.Address(upf),
                Explainer = parsed.GetValue(explain) is { Length: > 0 } wanted ? ExplainerOf(explain, wanted) : null,
                Configure = parsed.Settings(config).ApplyRules,
                Policy = parsed.GetValue(policy) is { } rules ? PolicyFile.Load(rules) : null,
            };
            using var input = new CaptureInput(path);
            using var outputs = new Outputs(path, parsed.GetValue(config), parsed.GetValue(policy));
            Stream? page = parsed.GetValue(html) is { } name ? outputs.Create(name) : null;
            options = options with
            {
                KeepsHistory = page is not null,
                Sent = parsed.GetValue(write) is { } sent ? outputs.Create(sent) : null,
                Reports = parsed.GetValue(reports) is { } lines ? outputs.Create(lines) : null,
                Records = parsed.GetValue(records) is { } containers
                    ? new ContainerWriter(outputs.Create(containers), ContainerWriter.IsCsv(containers))
                    : null,
            };
            ReplayResult result = await input.ReadAsync((stream, progress) =>
                outputs.WriteAsync(() => CaptureReplay.RunAsync(stream, options with { Progress = progress })));
            if (page is not null)
                ReplayPage.Write(page, Path.GetFileName(input.Name), result, ReplaySummary.CaptureNotes(result));
            outputs.Commit(() => Print(result, options.Explainer, parsed.GetValue(json)),
                failed: result.Fault?.Fault == CaptureFault.Damaged);
            return input.Failed(result.Fault, result.PacketsRead) ? Exit.BadInput : Exit.Success;
        });
        return command;
    }

    private static void Print(ReplayResult result, Explainer? explainer, bool asJson)
    {
        if (asJson)
            ReplayJson.Print(result);
        else
            ReplaySummary.Print(result);
        if (explainer is not null && !asJson)
            ExplainOutput.Print(explainer, result);
    }

    private static Explainer ExplainerOf(Option option, string[] wanted)
    {
        ILookup<bool, string> isFrame = wanted.ToLookup(text => text.All(char.IsAsciiDigit));
        return new Explainer(
            isFrame[true].Select(text => Options.Read(option, text, number => Values.WholeNumber(number, 1, long.MaxValue))),
            isFrame[false].Select(text => NetAddress.From(Options.Read(option, text, Values.Address))));
    }
}
