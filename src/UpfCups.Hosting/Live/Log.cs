using Microsoft.Extensions.Logging;

namespace UpfCups.Hosting.Live;

internal static partial class Log
{
    [LoggerMessage(Level = LogLevel.Information, Message = "{Text}")]
    public static partial void Note(this ILogger logger, string text);

    [LoggerMessage(Level = LogLevel.Warning, Message = "{Text}")]
    public static partial void Warning(this ILogger logger, string text);

    [LoggerMessage(Level = LogLevel.Error, Message = "{Text}")]
    public static partial void Error(this ILogger logger, string text);
}
