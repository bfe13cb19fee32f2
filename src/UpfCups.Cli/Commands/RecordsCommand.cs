using System.CommandLine;
using System.Runtime.InteropServices;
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
            var paths = new Paths(parsed.GetRequiredValue(file), parsed.GetRequiredValue(table), parsed.GetRequiredValue(keep),
                parsed.GetRequiredValue(pruned));
            paths.CheckOutputs();
            PruningTable rules = PruningTableFile.Load(paths.Table);
            PruningResult result = await PruneAsync(rules, paths);

            // The summary must not end up among the records.
            if (paths.UsesStandardOutput)
                Console.SetOut(Console.Error);
            if (parsed.GetValue(json))
                PruningOutput.PrintJson(rules, result);
            else
                PruningOutput.PrintSummary(rules, result);
            return Exit.Success;
        });
        return command;
    }

    private static async Task<PruningResult> PruneAsync(PruningTable table, Paths paths)
    {
        bool piped = paths.Input == "-";
        using Stream input = piped ? Console.OpenStandardInput() : FileFaults.OpenRead(paths.Input);

        // Standard input may be redirected from a file, which /dev/stdin then links to.
        string? source = piped ? (OperatingSystem.IsLinux() ? "/dev/stdin" : null) : paths.Input;
        using OutputFile kept = OutputFile.Create(paths.Kept, source, paths.Table, paths.Pruned);
        using OutputFile pruned = OutputFile.Create(paths.Pruned, source, paths.Table, paths.Kept);

        var stopped = new TaskCompletionSource<PruningResult>(TaskCreationOptions.RunContinuationsAsynchronously);
        using PosixSignalRegistration term = PosixSignalRegistration.Create(PosixSignal.SIGTERM, Stop);
        using PosixSignalRegistration interrupt = PosixSignalRegistration.Create(PosixSignal.SIGINT, Stop);
        using PosixSignalRegistration hangUp = PosixSignalRegistration.Create(PosixSignal.SIGHUP, Stop);
        try
        {
            // A read from a pipe cannot be cancelled, so a signal abandons the work, and the partial outputs are removed.
            var pruner = new RecordPruner(table) { Progress = PlainProgress.Of<PruningProgress>(Describe) };
            Task<PruningResult> work = Task.Run(() => pruner.Run(input, kept.Stream, pruned.Stream));
            PruningResult result = await await Task.WhenAny(work, stopped.Task);
            pruned.Commit();
            kept.Commit();
            return result;
        }
        catch (InvalidDataException fault)
        {
            throw new InputException($"{(piped ? "standard input" : paths.Input)}: {fault.Message}");
        }

        void Stop(PosixSignalContext signal) => signal.Cancel = stopped.TrySetException(new IOException("interrupted"));
    }

    private static string Describe(PruningProgress progress) =>
        $"{Names.Of(progress.Stage)}: {progress.Lines:N0}" + (progress.Total > 0 ? $" of {progress.Total:N0} lines" : " lines");

    private sealed record Paths(string Input, string Table, string Kept, string Pruned)
    {
        private const string StandardOutput = "/dev/stdout";

        public bool UsesStandardOutput => Kept == StandardOutput || Pruned == StandardOutput;

        /// <summary><see cref="OutputFile"/> guards files, but not pipes or the file behind /dev/stdout.</summary>
        public void CheckOutputs()
        {
            if (Kept is "-" or "" || Pruned is "-" or "")
                throw new InputException("--keep and --pruned each need a file name; to write to a pipe, give /dev/stdout");
            if (Kept == Pruned && Kept != "/dev/null")
                throw new InputException($"cannot write {Kept}: --keep and --pruned need a file each");
            if (UsesStandardOutput && OperatingSystem.IsLinux()
                && File.ResolveLinkTarget(StandardOutput, returnFinalTarget: true) is { Exists: true, FullName: string file }
                && !file.StartsWith("/dev/", StringComparison.Ordinal))
            {
                throw new InputException($"cannot write {StandardOutput}: it is the file {file}; give that name instead");
            }
        }
    }
}
