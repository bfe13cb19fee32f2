using Microsoft.Extensions.Logging;
using Microsoft.Extensions.Logging.Abstractions;
using Microsoft.Extensions.Logging.Console;

namespace UpfCups.Cli.Printing;

/// <summary>A log entry as one plain line: the time, the level and the text.</summary>
internal sealed class LineFormatter() : ConsoleFormatter(nameof(LineFormatter))
{
    /// <summary>Logs to standard error from a thread of its own, so that a slow reader does not stall forwarding.</summary>
    public static ILoggerFactory CreateFactory() => LoggerFactory.Create(logging => logging
        .AddConsole(options => (options.FormatterName, options.LogToStandardErrorThreshold, options.QueueFullMode) =
            (nameof(LineFormatter), LogLevel.Trace, ConsoleLoggerQueueFullMode.DropWrite))
        .AddConsoleFormatter<LineFormatter, ConsoleFormatterOptions>());

    public override void Write<TState>(in LogEntry<TState> logEntry, IExternalScopeProvider? scopeProvider, TextWriter textWriter)
    {
        string level = logEntry.LogLevel switch { LogLevel.Information => "info", LogLevel.Warning => "warning", _ => "error" };
        string message = logEntry.Formatter(logEntry.State, logEntry.Exception);
        textWriter.WriteLine($"{DateTime.UtcNow:yyyy-MM-ddTHH:mm:ss.fffZ} {level}: {message}");
    }
}
