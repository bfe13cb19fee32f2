using System.Text;
using YamlDotNet.Core;
using YamlDotNet.RepresentationModel;

namespace UpfCups.Hosting.Configuration;

/// <summary>The one place where YAML is read: UTF-8, or UTF-16 or UTF-32 with a byte-order mark.</summary>
internal static class YamlFile
{
    public const int MaxSize = 16 << 20;

    public static YamlValue Load(string path)
    {
        using Stream stream = FileFaults.OpenRead(path);
        return Parse(ReadText(stream, path), path);
    }

    public static YamlValue Parse(string text, string path)
    {
        var yaml = new YamlStream();
        Read(text, path, parser => new YamlShape(path).Check(parser));
        Read(text, path, yaml.Load);
        if (yaml.Documents is [_, YamlDocument second, ..])
            throw new YamlValue(second.RootNode, path, "").Fault("a second document begins here; the file must hold one");
        return new YamlValue(yaml.Documents.FirstOrDefault()?.RootNode ?? new YamlMappingNode(), path, "");
    }

    private static void Read(string text, string path, Action<IParser> read)
    {
        var scanner = new Scanner(new StringReader(text));
        var parser = new Parser(scanner);
        try
        {
            read(parser);
        }
        catch (YamlException fault)
        {
            string[] lines = text.Split('\n');
            if (lines.ElementAtOrDefault((int)fault.Start.Line - 1)?.StartsWith("```", StringComparison.Ordinal) == true)
                throw Invalid(fault.Start.Line, "remove the ``` lines of the Markdown code block");

            // The parser names the line where the mapping began, not the one with the tab.
            int tabbed = Array.FindIndex(lines, IsIndentedWithTab);
            if (tabbed >= 0 && fault.Message.Contains("tab", StringComparison.Ordinal))
                throw new InputException($"{path}:{tabbed + 1}: indent with spaces, not tabs");
            throw Invalid(fault.Start.Line, fault.Message);
        }
        catch (InvalidOperationException)
        {
            throw Invalid(parser.Current?.End.Line ?? 1, "a bracket or quotation mark is not closed");
        }
        catch (Exception fault) when (fault is not (InputException or OutOfMemoryException))
        {
            // YamlDotNet lets exceptions of many kinds escape on malformed text, and they carry no position.
            throw Invalid(scanner.CurrentPosition.Line, "check the punctuation, tags and escapes here");
        }

        InputException Invalid(long line, string why) => new($"{path}:{line}: not valid YAML: {Output.Text.OneLine(why)}");

        static bool IsIndentedWithTab(string line) => line.TrimStart(' ').StartsWith('\t') && line.Trim().Length > 0;
    }

    private static string ReadText(Stream stream, string path)
    {
        using var reader = new StreamReader(stream, new UTF8Encoding(false), detectEncodingFromByteOrderMarks: true);
        var text = new StringBuilder();
        Span<char> piece = stackalloc char[4096];
        for (int read; text.Length <= MaxSize && (read = reader.Read(piece)) > 0;)
            text.Append(piece[..read]);
        if (text.Length > MaxSize)
            throw new InputException($"{path}: larger than the limit of {MaxSize >> 20} MiB");

        // Pasted text brings no-break spaces, which YAML does not take for spaces.
        string all = text.Replace('\u00A0', ' ').ToString();
        int bad = all.AsSpan().IndexOfAny('\uFFFD', '\0');
        return bad < 0
            ? all
            : throw new InputException($"{path}:{all.AsSpan(0, bad).Count('\n') + 1}: not UTF-8; save the file as UTF-8");
    }
}
