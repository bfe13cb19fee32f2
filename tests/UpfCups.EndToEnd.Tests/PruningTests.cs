using System.Diagnostics;
using System.Text;

namespace UpfCups.EndToEnd.Tests;

[Parallelizable]
public class PruningTests : ScratchFixture
{
    private const string Rows = "key: service-types\nrows:\n";

    private static readonly string Records = Path.Combine(Tool.Repository, "pcaps", "record-pruning", "records.jsonl");
    private static readonly string Table = Path.Combine(Tool.Repository, "pcaps", "record-pruning", "table.yaml");

    private string[] Left => [.. Directory.GetFiles(Scratch("")).Select(Path.GetFileName)];

    private string[] Arguments(string input, string table, string kept = "kept", string pruned = "pruned") =>
        ["records", "prune", input, "--table", table, "--keep", Scratch(kept), "--pruned", Scratch(pruned)];

    private string Write(string name, string text) => Scratch(name, Encoding.UTF8.GetBytes(text));

    private static void AssertRefused(Outcome outcome, string cause)
    {
        Assert.That((outcome.ExitCode, outcome.Output, outcome.ErrorLines.Length), Is.EqualTo((2, "", 1)), outcome.Error);
        Assert.That(outcome.Error, Does.Contain(cause));
    }

    [Test]
    public void The_example_loses_four_of_its_fifteen_lines([Values] bool piped)
    {
        Outcome outcome = Tool.Run(null, Tool.Program, [.. Arguments(piped ? "-" : Records, Table), "--json"],
            piped ? File.ReadAllBytes(Records) : null);

        // Call a is {1, 2} and loses AS2 (line 1), b is {1, 2, 3} and loses AS3 and AS2 (5, 9), c is {1, 3, 5} and loses AS3 (3).
        // Call d, from line 6, is {2, 3}, which has no row. Call e, from line 8, lacks a type on line 12. Line 13 has no ICID.
        int[] useless = [1, 3, 5, 9];
        string[] lines = File.ReadAllLines(Records);
        Assert.That(File.ReadAllLines(Scratch("pruned")), Is.EqualTo(useless.Select(line => lines[line - 1])));
        Assert.That(File.ReadAllLines(Scratch("kept")), Is.EqualTo(lines.Where((_, at) => !useless.Contains(at + 1))));
        Assert.That(outcome.Output.Trim(), Is.EqualTo("""
            {"lines":15,"kept":11,"pruned":4,"calls":5,"blank_lines":0,"rows":[{"set":["1","2"],"calls":1,"pruned":1},
            {"set":["1","2","3"],"calls":1,"pruned":2},{"set":["1","3","5"],"calls":1,"pruned":1}],
            "calls_kept_whole":{"set_not_in_table":{"count":1,"first_line":6},"incomplete_record":{"count":1,"first_line":8}},
            "lines_not_judged":{"no_icid":{"count":1,"first_line":13},"no_service_type":{"count":1,"first_line":12}}}
            """.ReplaceLineEndings("")));
    }

    [Test]
    public void The_summary_names_the_first_line_that_was_not_judged() =>
        Assert.That(Tool.Upfcups(Arguments(Records, Table)).Output,
            Does.StartWith("15 lines of 5 calls: 11 kept, 4 pruned.").And.Match(@"no usable 'service_type' +1 +12"));

    [Test]
    public void A_table_may_key_on_iFCs_and_rename_members()
    {
        string table = Write("t.yaml",
            "key: ifc-set\nfields: {as: server}\nrows:\n- set: iFC1, iFC2\n  keep: AS1\n  prune: AS2,");
        string records = Write("in", """
            {"icid":"a","ifc_set":"iFC2, iFC1"}
            {"icid":"a","server":"AS1"}
            {"icid":"a","server":"AS2"}
            """);
        Tool.Upfcups(Arguments(records, table));
        Assert.That(File.ReadAllText(Scratch("pruned")), Is.EqualTo("""{"icid":"a","server":"AS2"}"""));
    }

    [TestCase("", ":1: 'key' is missing")]
    [TestCase("key: colour", ":1: key: ")]
    [TestCase(Rows, ":2: rows: has no value")]
    [TestCase(Rows + "- {set: [], keep: A, prune: B}", ":3: set: has no value")]
    [TestCase(Rows + "- {set: [1, 1], keep: A, prune: B}", ":3: set: '1' is given twice")]
    [TestCase(Rows + "- {set: [1 2], keep: A, prune: B}", ":3: set: '1 2': put commas")]
    [TestCase(Rows + "- {set: 1, keep: [], prune: B}", ":3: keep: needs a server")]
    [TestCase(Rows + "- {set: 1, keep: A, prune: a}", ":3: prune: 'a' is also under 'keep'")]
    [TestCase(Rows + "- {set: 1, keep: A, prun: B}", "did you mean 'prune'?")]
    [TestCase(Rows + "- {set: [1, 2], keep: A, prune: B}\n- {set: [2, 1], keep: B, prune: A}",
        ":4: set: the same set is on line 3")]
    [TestCase(Rows + "- {set: 1, keep: A, prune: B}\nfields: {as: icid}", ":4: as: 'icid' stands for two fields")]
    public void A_mistake_in_the_table_is_refused(string table, string cause) =>
        AssertRefused(Tool.Upfcups(Arguments(Records, Write("t.yaml", table))), cause);

    [TestCase("in", "pruned")]
    [TestCase("kept", "t.yaml")]
    [TestCase("kept", "kept")]
    [TestCase("kept", "./kept")]
    public void An_output_replaces_no_other_file_of_the_run(string kept, string pruned)
    {
        string[] arguments = Arguments(Write("in", "x"), Scratch("t.yaml", File.ReadAllBytes(Table)), kept, pruned);
        AssertRefused(Tool.Upfcups(arguments), "cannot write");
        Assert.That(Left, Is.EquivalentTo(new[] { "in", "t.yaml" }));
    }

    [Test]
    public void Other_encodings_and_CRLF_are_judged_alike([Values("utf-8", "utf-16", "utf-16BE", "utf-32")] string name)
    {
        string[] lines = [.. File.ReadLines(Records).Select(line => line.Replace("\"icid\":\"", "\"ICID\":\"é呼"))];
        byte[] file = Encoding.GetEncoding(name).GetBytes("\uFEFF" + string.Join("\r\n", lines));
        Tool.Upfcups(Arguments(Scratch("in", file), Table));
        Assert.That(File.ReadAllLines(Scratch("pruned")), Is.EqualTo(new[] { lines[0], lines[2], lines[4], lines[8] }));
    }

    [TestCase("7B007D000A00", "as UTF-8")]
    [TestCase("FFFE7B0000D87D00", "not valid as that")]
    public void UTF_16_that_is_unmarked_or_broken_is_refused(string hex, string cause) =>
        AssertRefused(Tool.Upfcups(Arguments(Scratch("in", Convert.FromHexString(hex)), Table)), cause);

    [Test]
    public void Records_that_end_in_CR_alone_are_refused() =>
        AssertRefused(Tool.Upfcups(Arguments(Write("in", "{}\r{}\r"), Table)), "end in CR alone");

    [Test]
    [Platform("Linux")]
    public void Standard_output_may_be_a_pipe_but_not_the_input()
    {
        string input = Write("in", "x\n");
        const string Command = "\"$0\" records prune \"$1\" --table \"$2\" --keep /dev/stdout --pruned /dev/null";
        Assert.That(Tool.Run(null, "sh", ["-c", Command, Tool.Program, input, Table]).Output, Is.EqualTo("x\n"));
        AssertRefused(Tool.Run(null, "sh", ["-c", Command + " >> \"$1\"", Tool.Program, input, Table]), "also uses that file");
        AssertRefused(Tool.Run(null, "sh", ["-c", Command + " > \"$1.out\"", Tool.Program, input, Table]), "give that name");
    }

    [Test]
    public void A_usage_error_names_the_full_command() =>
        AssertRefused(Tool.Upfcups("records", "prune"), "see 'upfcups records prune --help'");

    [Test]
    [Platform("Linux")]
    public void A_signal_leaves_no_partial_output()
    {
        using Process process = Process.Start(Tool.StartInfo(Tool.Program, Arguments("-", Table)));

        // More than a pipe holds, so the program is reading once this returns.
        process.StandardInput.Write(new string('\n', 1 << 21));
        Tool.Run(null, "sh", ["-c", $"kill {process.Id}"]);
        Assert.That(process.WaitForExit(TimeSpan.FromMinutes(1)) && process.ExitCode == 2);
        Assert.That(Left, Is.Empty);
    }
}
