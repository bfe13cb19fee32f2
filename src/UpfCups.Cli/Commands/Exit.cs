using UpfCups.Hosting.Output;

namespace UpfCups.Cli.Commands;

internal static class Exit
{
    public const int Success = 0;
    public const int Difference = 1;
    public const int BadInput = 2;

    public static int Fail(string message)
    {
        Tell(message);
        return BadInput;
    }

    /// <summary>One line on standard error.</summary>
    public static void Tell(string message) => Console.Error.WriteLine($"upfcups: {Text.OneLine(message)}");
}
