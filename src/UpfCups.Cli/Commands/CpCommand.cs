using System.CommandLine;
using Microsoft.Extensions.Logging;
using UpfCups.Charging.Policy;
using UpfCups.Charging.Records;
using UpfCups.Cli.Printing;
using UpfCups.Hosting.Charging;
using UpfCups.Hosting.Configuration;
using UpfCups.Hosting.Configuration.Policy;
using UpfCups.Hosting.Output;

namespace UpfCups.Cli.Commands;

internal static class CpCommand
{
    public static Command Create()
    {
        Option<string> policy = Options.Policy();
        Option<string> upf = Options.Text("--upf", "ADDR", "The UP function's PFCP address");
        Option<string> address = Options.Text("--address", "ADDR", "Take PFCP here; the default is the address that reaches it");
        Option<string> records = Options.Records("Append");
        Option<bool> json = Options.Json();
        policy.Required = upf.Required = true;
        var command = new Command("cp", "Control a UP function by a charging policy, until SIGTERM or Ctrl-C.")
        {
            policy, upf, address, records, json,
        };
        command.SetAction(parsed =>
        {
            using var stop = new StopSignals();
            ChargingPolicy rules = PolicyFile.Load(parsed.GetRequiredValue(policy));
            var upFunction = Options.Read(upf, parsed.GetRequiredValue(upf), Values.HostAddress);
            var local = parsed.GetValue(address) is { } text ? Options.Read(address, text, Values.HostAddress) : null;
            string? path = parsed.GetValue(records);
            using FileStream? file = path is null ? null : OutputFile.Append(path, parsed.GetValue(policy));
            ContainerWriter? writer = file is null
                ? null
                : new ContainerWriter(file, ContainerWriter.IsCsv(file.Name), isNew: !file.CanSeek || file.Length == 0);

            ChargingResult result;
            using (ILoggerFactory logs = LineFormatter.CreateFactory())
                result = CpRun.Run(rules, upFunction, local, writer, logs.CreateLogger("upfcups"), stop.Token);
            if (parsed.GetValue(json))
                Terminal.PrintJson(ChargingOutput.Json(result));
            else
                ChargingOutput.PrintTables(result);
        });
        return command;
    }
}
