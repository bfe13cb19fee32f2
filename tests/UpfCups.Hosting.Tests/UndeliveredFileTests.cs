using Microsoft.Extensions.Logging.Abstractions;
using UpfCups.Hosting.Live;

namespace UpfCups.Hosting.Tests;

public class UndeliveredFileTests
{
    private string folder;

    private string File1 => Path.Combine(folder, "undelivered.jsonl");

    [SetUp]
    public void MakeFolder() => folder = Directory.CreateTempSubdirectory().FullName;

    [TearDown]
    public void DeleteFolder() => Directory.Delete(folder, recursive: true);

    [TestCase("{\"a\":1}\n{\"a\":{\"b\":2}", "{\"a\":1}\n")]
    [TestCase("{\"a", "")]
    [TestCase("{\"a\":1}", "{\"a\":1}\n")]
    public void A_line_never_joins_what_an_earlier_run_left_unfinished(string before, string kept)
    {
        File.WriteAllText(File1, before);
        using var file = new UndeliveredFile(File1, NullLogger.Instance);
        file.Add("{\"c\":3}\n"u8);
        file.Flush();
        Assert.That(File.ReadAllText(File1), Is.EqualTo(kept + "{\"c\":3}\n"));
    }

    [Test]
    public void Lines_that_could_not_be_written_come_later_and_once()
    {
        Directory.CreateDirectory(File1);
        using var file = new UndeliveredFile(File1, NullLogger.Instance);
        file.Add("{\"a\":1}\n"u8);
        file.Flush();
        Directory.Delete(File1);
        file.Add("{\"b\":2}\n"u8);
        file.Flush();
        file.Flush();
        Assert.That(File.ReadAllLines(File1), Is.EqualTo(new[] { "{\"a\":1}", "{\"b\":2}" }));
    }
}
