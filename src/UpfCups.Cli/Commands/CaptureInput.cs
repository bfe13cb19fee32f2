using Spectre.Console;
using UpfCups.Cli.Printing;
using UpfCups.Hosting;
using UpfCups.Ports.CaptureFiles;

namespace UpfCups.Cli.Commands;

/// <summary>The capture that a command reads, with progress on standard error while that takes long.</summary>
internal sealed class CaptureInput(string path) : IDisposable
{
    private const long SmallFile = 16 << 20;

    private readonly Stream stream = path == "-" ? Console.OpenStandardInput() : FileFaults.OpenRead(path);

    public string Name { get; } = path == "-" ? "standard input" : path;

    private double? Fraction => stream.CanSeek ? (double)stream.Position / Math.Max(1, stream.Length) : null;

    /// <param name="read">Gets the stream, and what to call with the number of packets read so far.</param>
    public async Task<T> ReadAsync<T>(Func<Stream, Action<long>, Task<T>> read)
    {
        try
        {
            if (Console.IsErrorRedirected || (stream.CanSeek && stream.Length < SmallFile))
                return await read(stream, PlainProgress.Of<long>(Describe));
            return await Terminal.For(Console.Error, redirected: false).Progress().AutoClear(true).StartAsync(bar =>
            {
                ProgressTask task = bar.AddTask("Reading", maxValue: 1).IsIndeterminate(!stream.CanSeek);
                return read(stream, packets => task.Description($"{packets:N0} packets").Value(Fraction ?? 0));
            });
        }
        catch (CaptureException fault)
        {
            throw new InputException($"{Name}: {fault.Message}");
        }
    }

    /// <summary>Says why the capture was not read to its end. One that is merely cut off is no failure.</summary>
    public bool Failed(CaptureException? fault, long packets)
    {
        if (fault is not null)
            Exit.Tell($"{Name}: {fault.Message}; the {packets} packets before that are reported");
        return fault?.Fault == CaptureFault.Damaged;
    }

    public void Dispose() => stream.Dispose();

    private string Describe(long packets) =>
        $"read {packets:N0} packets" + (Fraction is { } fraction ? $" ({fraction * 100:F0}%)" : "");
}
