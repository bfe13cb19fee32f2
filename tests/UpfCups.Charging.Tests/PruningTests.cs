using System.IO.Compression;
using System.Text;
using UpfCups.Charging.Records.Pruning;

namespace UpfCups.Charging.Tests;

public class PruningTests
{
    private static readonly PruningTable ByService = Table(TableKey.ServiceTypes, "");
    private static readonly PruningTable ByIfc = Table(TableKey.IfcSet, "iFC");

    /// <summary>Tables 4.1 and 4.2 of the 3GPP SA5 proposal differ only in what their sets are of.</summary>
    private static PruningTable Table(TableKey key, string prefix) => new(key,
    [
        new([$"{prefix}1", $"{prefix}2"], ["AS1"], ["AS2"]),
        new([$"{prefix}1", $"{prefix}2", $"{prefix}3"], ["AS1"], ["AS2", "AS3"]),
        new([$"{prefix}1", $"{prefix}3", $"{prefix}5"], ["AS1", "AS5"], ["AS3"]),
    ]);

    private static string As(int n, string icid = "a") => $$"""{"icid":"{{icid}}","as":"AS{{n}}","service_type":{{n}}}""" + "\n";

    private static string Servers(params int[] numbers) => string.Concat(numbers.Select(n => As(n)));

    private static string Cscf(params int[] set) =>
        $$"""{"icid":"a","ifc_set":[{{string.Join(',', set.Select(n => $"\"iFC{n}\""))}}]}""" + "\n";

    /// <summary>A character of the text stands for a byte.</summary>
    private static (string Kept, string Pruned, PruningResult Result) Run(RecordPruner pruner, string input)
    {
        using MemoryStream kept = new(), pruned = new();
        PruningResult result = pruner.Run(new MemoryStream(Encoding.Latin1.GetBytes(input)), kept, pruned);
        return (Encoding.Latin1.GetString(kept.ToArray()), Encoding.Latin1.GetString(pruned.ToArray()), result);
    }

    private static PruningResult Expect(PruningTable table, string input, string kept, string pruned, int longest = 1000)
    {
        var outcome = Run(new RecordPruner(table) { RunLength = 3, LongestLine = longest }, input);
        Assert.That((outcome.Kept, outcome.Pruned), Is.EqualTo((kept, pruned)));
        return outcome.Result;
    }

    private static PruningResult ExpectWhole(PruningTable table, string input, KeptWhole why)
    {
        PruningResult result = Expect(table, input, input, "");
        Assert.That(result.CallsKeptWhole.Keys, Is.EqualTo(new[] { why }));
        return result;
    }

    [TestCase(new[] { 1, 2 }, new[] { 1 }, new[] { 2 })]
    [TestCase(new[] { 1, 2, 3 }, new[] { 1 }, new[] { 2, 3 })]
    [TestCase(new[] { 1, 3, 5 }, new[] { 1, 5 }, new[] { 3 })]
    public void Each_row_of_both_tables_keeps_its_useful_records(int[] set, int[] useful, int[] useless)
    {
        Expect(ByService, Servers(set), Servers(useful), Servers(useless));
        Expect(ByIfc, Servers(set) + Cscf(set), Servers(useful) + Cscf(set), Servers(useless));
    }

    [TestCase(new[] { 2 })]
    [TestCase(new[] { 1, 3 })]
    [TestCase(new[] { 1, 2, 4 })]
    [TestCase(new[] { 1, 2, 3, 5 })]
    public void A_set_that_is_not_in_the_table_keeps_everything(int[] set)
    {
        ExpectWhole(ByService, Servers(set), KeptWhole.SetNotInTable);
        ExpectWhole(ByIfc, Servers(set) + Cscf(set), KeptWhole.SetNotInTable);
    }

    [Test]
    public void Nothing_is_pruned_unless_every_useful_record_is_there()
    {
        ExpectWhole(ByIfc, Cscf(1, 2) + As(2), KeptWhole.UsefulRecordMissing);
        ExpectWhole(ByIfc, Cscf(1, 3, 5) + Servers(1, 3), KeptWhole.UsefulRecordMissing);
        ExpectWhole(ByService, As(1).Replace("AS1", "AS2") + As(2), KeptWhole.UsefulRecordMissing);
    }

    [Test]
    public void The_iFC_set_must_be_given_and_agreed_on()
    {
        ExpectWhole(ByIfc, Servers(1, 2), KeptWhole.NoSet);
        ExpectWhole(ByIfc, Servers(1, 2) + Cscf(1, 2) + Cscf(1, 2, 3), KeptWhole.ConflictingSets);
        ExpectWhole(ByIfc, Servers(1, 2) + Cscf(1, 2) + """{"icid":"a","node_type":"S-CSCF"}""", KeptWhole.IncompleteRecord);
        ExpectWhole(ByIfc, Servers(1, 2) + """{"icid":"a","ifc_set":["iFC1","iFC2",[]]}""", KeptWhole.IncompleteRecord);
        Expect(ByIfc, Cscf(2, 1) + Cscf(1, 2, 2) + Servers(1, 2, 9), Cscf(2, 1) + Cscf(1, 2, 2) + Servers(1, 9), As(2));
    }

    [TestCase("""{"icid":"a","as":"AS4"}""", LineFault.NoServiceType)]
    [TestCase("""{"icid":"a","as":"AS4","service_type":[4]}""", LineFault.NoServiceType)]
    [TestCase("""{"icid":"a","service_type":2}""", LineFault.NoServer)]
    [TestCase("""{"icid":"a"}""", LineFault.NoServer)]
    [TestCase("""{"icid":"\u0061","as":"AS4","serv""", LineFault.NotJson)]
    [TestCase("""{"icid":"a","as":"AS2","service_type":2}{}""", LineFault.NotJson)]
    [TestCase("{\"icid\":\"a\",\"as\":\"AS2\",\"service_type\":2,\"x\":\"\u00FF\"}", LineFault.NotJson)]
    [TestCase("""{"icid":"a","as":"AS1","as":"AS2","service_type":2}""", LineFault.Ambiguous)]
    [TestCase("""{"icid":"a","node_type":"S-CSCF","as":"AS2","service_type":2}""", LineFault.Ambiguous)]
    public void An_incomplete_record_keeps_its_call_whole(string line, LineFault fault) =>
        Assert.That(ExpectWhole(ByService, Servers(1, 2) + line, KeptWhole.IncompleteRecord).Faults[fault],
            Is.EqualTo(new Tally(1, 3)));

    [TestCase("""{"as":"AS2","service_type":2}""", LineFault.NoIcid)]
    [TestCase("""{"icid":"","as":"AS2","service_type":2}""", LineFault.NoIcid)]
    [TestCase("""{"icid":"\ud800"}""", LineFault.NotJson)]
    [TestCase("[1]", LineFault.NotJson)]
    public void A_line_of_no_call_is_kept_and_changes_nothing_else(string line, LineFault fault) =>
        Assert.That(Expect(ByService, $"{As(1)}{line}\n{As(2)}{line}", $"{As(1)}{line}\n{line}", As(2)).Faults[fault],
            Is.EqualTo(new Tally(2, 2)));

    [Test]
    public void ICIDs_are_compared_unescaped_and_exactly() =>
        Expect(ByService, As(1, "a/b") + As(2, @"\u0061\/b") + As(2, "A/b"), As(1, "a/b") + As(2, "A/b"), As(2, @"\u0061\/b"));

    [Test]
    public void Names_may_be_spelt_in_other_ways()
    {
        const string Other = """{"ICID":"a","\u0061s":" as2","service_type":2.0,"x":{"icid":"b"}}""";
        Expect(ByService, As(1) + Other, As(1), Other);
    }

    [Test]
    public void Every_byte_is_passed_on()
    {
        string first = "\u00EF\u00BB\u00BF" + As(2).Replace("\n", "\r\n");
        string middle = "\r\n\n\u00FF\0\r\n" + As(1);
        PruningResult result = Expect(ByService, first + middle + As(2).TrimEnd(), middle, first + As(2).TrimEnd());
        Assert.That((result.Lines, result.BlankLines, result.Kept), Is.EqualTo((6L, 2L, 4L)));
    }

    [Test]
    public void A_line_over_the_limit_keeps_its_call_wherever_its_ICID_lies()
    {
        for (int padding = 100; padding < 210; padding++)
        {
            string kept = $$"""{"x":"{{new string('x', padding)}}","icid":"a"}""" + "\n" + Servers(1, 2) + As(1, "b");
            PruningResult result = Expect(ByService, kept + As(2, "b"), kept, As(2, "b"), longest: 100);
            Assert.That(result.Faults[LineFault.TooLong], Is.EqualTo(new Tally(1, 1)));
        }
    }

    [TestCase(1)]
    [TestCase(1000)]
    public void Calls_are_correlated_across_runs_on_disk(int calls)
    {
        string Each(int server) => string.Concat(Enumerable.Range(0, 1000).Select(n => As(server, $"{n % calls}")));
        var (kept, pruned, result) = Run(new RecordPruner(ByService) { RunLength = 97 }, Each(3) + Each(5) + Each(1));
        Assert.That((kept, pruned, result.Rows[2]), Is.EqualTo((Each(5) + Each(1), Each(3), new RowUse(calls, 1000))));
    }

    [Test]
    public void A_failure_leaves_no_temporary_file()
    {
        DirectoryInfo folder = Directory.CreateTempSubdirectory("upfcups-");
        var packed = new MemoryStream();
        using (var zip = new GZipStream(packed, CompressionMode.Compress, leaveOpen: true))
            zip.Write(Encoding.UTF8.GetBytes(Servers(1, 2, 3)));
        using var pipe = new GZipStream(new MemoryStream(packed.ToArray()), CompressionMode.Decompress);
        var pruner = new RecordPruner(ByService) { RunLength = 1, TemporaryFolder = folder.FullName };
        Assert.Throws<NotSupportedException>(() => pruner.Run(pipe, Stream.Null, new MemoryStream([])));
        Assert.That(folder.GetFiles(), Is.Empty);
        folder.Delete();
    }

    [Test]
    public void An_input_that_changes_between_the_passes_is_refused()
    {
        byte[] bytes = Encoding.UTF8.GetBytes(new string('\n', 20_000));
        var pruner = new RecordPruner(ByService) { Progress = _ => bytes[0] = (byte)' ' };
        Assert.Throws<InvalidDataException>(() => pruner.Run(new MemoryStream(bytes), Stream.Null, Stream.Null));
    }
}
