using System.Diagnostics;

namespace UpfCups.EndToEnd.Tests;

/// <summary>What every command's output files may and may not do. Each line runs in a shell, in a folder of its own.</summary>
[Platform("Linux")]
[Parallelizable]
public class OutputTests : ScratchFixture
{
    private const string Replay = "$0 replay in.pcap --policy p.yaml --config c.yaml";
    private const string Prune = "$0 records prune in.jsonl --table t.yaml";

    private Dictionary<string, byte[]> inputs;

    [SetUp]
    public void CopyInputs()
    {
        inputs = new()
        {
            ["in.pcap"] = Example("prepaid/traffic.pcap"),
            ["p.yaml"] = Example("prepaid/policy.yaml"),
            ["in.jsonl"] = Example("record-pruning/records.jsonl"),
            ["t.yaml"] = Example("record-pruning/table.yaml"),
            ["c.yaml"] = "undelivered: c.yaml"u8.ToArray(),
        };
        foreach ((string name, byte[] content) in inputs)
            Scratch(name, content);

        static byte[] Example(string path) => File.ReadAllBytes(Path.Combine(Tool.Repository, "pcaps", path));
    }

    [TestCase(Replay + " --write p.yaml")]
    [TestCase(Replay + " --records c.yaml")]
    [TestCase("ln -s in.pcap a; " + Replay + " --reports a")]
    [TestCase("ln in.pcap a; " + Replay + " --write a")]
    [TestCase("mkdir -p a/b; ln -s a/b c; ln -s ../../in.pcap a/b/d; " + Replay + " --write c/d")]
    [TestCase("ln -s new a; " + Replay + " --write new --reports a")]
    [TestCase("ln -s a a; " + Replay + " --write a")]
    [TestCase("$0 replay - --write in.pcap < in.pcap")]
    [TestCase(Replay + " --write /dev/stdout >> in.pcap")]
    [TestCase(Replay + " --write /dev/stdout --reports /dev/fd/1")]
    [TestCase(Replay + " --write -")]
    [TestCase(Prune + " --keep /dev/fd/1 --pruned a >> in.jsonl")]
    [TestCase("ln t.yaml a; " + Prune + " --keep b --pruned a")]
    [TestCase("$0 run --check --config c.yaml")]
    [TestCase("echo 0123456789abcdef > t; echo 'undelivered: t' > u; $0 run --check --config u --http --http-token-file t")]
    [TestCase("echo 'undelivered: s/state.db' > u; $0 run --check --config u --state s")]
    [TestCase("mkdir s; ln -s s a; echo 'undelivered: a/counters-1-0' > u; $0 run --check --config u --state s")]
    public void An_output_that_is_another_file_of_the_run_is_refused(string line)
    {
        Outcome outcome = Shell(line);
        Assert.That((outcome.ExitCode, outcome.ErrorLines.Length), Is.EqualTo((2, 1)), outcome.Error);
        Assert.That(outcome.Error, Does.Contain("cannot write"));
        foreach ((string name, byte[] content) in inputs)
            Assert.That(File.ReadAllBytes(Scratch(name)), Is.EqualTo(content), name);
        Assert.That(Directory.GetFiles(Scratch(""), "*.partial"), Is.Empty);
    }

    [TestCase(Replay + " --reports old")]
    [TestCase(Replay + " --reports old --json")]
    [TestCase(Prune + " --keep old --pruned new")]
    public void A_summary_that_cannot_be_printed_leaves_an_earlier_output(string line)
    {
        Outcome outcome = Shell($"echo earlier > old; {line} > /dev/full");
        Assert.That((outcome.ExitCode, File.ReadAllText(Scratch("old"))), Is.EqualTo((2, "earlier\n")));
        Assert.That(outcome.Error, Does.Contain("cannot print the summary"));
    }

    [TestCase("$0 run --check --http --http-token-file ''")]
    [TestCase("$0 run --check --config ''")]
    [TestCase("$0 replay ''")]
    [TestCase("$0 replay in.pcap --policy ''")]
    [TestCase("$0 replay in.pcap --html ''")]
    [TestCase("$0 records prune '' --table t.yaml --keep a --pruned b")]
    [TestCase("$0 records prune in.jsonl --table '' --keep a --pruned b")]
    [TestCase("$0 cp --policy p.yaml --upf 127.0.0.7 --records ''")]
    public void An_empty_file_name_gets_one_line(string line)
    {
        Outcome outcome = Shell(line);
        Assert.That((outcome.ExitCode, outcome.ErrorLines.Length), Is.EqualTo((2, 1)), outcome.Error);
    }

    [Test]
    public void Live_records_are_not_appended_to_a_hard_link_of_the_policy()
    {
        Shell("ln p.yaml a");
        Assert.That(() => Hosting.Output.OutputFile.Append(Scratch("a"), Scratch("p.yaml")),
            Throws.TypeOf<Hosting.InputException>());
    }

    [Test]
    public void The_summary_stays_out_of_a_piped_output([Values("/dev/stdout", "/dev/fd/1")] string path)
    {
        Outcome outcome = Shell($"{Replay} --reports {path} | cat");
        Assert.That(outcome.Output.TrimEnd().Split('\n'), Has.All.StartsWith("{\"time\":"));
        Assert.That(outcome.Error, Does.StartWith("Read "));
    }

    [Test]
    public void A_link_to_a_pipe_is_written_through_and_the_pipe_stays() => Assert.That(
        Shell($"mkfifo f; ln -s f a; timeout 60 cat f > got & {Replay} --reports a; wait; test -p f -a -s got").ExitCode,
        Is.Zero);

    [Test]
    public void A_private_file_stays_private() =>
        Assert.That(Shell($"touch a; chmod 600 a; {Replay} --records a > log; stat -c %a a").Output.Trim(), Is.EqualTo("600"));

    [Test]
    public void A_damaged_capture_gives_its_output_only_where_there_is_no_earlier_one([Values] bool earlier)
    {
        Scratch("in.pcap", [.. inputs["in.pcap"], .. Enumerable.Repeat((byte)0xFF, 16)]);
        Outcome outcome = Shell((earlier ? "echo earlier > a; " : "") + Replay + " --reports a");
        Assert.That(outcome.ExitCode, Is.EqualTo(2));
        Assert.That(File.ReadAllText(Scratch("a")), Does.StartWith(earlier ? "earlier" : "{\"time\":"));
    }

    [Test]
    public void A_signal_leaves_a_replay_s_earlier_output_and_nothing_else()
    {
        string output = Scratch("a", [1]);
        using Process process = Process.Start(Tool.StartInfo(Tool.Program, "replay", "-", "--write", output));

        // Empty records, and more than a pipe holds, so the program is reading once this returns.
        process.StandardInput.BaseStream.Write([.. new Capture().ToPcap(), .. new byte[1 << 21]]);
        Shell($"kill {process.Id}");
        Assert.That(process.WaitForExit(TimeSpan.FromMinutes(1)) && process.ExitCode == 2);
        Assert.That(Directory.GetFiles(Scratch(""), "a*").Select(File.ReadAllBytes), Is.EqualTo(new[] { new byte[] { 1 } }));
    }

    private Outcome Shell(string line) =>
        Tool.Run(null, "sh", ["-c", $"cd \"$1\" || exit; {line.Replace("$0", "\"$0\"")}", Tool.Program, Scratch("")]);
}
