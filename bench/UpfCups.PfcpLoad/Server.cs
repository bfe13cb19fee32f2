using System.Diagnostics;
using UpfCups.Ports.Lab;

namespace UpfCups.PfcpLoad;

/// <summary>The <c>upfcups run</c> under test, in the generator's own network namespace.</summary>
internal sealed class Server(LoadOptions options, NetworkNamespace network) : IDisposable
{
    private static readonly TimeSpan LongestStart = TimeSpan.FromMinutes(3);

    private readonly string folder =
        Path.GetFullPath(Path.Combine(options.StateParent ?? Path.GetTempPath(), $"upfcups-load-{Guid.NewGuid():N}"));
    private readonly string cores = string.Join(',', NetworkNamespace.AllowedCores.Take(options.Cores));
    private Process? process;

    public TimeSpan ProcessorTime => CheckRunning().TotalProcessorTime;

    public long ResidentOctets => CheckRunning().WorkingSet64;

    /// <summary>A file may be deleted while they are summed.</summary>
    public long FolderOctets =>
        Directory.GetFiles(folder).Select(path => new FileInfo(path)).Where(file => file.Exists).Sum(file => file.Length);

    /// <summary>Gives the time until its ready line. Its log goes to the standard error.</summary>
    public TimeSpan Start()
    {
        Directory.CreateDirectory(folder);
        var start = new ProcessStartInfo("taskset",
        [
            "--cpu-list", cores, options.Program, "run", "--address", $"{Requests.UpFunction}",
            "--ue-pool", "10.64.0.0/10", "--ue-pool", "2001:db8::/32",
            .. options.StateParent is null ? [] : new[] { "--state", folder },
        ])
        {
            RedirectStandardError = true,
            RedirectStandardOutput = true,
            Environment = { ["STATE_DIRECTORY"] = folder },
        };
        var ready = new TaskCompletionSource<TimeSpan?>();
        long began = Stopwatch.GetTimestamp();
        process?.Dispose();
        process = network.StartProcess(start);
        process.ErrorDataReceived += Take;
        process.OutputDataReceived += Take;
        process.BeginErrorReadLine();
        process.BeginOutputReadLine();
        return ready.Task.Wait(LongestStart) && ready.Task.Result is { } time
            ? time
            : throw new IOException("the server did not get ready");

        void Take(object sender, DataReceivedEventArgs line)
        {
            if (line.Data is null || line.Data.Contains("ready:", StringComparison.Ordinal))
                ready.TrySetResult(line.Data is null ? null : Stopwatch.GetElapsedTime(began));
            else
                Console.Error.WriteLine($"  server: {line.Data}");
        }
    }

    public Process CheckRunning()
    {
        process!.Refresh();
        return process.HasExited ? throw new IOException("the server has ended") : process;
    }

    public void Kill()
    {
        process?.Kill();
        process?.WaitForExit();
    }

    /// <summary>The kernel removes the TUN device a moment after its process has ended.</summary>
    public void AwaitDeviceGone()
    {
        for (int waits = 0; waits < 500 && network.Ip("link show").Contains("upfcups", StringComparison.Ordinal); waits++)
            Thread.Sleep(20);
    }

    public void Dispose()
    {
        Kill();
        process?.Dispose();
        if (Directory.Exists(folder))
            Directory.Delete(folder, recursive: true);
    }
}
