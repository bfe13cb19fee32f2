using UpfCups.UserPlane.Tests.State;

namespace UpfCups.UserPlane.Tests.Control;

/// <summary>A bulk job that another procedure or a crash interrupts must end as if it had run at once.</summary>
public class InterruptedJobTests : PeerFixture
{
    private const int Count = 10, Slice = 2, WholeJob = 100;

    private MemoryStore memory;

    private static Ie[] MemberOfSet => [Raw(89, "20"), new((IeType)180, (byte[])[0, .. DomainName.Write("set1.example")])];

    private static Ie ConnectionSet => new FqCsid(Ip(A), 1, 6).ToIe();

    private string[] Owners => [.. Rig.Engine.Sessions.Select(session => session.CpNode.Name)];

    [TearDown]
    public void DisposeStore() => memory.Dispose();

    [Test]
    public void The_state_opens_after_an_SMF_leaves_while_sessions_move_to_it([Values(WholeJob, Slice)] int slice)
    {
        EstablishAtA(slice, A, B);
        MoveAllToB();
        Release(B);
        Rig.Engine.Advance(Rig.Now);

        using (Assert.EnterMultipleScope())
        {
            Assert.That(Owners, Has.Length.EqualTo(Count).And.All.EqualTo(A));
            Assert.That(() => memory.Restart(Rig), Throws.Nothing);
        }
    }

    [Test]
    public void A_set_deletion_reaches_the_sessions_of_an_SMF_that_has_just_left([Values(WholeJob, Slice)] int slice)
    {
        EstablishAtA(slice, A, B);
        Release(A);
        From(B).Request(MessageType.SessionSetDeletionRequest, 0, Node(B), ConnectionSet);
        Rig.Engine.Advance(Rig.Now);
        Assert.That(Sessions, Is.Empty);
    }

    [Test]
    public void A_restarted_SMF_does_not_inherit_the_sessions_that_it_has_lost([Values(WholeJob, Slice)] int slice)
    {
        EstablishAtA(slice, A);
        Alive[A] = 0;
        SetUp(A, MemberOfSet);
        Cause reusingTeid = TryEstablish(Count).Cause;
        Rig.Engine.Advance(Rig.Now);
        Assert.That((reusingTeid, Sessions.Length), Is.EqualTo((Cause.RequestAccepted, 1)));
    }

    [Test]
    public void A_crash_does_not_undo_an_answered_set_modification([Values(WholeJob, Slice)] int slice)
    {
        EstablishAtA(slice, A, B);
        MoveAllToB();
        memory.Restart(Rig);
        Rig.Engine.Advance(Rig.Now);
        Assert.That(Owners, Is.All.EqualTo(B));
    }

    [Test]
    public void A_crash_does_not_undo_an_answered_preparation_for_release([Values(WholeJob, Slice)] int slice)
    {
        EstablishAtA(slice, A);
        From(A).Request(MessageType.AssociationUpdateRequest, 0, Node(), Ie.Flags(IeType.PfcpAuReqFlags, 1));
        memory.Restart(Rig);
        Rig.Engine.Advance(Rig.Now);
        Assert.That(Sessions, Is.Empty);
    }

    [Test]
    public void A_report_that_a_start_finds_due_for_a_lost_session_is_not_sent([Values(WholeJob, Slice)] int slice)
    {
        EstablishAtA(slice);
        Alive[A] = 0;
        SetUp(A);
        memory.Commit();
        Rig.Receive(Wire.User(false, 100, ue: UeOf(Count)));
        memory.Crash(Rig);
        Rig.Engine.Advance(Rig.Now);
        Assert.That(Reports.Select(report => report.Message.Seid), Is.Empty);
    }

    private void EstablishAtA(int slice, params string[] members)
    {
        memory = new MemoryStore();
        Supervise(options => options with { SessionsPerSlice = slice, State = memory, HeartbeatInterval = 0 });
        Array.ForEach(members, member => SetUp(member, MemberOfSet));
        for (int n = 1; n <= Count; n++)
            Establish(n, more: ConnectionSet);
    }

    private void MoveAllToB()
    {
        Ie alternative = new(IeType.AlternativeSmfIpAddress, (byte[])[2, .. Ip(B).GetAddressBytes()]);
        Sent response = From(B).Request(MessageType.SessionSetModificationRequest, 0, Node(B),
            Ie.Group(IeType.SessionChangeInfo, ConnectionSet, alternative));
        Assert.That(response.Cause, Is.EqualTo(Cause.RequestAccepted));
    }

    private void Release(string member) => From(member).Request(MessageType.AssociationReleaseRequest, 0, Node(member));
}
