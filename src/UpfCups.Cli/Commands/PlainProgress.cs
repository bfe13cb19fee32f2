using System.Diagnostics;

namespace UpfCups.Cli.Commands;

internal static class PlainProgress
{
    private static readonly TimeSpan Interval = TimeSpan.FromSeconds(5);

    /// <summary>What to call as work goes on. Now and then it puts a line on standard error.</summary>
    public static Action<T> Of<T>(Func<T, string> describe)
    {
        var since = Stopwatch.StartNew();
        return progress =>
        {
            if (since.Elapsed < Interval)
                return;
            since.Restart();
            Exit.Tell(describe(progress));
        };
    }
}
