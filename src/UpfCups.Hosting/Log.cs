using Microsoft.Extensions.Logging;

namespace UpfCups.Hosting;

internal static partial class Log
{
    /// <summary>The last line of a run: the first count, and each other that is not zero.</summary>
    public static void Stopped(this ILogger logger, KeyValuePair<string, long>[] counts)
    {
        IEnumerable<string> shown = counts
            .Where((count, i) => i == 0 || count.Value != 0)
            .Select(count => $"{count.Key} {count.Value}");
        string text = $"stopped: {string.Join(", ", shown)}";
        logger.Note(text);
    }

    [LoggerMessage(Level = LogLevel.Information, Message = "{Text}")]
    public static partial void Note(this ILogger logger, string text);

    [LoggerMessage(Level = LogLevel.Warning, Message = "{Text}")]
    public static partial void Warning(this ILogger logger, string text);

    [LoggerMessage(Level = LogLevel.Error, Message = "{Text}")]
    public static partial void Error(this ILogger logger, string text);
}
