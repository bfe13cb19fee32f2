using UpfCups.UserPlane.State;
using UpfCups.UserPlane.Tests.State;

namespace UpfCups.UserPlane.Tests.Control;

/// <summary>Procedures that reach ten sessions, two at a time.</summary>
public class BulkJobTests : PeerFixture
{
    private const int Count = 10, Slice = 2;

    private MemoryStore memory;
    private ulong[] seids;

    private int[] Undelivered => [.. Rig.Undelivered.Select(record => (int)record.Report.Octets.Value.Total).Order()];

    [SetUp]
    public void EstablishTen()
    {
        memory = new MemoryStore();
        Supervise(options => options with { SessionsPerSlice = Slice, State = memory, HeartbeatInterval = 0 });
        seids = [.. Enumerable.Range(1, Count).Select(n => Establish(n, more: new FqCsid(Ip(A), (ushort)(n % 2), 6).ToIe()))];
        for (int n = 1; n <= Count; n++)
            Down(n, 50 + n);
    }

    [TearDown]
    public void DisposeStore() => memory.Dispose();

    [Test]
    public void A_restart_is_answered_at_once_and_its_sessions_end_slice_by_slice()
    {
        Assert.That((RestartCp().Cause, Sessions.Length), Is.EqualTo((Cause.RequestAccepted, Count - Slice)));
        for (int left = Count - (2 * Slice); left >= 0; left -= Slice)
        {
            Assert.That(Rig.Engine.NextDeadline, Is.LessThanOrEqualTo(Rig.Now));
            Rig.Engine.Advance(Rig.Now, limit: 1);
            Assert.That(Sessions, Has.Length.EqualTo(left));
        }

        Assert.That(Undelivered, Is.EqualTo(Enumerable.Range(51, Count)));
        Assert.That(Rig.AssociationLog[^1], Does.EndWith("10 sessions ended"));
    }

    [Test]
    public void A_session_that_waits_for_its_slice_is_gone_for_every_request()
    {
        RestartCp();
        Assert.That(Rig.Request(MessageType.SessionModificationRequest, seids[9], QueryUrr(1)).Cause,
            Is.EqualTo(Cause.SessionContextNotFound));
        Assert.That(Rig.Request(MessageType.SessionDeletionRequest, seids[8]).Cause, Is.EqualTo(Cause.SessionContextNotFound));

        // The new session has the TEID and the address of an old one.
        ulong fresh = Establish(8);
        Rig.Engine.Advance(Rig.Now);
        Assert.That(Rig.Engine.Sessions.Select(session => session.Seid), Is.EqualTo([fresh]));
        Assert.That(Undelivered, Is.EqualTo(Enumerable.Range(51, Count)));
    }

    [Test]
    public void The_restarted_CP_function_gets_no_report_of_an_old_session()
    {
        RestartCp();
        Down(Count, 70);
        Rig.Engine.Advance(Rig.Now);
        Assert.That(Reports, Is.Empty);
        Assert.That(Undelivered, Is.EqualTo(Enumerable.Range(51, Count - 1).Append(60 + 70)));
    }

    [TestCase(MessageType.AssociationSetupRequest, 0)]
    [TestCase(MessageType.AssociationReleaseRequest, 0)]
    [TestCase(MessageType.SessionSetDeletionRequest, Count / 2)]
    public void A_crash_does_not_bring_the_sessions_back(MessageType type, int kept)
    {
        Rig.Request(type, 0, Node(), Recovery(0),
            type == MessageType.SessionSetDeletionRequest ? new FqCsid(Ip(A), 1, 6).ToIe() : default);
        for (int crashes = 0; crashes < 2; crashes++)
            memory.Restart(Rig);
        Rig.Engine.Advance(Rig.Now);
        memory.Commit();

        Assert.That(Sessions, Has.Length.EqualTo(kept));
        Assert.That(Undelivered, Is.EqualTo(Enumerable.Range(1, Count).Where(n => kept == 0 || n % 2 == 1).Select(n => 50 + n)));
        Assert.That(memory.Read(StateKind.Node).Count(), Is.EqualTo(1));
    }

    [Test]
    public void A_graceful_release_says_that_all_is_sent_only_after_the_last_slice()
    {
        Rig.Answer = Cause.RequestAccepted;
        Rig.Request(MessageType.AssociationUpdateRequest, 0, Node(), Ie.Flags(IeType.PfcpAuReqFlags, 1));
        Assert.That((Reports.Length, Rig.Requests(MessageType.AssociationUpdateRequest).Length), Is.EqualTo((Slice, 0)));
        Rig.At(1);
        Assert.That((Reports.Length, Rig.Pfcp[^1].Message.Type), Is.EqualTo((Count, MessageType.AssociationUpdateRequest)));
    }

    private Sent RestartCp() => Rig.Request(MessageType.AssociationSetupRequest, 0, Node(), Recovery(0));

    private void Down(int n, int size) =>
        Assert.That(Rig.Receive(Wire.User(false, size, ue: UeOf(n))), Is.EqualTo(Verdict.Forwarded));
}
