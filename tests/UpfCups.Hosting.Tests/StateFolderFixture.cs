using System.Security.Cryptography;
using Microsoft.Extensions.Logging.Abstractions;
using UpfCups.Hosting.State;
using UpfCups.UserPlane.State;

namespace UpfCups.Hosting.Tests;

/// <summary>A state folder with no engine. To dispose of one without a sync leaves the journal as a crash would.</summary>
[Platform("Linux")]
public abstract class StateFolderFixture
{
    private string scratch;

    protected string Folder => Scratch("state");

    protected string[] Segments => [.. Directory.GetFiles(Folder, "journal-*").OrderBy(path => path.Length).ThenBy(path => path)];

    [SetUp]
    public void MakeFolder() => scratch = Directory.CreateTempSubdirectory().FullName;

    [TearDown]
    public void DeleteFolder() => Directory.Delete(scratch, recursive: true);

    protected static byte[] Record(int fill, int size = 100) => [.. Enumerable.Repeat((byte)fill, size)];

    protected static string[] Contents(StateFolder state) => [.. Enum.GetValues<StateKind>()
        .SelectMany(kind => state.Read(kind).Select(row => Line(kind, row.Key, row.Record)))];

    protected static string Line(StateKind kind, long key, byte[] record) =>
        $"{kind} {key} {record.Length} {Convert.ToHexString(SHA256.HashData(record))}";

    protected string Scratch(string name) => Path.Combine(scratch, name);

    protected StateFolder Open(string folder = null) => new(folder ?? Folder, NullLogger.Instance);

    protected StateFolder Start(string folder = null)
    {
        StateFolder state = Open(folder);
        return state.TakeUp(() => state);
    }

    protected string[] Stored(string folder = null)
    {
        using StateFolder state = Open(folder);
        return Contents(state);
    }

    protected string[] Fingerprints() => [.. Directory.GetFiles(Folder).Order()
        .Select(path => $"{path} {Convert.ToHexString(SHA256.HashData(File.ReadAllBytes(path)))}")];
}
