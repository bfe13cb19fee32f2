using System.Formats.Tar;
using System.IO.Compression;
using System.Security.Cryptography;

namespace UpfCups.EndToEnd.Tests.State;

/// <summary>
/// Each format-N.tar.gz is what <see cref="WriteState"/> left in that format. UPFCUPS_WRITE_STATE names a file for a new one.
/// </summary>
public class FolderTests : StateFixture
{
    private const int PageSize = 4096;

    private string Database => Path.Combine(Folder, "state.db");

    private string Counters => Directory.GetFiles(Folder, "counters-*").Single();

    [Test]
    public void A_state_opens_whole([Values(null, 1, 2, 3)] int? storedFormat)
    {
        if (storedFormat is { } format)
            Unpack(format);
        else
            WriteState();

        // The first start converts an earlier format, and the second reads what that wrote.
        StartWithState();
        Kill();
        StartWithState().Await("1 associations, 2 sessions, 1 unanswered reports");
        Cp.Answers = true;
        Exchange(1);
        Exchange(2);

        // To prepare a release brings each session's last report.
        Cp.Request(MessageType.AssociationUpdateRequest, 0, Node(Peer), Ie.Flags(IeType.PfcpAuReqFlags, 1));
        Cp.Request(MessageType.AssociationReleaseRequest, 0, Node(Peer));
        Cp.AwaitMissingReports();
        Assert.That((Cp.Charged(1), Cp.Charged(2)), Is.EqualTo((2 * (3 + 1) * PacketSize, 2 * (2 + 1) * PacketSize)));
    }

    [Test]
    public void SIGTERM_keeps_the_sessions_and_a_second_process_is_turned_away()
    {
        StartWithState();
        Associate();
        ulong seid = Establish(1, CreateUrr(1, Volum, ""));
        Exchange(1);
        Assert.That(Refusal(), Does.Contain("another process has it"));
        Exchange(1);
        Cp.Upf.Signal("TERM");
        Assert.That(Cp.Upf.AwaitExit(), Is.Zero);
        AwaitDeviceGone();

        StartWithState();
        Cp.Request(MessageType.SessionDeletionRequest, seid);
        Assert.That((Cp.ReportCount, Cp.Charged(1)), Is.EqualTo((1, 4 * PacketSize)));
    }

    [TestCase("garbage", "damaged")]
    [TestCase("flipped record", "damaged")]
    [TestCase("hidden record", "damaged")]
    [TestCase("short database", "damaged")]
    [TestCase("empty database", "damaged")]
    [TestCase("no database", "damaged")]
    [TestCase("short counters", "is cut short")]
    [TestCase("no counters", "is missing")]
    [TestCase("newer", "it has format 4, and this version reads up to 3")]
    [TestCase("another program's", "another program's database")]
    [TestCase("another node's", $"it belongs to the node {UpAddress}")]
    public void A_state_that_cannot_be_used_is_refused_and_left_untouched(string damage, string message)
    {
        Unpack(2);

        // The log has nothing that the database lacks, and could hide the damage.
        File.Delete(Database + "-wal");
        Damage(damage);
        string[] before = Fingerprints();
        Assert.That(Refusal(damage == "another node's" ? ["--config", Scratch("c.yaml", [.. "node-id: b.example"u8])] : []),
            Does.Contain($"cannot use the state in {Folder}: ").And.Contain(message));
        Assert.That(Fingerprints(), Is.EqualTo(before));
    }

    [Test]
    public void A_refusal_leaves_the_log_of_a_crash_untouched()
    {
        Unpack(2);
        File.Delete(Counters);
        string[] before = Fingerprints();
        Assert.That(Refusal(), Does.Contain("is missing"));
        Assert.That(Fingerprints(), Is.EqualTo(before).And.Some.Contain("-wal"));
    }

    /// <summary>Each kind of record, and counts that only the counters have.</summary>
    private void WriteState()
    {
        StartWithState();
        Cp.Answers = false;
        Associate();
        Cp.Request(MessageType.PfdManagementRequest, 0, Pfds("app", Pfd("a.example")));
        Establish(1, CreateUrr(1, Volum, "VOLTH", VolumeThreshold(4 * PacketSize), VolumeQuota(1_000_000)));
        Establish(2, CreateUrr(1, Volum | Durat, ""), CreateFar(3, "DROP"), CreateQer(1, Gates(), Mbr(8000, 8000)),
            CreatePdr(3, Precedence(1), Pdi(PfcpInterface.Core, UeAddress(UeOf(2)), Application("app")), FarId(3), QerId(1)));
        foreach (uint session in (uint[])[1, 1, 1, 2, 2])
            Exchange(session);

        // It waits for the worker, so no batch is in flight.
        Cp.Request(MessageType.PfdManagementRequest, 0, Pfds("other", Pfd("b.example")));
        string archive = Environment.GetEnvironmentVariable("UPFCUPS_WRITE_STATE");
        Thread.Sleep(archive is null ? 0 : 3000);
        Kill();
        if (archive is null)
            return;
        File.Delete(Path.Combine(Folder, "reserve"));
        using var zipped = new GZipStream(File.Create(archive), CompressionLevel.SmallestSize);
        TarFile.CreateFromDirectory(Folder, zipped, includeBaseDirectory: false);
    }

    private void Unpack(int format)
    {
        string archive = Path.Combine(Tool.Repository, "tests", "UpfCups.EndToEnd.Tests", "State", $"format-{format}.tar.gz");
        using var zipped = new GZipStream(File.OpenRead(archive), CompressionMode.Decompress);
        TarFile.ExtractToDirectory(zipped, Directory.CreateDirectory(Folder).FullName, overwriteFiles: false);
    }

    /// <summary>The offsets are those of SQLite's file format. Each table has one page, in the order of their making.</summary>
    private void Damage(string how)
    {
        const int UserVersion = 63, ApplicationId = 71, Rules = 4 * PageSize, Reports = 6 * PageSize, CellCount = 4;
        byte[] database = File.ReadAllBytes(Database);
        File.WriteAllBytes(Database, how switch
        {
            "garbage" => [.. database.Select((_, i) => (byte)(i * 7))],
            "flipped record" => Flip(Rules + PageSize - 20, 1),
            "hidden record" => Flip(Reports + CellCount, 1),
            "short database" => database[..(5 * PageSize)],
            "empty database" => [],
            "newer" => Flip(UserVersion, 2 ^ 4),
            "another program's" => Flip(ApplicationId, 1),
            _ => database,
        });
        if (how == "short counters")
            File.WriteAllBytes(Counters, File.ReadAllBytes(Counters)[..^1]);
        else if (how is "no counters" or "no database")
            File.Delete(how == "no counters" ? Counters : Database);

        byte[] Flip(int at, int bits) => [.. database[..at], (byte)(database[at] ^ bits), .. database[(at + 1)..]];
    }

    private string Refusal(params string[] more)
    {
        Outcome outcome = Tool.Run(Upf, "timeout", ["30", Tool.Program, "run", .. Flags, .. more]);
        Assert.That((outcome.ExitCode, outcome.ErrorLines.Length), Is.EqualTo((2, 1)), outcome.Error);
        return outcome.Error;
    }

    private string[] Fingerprints() => [.. Directory.GetFiles(Folder).Order()
        .Select(path => $"{path} {Convert.ToHexString(SHA256.HashData(File.ReadAllBytes(path)))}")];
}
