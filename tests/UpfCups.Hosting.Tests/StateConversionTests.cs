using System.Formats.Tar;
using System.IO.Compression;
using UpfCups.Hosting.State;
using UpfCups.UserPlane.State;

namespace UpfCups.Hosting.Tests;

public class StateConversionTests : StateFolderFixture
{
    [Test]
    public void A_crash_during_the_conversion_leaves_the_earlier_format_whole(
        [Values(1, 2)] int format, [Values("journal-new", "journal-1")] string leftOver)
    {
        Unpack(format, Folder);
        string[] earlier = Stored();
        Assert.That(earlier, Has.Exactly(2).StartsWith("Rules"));

        // The journal of a conversion that went through, beside the database of one that did not get so far.
        string converted = Scratch("converted");
        Unpack(format, converted);
        using (StateFolder state = Open(converted))
        {
            state.Put(StateKind.Response, long.MaxValue, Record(1));
            state.TakeUp(() => 0);
        }

        Assert.That(Stored(converted), Is.EqualTo(earlier.Append(Line(StateKind.Response, long.MaxValue, Record(1)))));
        File.Copy(Path.Combine(converted, "journal-1"), Path.Combine(Folder, leftOver));
        Assert.That(Stored(), Is.EqualTo(earlier));
        Start().Dispose();
        Assert.That(Stored(), Is.EqualTo(earlier));
    }

    [Test]
    public void A_converted_folder_has_the_version_that_earlier_programs_refuse()
    {
        const int UserVersion = 63;
        Unpack(2, Folder);
        Start().Dispose();
        Assert.That(File.ReadAllBytes(Path.Combine(Folder, "state.db"))[UserVersion], Is.EqualTo(3));
    }

    private static void Unpack(int format, string folder)
    {
        string archive = Path.Combine(TestContext.CurrentContext.TestDirectory, $"format-{format}.tar.gz");
        using var zipped = new GZipStream(File.OpenRead(archive), CompressionMode.Decompress);
        TarFile.ExtractToDirectory(zipped, Directory.CreateDirectory(folder).FullName, overwriteFiles: false);
    }
}
