using System.CommandLine;
using System.Text;
using UpfCups.Charging.Records.Pruning;
using UpfCups.Cli.Printing;
using UpfCups.Hosting;
using UpfCups.Hosting.Configuration;
using UpfCups.Hosting.Output;

namespace UpfCups.Cli.Commands;

internal static class RecordsCommand
{
    public static Command Create() => new("records", "Work on charging records.") { Prune() };

    private static Command Prune()
    {
        var file = new Argument<string>("IN.jsonl") { Description = "Records, one JSON object a line; - for standard input" };
        Option<string> table = Options.Text("--table", "T.yaml", "Which servers' records are useful for each set");
        Option<string> keep = Options.Text("--keep", "KEPT.jsonl", "Write the lines that are kept to this file");
        Option<string> pruned = Options.Text("--pruned", "PRUNED.jsonl", "Write all other lines to this file");
        table.Required = keep.Required = pruned.Required = true;
        Option<bool> json = Options.Json();
        var command = new Command("prune", "Correlate application servers' records by ICID, and keep the useful ones.")
        {
            file, table, keep, pruned, json,
        };
        command.SetAction(async (parsed, _) =>
        {
            PruningTable rules = PruningTableFile.Load(parsed.GetRequiredValue(table));
            string path = parsed.GetRequiredValue(file);
            using Stream input = path == "-" ? Console.OpenStandardInput() : FileFaults.OpenRead(path);
            using var outputs = new Outputs(path, parsed.GetValue(table));
            (Stream kept, Stream rest) =
                (outputs.Create(parsed.GetRequiredValue(keep)), outputs.Create(parsed.GetRequiredValue(pruned)));
            PruningResult result = await outputs.WriteAsync(() => Task.FromResult(Prune(rules, path, input, kept, rest)));
            Action<PruningTable, PruningResult> print =
                parsed.GetValue(json) ? PruningOutput.PrintJson : PruningOutput.PrintSummary;
            outputs.Commit(() => print(rules, result));
            return Exit.Success;
        });
        return command;
    }

    private static PruningResult Prune(PruningTable table, string path, Stream input, Stream kept, Stream pruned)
    {
        string name = path == "-" ? "standard input" : path;
        try
        {
            var pruner = new RecordPruner(table) { Progress = PlainProgress.Of<PruningProgress>(Describe) };
            return pruner.Run(Utf8Input.Of(input), kept, pruned);
        }
        catch (InvalidDataException fault)
        {
            throw new InputException($"{name}: {fault.Message}");
        }
        catch (DecoderFallbackException)
        {
            throw new InputException($"{name}: its byte-order mark says UTF-16 or UTF-32, and what follows is not valid as that");
        }
    }

    private static string Describe(PruningProgress progress) =>
        $"{Names.Of(progress.Stage)}: {progress.Lines:N0}" + (progress.Total > 0 ? $" of {progress.Total:N0} lines" : " lines");
}
