using System.Text.Json;
using System.Text.Json.Nodes;
using Spectre.Console;
using Spectre.Console.Rendering;

namespace UpfCups.Cli.Printing;

/// <summary>Prints lines, tables and JSON. In a pipe the output is plain, and does not depend on a terminal's width.</summary>
internal static class Terminal
{
    private const int PipeWidth = 4096;

    private static readonly JsonSerializerOptions Json = new() { PropertyNamingPolicy = JsonNamingPolicy.SnakeCaseLower };

    public static IAnsiConsole For(TextWriter writer, bool redirected)
    {
        IAnsiConsole console = AnsiConsole.Create(new AnsiConsoleSettings
        {
            Out = new AnsiConsoleOutput(writer),
            Ansi = redirected ? AnsiSupport.No : AnsiSupport.Detect,
            Enrichment = new ProfileEnrichment { UseDefaultEnrichers = false },
        });
        if (redirected || console.Profile.Width < 20)
            console.Profile.Width = PipeWidth;
        return console;
    }

    public static void PrintJson<T>(T value) => Console.WriteLine(JsonSerializer.Serialize(value, Json));

    public static JsonObject ToJson<T>(T value) => JsonSerializer.SerializeToNode(value, Json)!.AsObject();

    public static string Seconds(long nanoseconds) => $"{(decimal)nanoseconds / Pfcp.Nanos.Second:F3}";

    /// <summary>Nothing is printed if there are no rows. A heading that ends in '>' is aligned right.</summary>
    public static void PrintTable(string title, string[] headings, IEnumerable<object?[]> rows)
    {
        Table table = new Table().NoBorder();
        foreach (string heading in headings)
        {
            var column = new TableColumn(new Text(heading.TrimEnd('>'), new Style(decoration: Decoration.Bold))).PadRight(2);
            table.AddColumn(heading.EndsWith('>') ? column.RightAligned() : column);
        }

        foreach (object?[] row in rows)
            table.AddRow(row.Select(IRenderable (cell) => new Text(Format(cell))));
        if (table.Rows.Count == 0)
            return;

        Console.WriteLine();
        Console.WriteLine(title);
        using var text = new StringWriter();
        For(Console.IsOutputRedirected ? text : Console.Out, Console.IsOutputRedirected).Write(table);
        foreach (string line in text.ToString().Split('\n', StringSplitOptions.RemoveEmptyEntries))
            Console.WriteLine(line.TrimEnd());
    }

    public static void PrintNotes(IEnumerable<string> notes)
    {
        string title = "\nNotes\n";
        foreach (string note in notes)
        {
            Console.WriteLine($"{title}- {Hosting.Output.Text.OneLine(note)}");
            title = "";
        }
    }

    public static string Count(long count, string noun) => $"{count:N0} {noun}{(count == 1 ? "" : "s")}";

    private static string Format(object? cell) =>
        cell is int or long or uint or ulong ? $"{cell:N0}" : Hosting.Output.Text.OneLine($"{cell}");
}
