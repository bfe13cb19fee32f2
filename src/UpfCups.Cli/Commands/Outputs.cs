using UpfCups.Hosting;
using UpfCups.Hosting.Output;

namespace UpfCups.Cli.Commands;

/// <summary>The files that one command writes. They replace none of its inputs, nor each other, and appear together.</summary>
/// <param name="inputs">A null is left out, and - is standard input.</param>
internal sealed class Outputs(params string?[] inputs) : IDisposable
{
    // Standard input may be redirected from a file, which /dev/stdin then leads to.
    private readonly List<string?> inUse = [.. inputs.Select(input => input == "-" ? "/dev/stdin" : input)];
    private readonly List<(string Name, OutputFile File)> files = [];
    private StopSignals? signals;

    /// <summary>The summary must not end up among the data, so it goes to standard error.</summary>
    public static void KeepSummaryOutOf(string path)
    {
        if (OutputFile.IsStandardOutput(path))
            Console.SetOut(Console.Error);
    }

    public Stream Create(string path)
    {
        files.Add((path, OutputFile.Create(path, inUse)));
        inUse.Add(path);
        KeepSummaryOutOf(path);
        return files[^1].File.Stream;
    }

    /// <summary>A read from a pipe cannot be cancelled, so a signal abandons the work, and partial files are removed.</summary>
    public async Task<T> WriteAsync<T>(Func<Task<T>> work)
    {
        if (files.Count == 0)
            return await work();
        CancellationToken stop = (signals ??= new StopSignals()).Token;
        try
        {
            return await Task.Run(work).WaitAsync(stop);
        }
        catch (OperationCanceledException) when (stop.IsCancellationRequested)
        {
            throw new IOException("interrupted");
        }
    }

    /// <param name="failed">What was written is not whole, so it may not take the place of an earlier file.</param>
    public void Commit(Action printSummary, bool failed = false)
    {
        // A full disk must show before the first file has its name, also where the summary goes.
        files.ForEach(each => each.File.Stream.Flush());
        try
        {
            printSummary();
        }
        catch (IOException fault)
        {
            throw new InputException($"cannot print the summary: {fault.Message}");
        }

        if (failed && files.Find(each => each.File.Replaces).Name is { } earlier)
            Exit.Tell($"no output file is written, so that the earlier {earlier} stays as it was");
        else
            files.ForEach(each => each.File.Commit());
    }

    public void Dispose()
    {
        foreach ((_, OutputFile file) in files)
        {
            try
            {
                file.Dispose();
            }
            catch (IOException)
            {
                // The run has failed already, and the other partial files must go too.
            }
        }

        signals?.Dispose();
    }
}
