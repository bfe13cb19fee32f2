using System.Text.RegularExpressions;

namespace UpfCups.EndToEnd.Tests.Architecture;

/// <summary>The folders of each project stack one way, so that each can be read and tested without those above it.</summary>
public partial class LayerTests
{
    private const string Engine = "UpfCups.UserPlane";

    private static string Sources => Path.Combine(Tool.Repository, "src");

    private static IEnumerable<string> Projects() => Directory.GetDirectories(Sources).Select(Path.GetFileName);

    [TestCaseSource(nameof(Projects))]
    public void No_folder_lies_on_a_circle(string project) => AssertNone(Read(project).Circles());

    /// <summary>The first table whose first column is folders lists the engine's, from top to bottom.</summary>
    [Test]
    public void The_engine_has_the_layers_that_the_architecture_page_shows()
    {
        var page = File.ReadAllText(Path.Combine(Tool.Repository, "docs", "architecture.md"));
        var tables = page.Split("\n\n").Select(block => FolderRow().Matches(block).Select(row => row.Groups[1].Value).ToList());
        AssertNone(Read(Engine).Contradictions(tables.FirstOrDefault(rows => rows.Count > 0) ?? []));
    }

    private static FolderGraph Read(string project) => FolderGraph.Read(Path.Combine(Sources, project));

    // Is.Empty would cut the list short.
    private static void AssertNone(IEnumerable<string> faults)
    {
        if (string.Join('\n', faults) is { Length: > 0 } text)
            Assert.Fail(text);
    }

    [GeneratedRegex(@"^\| *`([\w./]+/)` *\|", RegexOptions.Multiline)]
    private static partial Regex FolderRow();
}
