using System.CommandLine;
using UpfCups.Cli.Printing;
using UpfCups.Hosting.Audit;
using UpfCups.Hosting.Pages;
using UpfCups.Hosting.Replay;
using UpfCups.Ports.CaptureFiles;

namespace UpfCups.Cli.Commands;

internal static class AuditCommand
{
    public static Command Create()
    {
        Argument<string> file = Options.Capture();
        Option<string> upf = Options.UpFunction();
        Option<string> config = Options.RulesConfig();
        Option<string> html = Options.Html();
        Option<bool> json = Options.Json();
        var command = new Command("audit",
            "Set a recorded UP function's usage reports beside the traffic in its capture; exit 1 if they differ.")
        {
            file, upf, config, html, json,
        };
        command.SetAction(async (parsed, _) =>
        {
            var options = new ReplayOptions { UpFunction = parsed.Address(upf), Configure = parsed.Settings(config).ApplyRules };
            using var input = new CaptureInput(parsed.GetRequiredValue(file));
            using var outputs = new Outputs(parsed.GetRequiredValue(file), parsed.GetValue(config));
            Stream? page = parsed.GetValue(html) is { } name ? outputs.Create(name) : null;
            AuditResult result = await input.ReadAsync((stream, progress) => outputs.WriteAsync(() =>
                CaptureAudit.RunAsync(stream, options with { Progress = progress, KeepsHistory = page is not null })));
            if (page is not null)
                AuditPage.Write(page, Path.GetFileName(input.Name), result, ReplaySummary.CaptureNotes(result.Replay));
            Action<AuditResult> print = parsed.GetValue(json) ? AuditOutput.PrintJson : AuditOutput.PrintSummary;
            outputs.Commit(() => print(result), failed: result.Replay.Fault?.Fault == CaptureFault.Damaged);
            if (input.Failed(result.Replay.Fault, result.Replay.PacketsRead))
                return Exit.BadInput;
            return result.Finding == Finding.Difference ? Exit.Difference : Exit.Success;
        });
        return command;
    }
}
