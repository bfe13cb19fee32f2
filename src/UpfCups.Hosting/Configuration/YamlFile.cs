using System.Text;
using YamlDotNet.Core;
using YamlDotNet.Core.Events;
using YamlDotNet.RepresentationModel;

namespace UpfCups.Hosting.Configuration;

/// <summary>The one place where YAML is read: UTF-8, or UTF-16 or UTF-32 with a byte-order mark.</summary>
internal static class YamlFile
{
    public const int MaxSize = 16 << 20;
    private const int MaxDepth = 32;

    public static YamlValue Load(string path)
    {
        using Stream stream = FileFaults.OpenRead(path);
        return Parse(ReadText(stream, path), path);
    }

    public static YamlValue Parse(string text, string path)
    {
        try
        {
            CheckShape(text, path);
            var yaml = new YamlStream();
            yaml.Load(new StringReader(text));
            return yaml.Documents.Count <= 1
                ? new YamlValue(yaml.Documents.FirstOrDefault()?.RootNode ?? new YamlMappingNode(), path, "")
                : throw new YamlValue(yaml.Documents[1].RootNode, path, "")
                    .Fault("a second document begins here; the file must hold one");
        }
        catch (YamlException fault)
        {
            // The parser names the line where the mapping began, not the one with the tab.
            int tabbed = Array.FindIndex(text.Split('\n'),
                line => line.TrimStart(' ').StartsWith('\t') && line.Trim().Length > 0);
            throw new InputException(tabbed >= 0 && fault.Message.Contains("tab", StringComparison.Ordinal)
                ? $"{path}:{tabbed + 1}: indent with spaces, not tabs"
                : $"{path}:{fault.Start.Line}: not valid YAML: {fault.Message}");
        }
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

    /// <summary>The document model recurses, so the depth is checked on the events first.</summary>
    private static void CheckShape(string text, string path)
    {
        var parser = new Parser(new StringReader(text));
        long line = 1;
        try
        {
            for (int depth = 0; parser.MoveNext() && parser.Current is ParsingEvent next; line = next.End.Line)
            {
                if ((depth += next.NestingIncrease) > MaxDepth)
                    throw new InputException($"{path}:{next.Start.Line}: nested deeper than {MaxDepth} levels");
            }
        }
        catch (InvalidOperationException)
        {
            throw new InputException($"{path}:{line}: not valid YAML: a bracket or quotation mark is not closed");
        }
    }
}
