using System.CommandLine;
using System.CommandLine.Help;
using System.CommandLine.Invocation;

namespace UpfCups.Cli.Commands;

/// <summary>Ends each command's help with examples.</summary>
internal sealed class HelpExamples(HelpAction usual) : SynchronousCommandLineAction
{
    private const string Replay = "replay core.pcapng --reports usage.jsonl";
    private const string Run = "run --address 192.0.2.7 --ue-pool 10.45.0.1/16 --state /var/lib/upfcups";

    public override bool ClearsParseErrors => true;

    public static void AddTo(RootCommand root)
    {
        HelpOption help = root.Options.OfType<HelpOption>().Single();
        help.Action = new HelpExamples((HelpAction)help.Action!);
    }

    public override int Invoke(ParseResult parseResult)
    {
        int exit = usual.Invoke(parseResult);
        TextWriter output = parseResult.InvocationConfiguration.Output;
        output.WriteLine("Examples:");
        foreach (string example in Of(parseResult.CommandResult.Command))
            output.WriteLine($"  upfcups {example}");
        return exit;
    }

    private static string[] Of(Command command) => command is RootCommand ? [Replay, Run] : command.Name switch
    {
        "replay" => [Replay, "replay core.pcapng --explain 42", "replay traffic.pcap --policy policy.yaml --records records.csv"],
        "audit" => ["audit core.pcapng --html audit.html", "audit core.pcapng --upf 192.0.2.7 --json"],
        "run" =>
        [
            Run,
            "run --io xdp --access eth0 --core eth1 --address 192.0.2.7 --ue-pool 10.45.0.0/16",
            "run --config upfcups.yaml --check",
        ],
        "cp" => ["cp --policy policy.yaml --upf 127.0.0.7 --records records.jsonl"],
        "bench" => ["bench --sessions 10000", "bench --operator-only --subscribers 20000"],
        "records" or "prune" => ["records prune records.jsonl --table table.yaml --keep kept.jsonl --pruned pruned.jsonl"],
        _ => [],
    };
}
