namespace UpfCups.EndToEnd.Tests.Architecture;

/// <summary>The check of the layers must itself see what it forbids.</summary>
public class FolderGraphTests
{
    private const string Top = """
        namespace P;
        class Top : Low { public const int Limit = 1; public static void Run() { } }
        enum Mode { On }
        static class Numbers { public static int Twice(this int n) => 2 * n; }
        """;

    [TestCase("Top top;", "Top")]
    [TestCase("List<Top[]> tops;", "Top")]
    [TestCase("int F() => Top.Limit;", "Top")]
    [TestCase("int F() => (int)Mode.On;", "Mode")]
    [TestCase("Action F() => () => Top.Run();", "Top")]
    [TestCase("int F() => 1.Twice();", "Numbers")]
    public void A_circle_is_named_with_a_use_for_each_edge(string member, string type) =>
        Assert.That(Graph(member).Circles(), Is.EqualTo(new[]
        {
            $"Low/ -> ./ -> Low/\n    Low/ -> ./: Low/Low.cs:1 uses {type}\n    ./ -> Low/: Top.cs:2 uses Low",
        }));

    [TestCase("int Top; int F() => Top;")]
    [TestCase("""/** <see cref="Top"/> */ string F() => "Top";""")]
    public void A_namesake_or_a_comment_is_no_use(string member) => Assert.That(Graph(member).Circles(), Is.Empty);

    [Test]
    public void A_circle_may_be_long_and_pass_through_a_subfolder()
    {
        var graph = new FolderGraph(new Dictionary<string, string>
        {
            ["A/X.cs"] = "class X { Y y; }",
            ["A/B/Y.cs"] = "class Y { Z z; }",
            ["C/Z.cs"] = "class Z { X x; }",
        });
        Assert.That(graph.Circles().Single(), Does.StartWith("A/B/ -> C/ -> A/ -> A/B/\n"));
    }

    [TestCase("Low/", "")]
    [TestCase("Low/ ./", "./ -> Low/: Top.cs:2 uses Low")]
    [TestCase("./", "Low/ is not listed")]
    [TestCase("Low/ Gone/", "Gone/ does not exist")]
    public void A_list_of_layers_must_be_whole_and_in_order(string layers, string contradiction) =>
        Assert.That(string.Concat(Graph("").Contradictions(layers.Split(' '))), Is.EqualTo(contradiction));

    private static FolderGraph Graph(string member) =>
        new(new Dictionary<string, string> { ["Top.cs"] = Top, ["Low/Low.cs"] = $"namespace P; class Low {{ {member} }}" });
}
