using UpfCups.Charging.Records.Pruning;
using UpfCups.Hosting.Output;
using static UpfCups.Cli.Printing.Terminal;

namespace UpfCups.Cli.Printing;

internal static class PruningOutput
{
    private const int MostRows = 20;

    public static void PrintJson(PruningTable table, PruningResult result) => Terminal.PrintJson(new
    {
        result.Lines,
        result.Kept,
        result.Pruned,
        result.Calls,
        result.BlankLines,
        Rows = table.Rows.Zip(result.Rows, (row, use) => new { row.Set, use.Calls, use.Pruned }),
        CallsKeptWhole = result.CallsKeptWhole.ToDictionary(entry => Names.Of(entry.Key), entry => entry.Value),
        LinesNotJudged = result.Faults.ToDictionary(entry => Names.Of(entry.Key), entry => entry.Value),
    });

    public static void PrintSummary(PruningTable table, PruningResult result)
    {
        Console.WriteLine(
            $"{Count(result.Lines, "line")} of {Count(result.Calls, "call")}: {result.Kept:N0} kept, {result.Pruned:N0} pruned.");
        PrintTable("Calls that a row applied to", ["Set", "Calls>", "Records pruned>"],
            table.Rows.Zip(result.Rows).Where(row => row.Second.Calls > 0).OrderByDescending(row => row.Second.Calls)
                .Take(MostRows)
                .Select(row => new object?[] { string.Join(", ", row.First.Set), row.Second.Calls, row.Second.Pruned }));
        PrintTable("Calls kept whole", ["Why", "Calls>", "First at line>"],
            result.CallsKeptWhole.Select(entry => Row(Describe(entry.Key), entry.Value)));
        PrintTable("Lines kept without being judged", ["Why", "Lines>", "First at line>"],
            result.Faults.OrderBy(entry => entry.Value.FirstLine)
                .Select(entry => Row(Describe(entry.Key, table.Fields), entry.Value)));
        PrintNotes(Notes(result));
    }

    private static object?[] Row(string why, Tally tally) => [why, tally.Count, tally.FirstLine];

    private static string Describe(KeptWhole reason) => reason switch
    {
        KeptWhole.SetNotInTable => "the set is not in the table",
        KeptWhole.IncompleteRecord => "a record is incomplete",
        KeptWhole.NoSet => "no record gives the set",
        KeptWhole.ConflictingSets => "records give different iFC sets",
        _ => "a server to keep has no record",
    };

    private static string Describe(LineFault fault, RecordFields fields) => fault switch
    {
        LineFault.NotJson => "not a JSON object in UTF-8",
        LineFault.TooLong => $"longer than {RecordPruner.DefaultLongestLine >> 20} MiB",
        LineFault.NoIcid => $"no usable '{fields.Icid}'",
        LineFault.NoServer => $"no usable '{fields.Server}'",
        LineFault.NoServiceType => $"no usable '{fields.ServiceType}'",
        LineFault.NoIfcSet => $"no usable '{fields.IfcSet}'",
        _ => $"a member is repeated, or contradicts '{fields.NodeType}'",
    };

    private static IEnumerable<string> Notes(PruningResult result)
    {
        if (result.Rows.Count(row => row.Calls > 0) > MostRows)
            yield return $"The {MostRows} rows with most calls are shown; --json gives all.";
        if (result.Lines == 0)
            yield return "The input is empty.";
        if (result.BlankLines > 0)
            yield return $"Kept includes {Count(result.BlankLines, "blank line")}.";
        if (result.Faults.Count > 0 && result.Faults.Values.Sum(tally => tally.Count) == result.Lines - result.BlankLines)
            yield return "No line could be judged. Each needs one JSON object; 'fields' in the table renames its members.";
    }
}
