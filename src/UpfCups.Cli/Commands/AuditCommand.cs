using System.CommandLine;
using UpfCups.Cli.Printing;
using UpfCups.Hosting.Audit;
using UpfCups.Hosting.Replay;

namespace UpfCups.Cli.Commands;

internal static class AuditCommand
{
    public static Command Create()
    {
        Argument<string> file = Options.Capture();
        Option<string> upf = Options.UpFunction();
        Option<string> config = Options.RulesConfig();
        Option<bool> json = Options.Json();
        var command = new Command("audit",
            "Set a recorded UP function's usage reports beside the traffic in its capture; exit 1 if they differ.")
        {
            file, upf, config, json,
        };
        command.SetAction(async (parsed, _) =>
        {
            var options = new ReplayOptions { UpFunction = parsed.Address(upf), Configure = parsed.Settings(config).ApplyRules };
            using var input = new CaptureInput(parsed.GetRequiredValue(file));
            AuditResult result = await input.ReadAsync((stream, progress) =>
                CaptureAudit.RunAsync(stream, options with { Progress = progress }));
            if (parsed.GetValue(json))
                AuditOutput.PrintJson(result);
            else
                AuditOutput.PrintSummary(result);
            if (input.Failed(result.Replay.Fault, result.Replay.PacketsRead))
                return Exit.BadInput;
            return result.Finding == Finding.Difference ? Exit.Difference : Exit.Success;
        });
        return command;
    }
}
