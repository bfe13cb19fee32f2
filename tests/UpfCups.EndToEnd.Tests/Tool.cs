using System.Diagnostics;
using System.Text.Json;
using UpfCups.Ports.Lab;

namespace UpfCups.EndToEnd.Tests;

public sealed record Outcome(int ExitCode, string Output, string Error)
{
    public JsonElement Json => JsonDocument.Parse(Output).RootElement;

    public string[] ErrorLines => Error.Split('\n', StringSplitOptions.RemoveEmptyEntries);
}

/// <summary>Runs the built program, and others.</summary>
public static class Tool
{
    public static string Program { get; } = Path.Combine(AppContext.BaseDirectory, OperatingSystem.IsWindows()
        ? "upfcups.exe"
        : "upfcups");

    public static string Repository { get; } = FindRepository(new DirectoryInfo(AppContext.BaseDirectory));

    public static Outcome Upfcups(params string[] arguments) => Run(null, Program, arguments);

    public static ProcessStartInfo StartInfo(string program, params string[] arguments) =>
        new(program, arguments) { RedirectStandardOutput = true, RedirectStandardError = true, RedirectStandardInput = true };

    public static Outcome Run(NetworkNamespace inside, string program, string[] arguments, byte[] input = null)
    {
        using Process process = inside?.StartProcess(StartInfo(program, arguments))
            ?? Process.Start(StartInfo(program, arguments));
        (Task<string> output, Task<string> error) = (process.StandardOutput.ReadToEndAsync(),
            process.StandardError.ReadToEndAsync());
        process.StandardInput.BaseStream.Write(input ?? []);
        process.StandardInput.Close();
        if (!process.WaitForExit(TimeSpan.FromMinutes(2)))
        {
            process.Kill();
            Assert.Fail($"{program} did not end");
        }

        return new Outcome(process.ExitCode, output.Result, error.Result);
    }

    /// <summary>Skips the test unless each program is installed.</summary>
    public static void Require(params string[] programs)
    {
        string[] folders = Environment.GetEnvironmentVariable("PATH").Split(Path.PathSeparator);
        foreach (string program in programs.Where(program => !folders.Any(folder => File.Exists(Path.Combine(folder, program)))))
            Assert.Ignore($"{program} is not installed");
    }

    /// <summary>
    /// A path among other people's captures, which lie beside the repository. The test is skipped without them.
    /// </summary>
    public static string Shared(string path)
    {
        string captures = Path.Combine(Repository, "..", "shared", "captures");
        if (!Directory.Exists(captures))
            Assert.Ignore("../shared/captures is absent");
        return Path.Combine(captures, path);
    }

    /// <summary>The frames that tshark finds fault with. It does not check a checksum unless it is told to.</summary>
    public static string[] FaultyFrames(string capture, string but = "frame.number == 0") => Tshark(capture,
        $"(_ws.malformed || _ws.expert.severity >= error || ip.checksum.status == 0 || udp.checksum.status == 0) && !({but})",
            "frame.number", "_ws.expert.message");

    public static string[] Tshark(string capture, string filter, params string[] fields)
    {
        Require("tshark");
        Outcome outcome = Run(null, "tshark",
            ["-n", "-r", capture, "-o", "ip.check_checksum:TRUE", "-o", "udp.check_checksum:TRUE", "-Y", filter,
            "-T", "fields", .. fields.SelectMany(field => new[] { "-e", field })]);
        Assert.That(outcome.ExitCode, Is.Zero, outcome.Error);
        return outcome.Output.Split('\n', StringSplitOptions.RemoveEmptyEntries);
    }

    private static string FindRepository(DirectoryInfo folder) => folder.GetFiles("UpfCups.sln").Length > 0
        ? folder.FullName
        : FindRepository(folder.Parent);
}

/// <summary>Gives each test a folder of its own.</summary>
public abstract class ScratchFixture
{
    private DirectoryInfo folder;

    [SetUp]
    public void CreateFolder() => folder = Directory.CreateTempSubdirectory("upfcups-");

    [TearDown]
    public void DeleteFolder() => folder.Delete(recursive: true);

    protected string Scratch(string name, byte[] content = null)
    {
        string path = Path.Combine(folder.FullName, name);
        if (content is not null)
            File.WriteAllBytes(path, content);
        return path;
    }
}
