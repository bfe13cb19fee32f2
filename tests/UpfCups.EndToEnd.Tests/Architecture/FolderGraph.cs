using Microsoft.CodeAnalysis;
using Microsoft.CodeAnalysis.CSharp;
using Microsoft.CodeAnalysis.CSharp.Syntax;

namespace UpfCups.EndToEnd.Tests.Architecture;

/// <summary>A place where a file in the folder <paramref name="From"/> uses a type that is declared in another folder.</summary>
internal sealed record FolderUse(string From, string To, string File, int Line, string Type)
{
    public override string ToString() => $"{From} -> {To}: {File}:{Line} uses {Type}";
}

/// <summary>
/// Which folders of one project use which. It binds the sources with the compiler, because an assembly shows neither
/// the constants that a method uses nor, by a namespace, the folder that a type is in.
/// </summary>
internal sealed class FolderGraph
{
    /// <summary>The name of the project's own folder. The others are named like <c>Records/Pruning/</c>.</summary>
    public const string Root = "./";

    private const string ImplicitUsings = """
        global using System; global using System.Collections.Generic; global using System.IO; global using System.Linq;
        global using System.Net.Http; global using System.Threading; global using System.Threading.Tasks;
        """;

    private static readonly PortableExecutableReference[] Assemblies =
    [
        .. ((string)AppContext.GetData("TRUSTED_PLATFORM_ASSEMBLIES")).Split(Path.PathSeparator)
            .Select(path => MetadataReference.CreateFromFile(path)),
    ];

    /// <param name="sources">The text of each file, by its path within the project.</param>
    public FolderGraph(IReadOnlyDictionary<string, string> sources)
    {
        var trees = sources.OrderBy(file => file.Key, StringComparer.Ordinal)
            .Select(file => CSharpSyntaxTree.ParseText(file.Value, path: file.Key)).ToList();
        // The project's own assembly may be among the references. The compiler prefers the type in the sources.
        var compilation = CSharpCompilation.Create("sources", [.. trees, CSharpSyntaxTree.ParseText(ImplicitUsings)], Assemblies);
        var declared = trees.SelectMany(tree => DeclaredNames(tree).Select(name => (name, folder: FolderOf(tree))))
            .ToLookup(each => each.name, each => each.folder);
        Folders = [.. trees.Select(FolderOf).Distinct()];
        Uses = [.. trees.SelectMany(tree => UsesIn(compilation.GetSemanticModel(tree), declared))];
    }

    public IReadOnlyList<string> Folders { get; }

    /// <summary>The first use of each type by each file.</summary>
    public IReadOnlyList<FolderUse> Uses { get; }

    public static FolderGraph Read(string project) => new(
        Directory.EnumerateFiles(project, "*.cs", SearchOption.AllDirectories)
            .Select(path => Path.GetRelativePath(project, path).Replace('\\', '/'))
            .Where(path => path.Split('/')[0] is not ("bin" or "obj"))
            .ToDictionary(path => path, path => File.ReadAllText(Path.Combine(project, path))));

    /// <summary>The shortest circle through each edge that lies on one, with one use for each step.</summary>
    public IEnumerable<string> Circles()
    {
        var edges = Uses.DistinctBy(use => (use.From, use.To)).ToLookup(use => use.From);
        return edges.SelectMany(from => from).Select(edge => ShortestCircle(edge, edges)).Where(circle => circle is not null)
            .DistinctBy(circle => string.Join(' ', circle.Select(use => use.From + use.To).Order(StringComparer.Ordinal)))
            .OrderBy(circle => circle.Length)
            .Select(circle => string.Join(" -> ", circle.Select(use => use.From).Append(circle[0].From))
                + string.Concat(circle.Select(use => $"\n    {use}")));
    }

    /// <summary>What contradicts a list of the folders from top to bottom. The root is the top unless it is listed.</summary>
    public IEnumerable<string> Contradictions(IReadOnlyList<string> layers)
    {
        List<string> order = layers.Contains(Root) ? [.. layers] : [Root, .. layers];
        return Folders.Except(order).Select(folder => $"{folder} is not listed")
            .Concat(layers.Except(Folders).Select(folder => $"{folder} does not exist"))
            .Concat(Uses.Where(use => order.Contains(use.To) && order.IndexOf(use.To) < order.IndexOf(use.From))
                .Select(use => use.ToString()));
    }

    private static FolderUse[] ShortestCircle(FolderUse first, ILookup<string, FolderUse> edges)
    {
        var reached = new HashSet<string> { first.To };
        var paths = new Queue<FolderUse[]>([[first]]);
        while (paths.TryDequeue(out var path))
        {
            if (path[^1].To == first.From)
                return path;
            foreach (var edge in edges[path[^1].To].Where(edge => reached.Add(edge.To)))
                paths.Enqueue([.. path, edge]);
        }
        return null;
    }

    // A type that a file reaches without a name, as through `var`, is named by the member that it came from. So names and
    // extension members are enough to find every circle, and binding only those takes a fraction of a compilation's time.
    private static List<FolderUse> UsesIn(SemanticModel model, ILookup<string, string> declared)
    {
        var (tree, from) = (model.SyntaxTree, FolderOf(model.SyntaxTree));
        var uses = new List<FolderUse>();
        foreach (var node in tree.GetRoot().DescendantNodes())
        {
            var name = node switch
            {
                SimpleNameSyntax simple => simple.Identifier.ValueText,
                TypeDeclarationSyntax part when part.Modifiers.Any(SyntaxKind.PartialKeyword) => part.Identifier.ValueText,
                _ => "",
            };
            if (declared[name].All(folder => folder == from))
                continue;
            var symbol = node is TypeDeclarationSyntax ? model.GetDeclaredSymbol(node) : Bind(model, node);
            if ((symbol as INamedTypeSymbol ?? symbol?.ContainingType) is not { IsTupleType: false, IsAnonymousType: false } type)
                continue;
            var line = node.GetLocation().GetLineSpan().StartLinePosition.Line + 1;
            uses.AddRange(type.DeclaringSyntaxReferences.Select(place => FolderOf(place.SyntaxTree)).Where(to => to != from)
                .Select(to => new FolderUse(from, to, tree.FilePath, line, type.Name)));
        }
        return [.. uses.DistinctBy(use => (use.To, use.Type))];
    }

    private static ISymbol Bind(SemanticModel model, SyntaxNode name)
    {
        var found = model.GetSymbolInfo(name);
        return found.Symbol ?? found.CandidateSymbols.FirstOrDefault();
    }

    /// <summary>The types, global aliases and extension members of a file.</summary>
    private static IEnumerable<string> DeclaredNames(SyntaxTree tree) =>
        tree.GetRoot().DescendantNodes(node => node is not BaseMethodDeclarationSyntax).Select(node => node switch
        {
            BaseTypeDeclarationSyntax type => type.Identifier,
            DelegateDeclarationSyntax type => type.Identifier,
            UsingDirectiveSyntax { Alias: { } alias } => alias.Name.Identifier,
            MethodDeclarationSyntax method when method.Parent is ExtensionBlockDeclarationSyntax
                || method.ParameterList.Parameters.Any(first => first.Modifiers.Any(SyntaxKind.ThisKeyword)) => method.Identifier,
            PropertyDeclarationSyntax { Parent: ExtensionBlockDeclarationSyntax } property => property.Identifier,
            _ => default,
        }).Select(token => token.ValueText).Where(name => !string.IsNullOrEmpty(name));

    private static string FolderOf(SyntaxTree tree) =>
        tree.FilePath.LastIndexOf('/') is >= 0 and var slash ? tree.FilePath[..(slash + 1)] : Root;
}
