namespace UpfCups.EndToEnd.Tests.State;

/// <summary>Someone damages the folder while the process runs.</summary>
public class DamageTests : StateFixture
{
    [TestCase("rm state.db")]
    [TestCase("rm state.db-wal")]
    [TestCase("rm journal-*")]
    [TestCase(": > journal-1")]
    [TestCase("echo >> journal-1")]
    [TestCase("rm counters-*")]
    [TestCase("rm -r \"$PWD\"")]
    [TestCase(": > state.db")]
    [TestCase(": > state.db-wal")]
    [TestCase("for file in counters-*; do : > $file; done")]
    public void It_is_written_anew_and_a_crash_then_loses_nothing(string command)
    {
        StartWithState();
        Associate();
        Cp.Request(MessageType.PfdManagementRequest, 0, Pfds("app", Pfd("a.example")));
        ulong seid = Establish(1, CreateUrr(1, Volum, ""),
            CreatePdr(3, Precedence(1), Pdi(PfcpInterface.Core, UeAddress(UeOf(1)), Application("app")), FarId(2)));
        Exchange(1);
        Assert.That(Tool.Run(null, "sh", ["-c", $"cd '{Folder}' && {command}"]).ExitCode, Is.Zero);
        Cp.Upf.Await("the state is written anew");
        Exchange(1);

        // It waits for the worker, so no batch is in flight.
        Cp.Request(MessageType.PfdManagementRequest, 0, Pfds("other", Pfd("b.example")));
        Kill();
        StartWithState();
        Cp.Request(MessageType.SessionDeletionRequest, seid);
        Assert.That(Cp.Charged(1), Is.EqualTo(4 * PacketSize));
    }

    [Test]
    public void To_read_it_is_no_damage()
    {
        StartWithState();
        Assert.That(Tool.Run(null, "cp", ["-r", Folder, Scratch("copy")]).ExitCode, Is.Zero);
        Cp.Upf.Signal("TERM");
        Assert.That(Cp.Upf.AwaitExit(), Is.Zero);
        Assert.That(Cp.Upf.Lines, Has.None.Contain("written anew"));
    }
}
