using UpfCups.Pfcp.Transactions;
using UpfCups.UserPlane.State;
using UpfCups.UserPlane.Tests.State;

namespace UpfCups.UserPlane.Tests.Templates;

/// <summary>The usual modifications, once they have come often enough to be posted to the worker.</summary>
public class BurstTests : StateFixture
{
    private const int Subscribers = 12;

    private ulong[] seids;

    private static Ie Idle => UpdateFar(2, Action("BUFF NOCP"));

    [SetUp]
    public void Rehearse()
    {
        seids = [.. Enumerable.Range(0, Subscribers).Select(ue =>
        {
            Rig.Establish([.. SessionOf(ue, Tunnel((uint)ue + 1), UrrId(1)), CreateUrr(1, Volum, "VOLQU", VolumeQuota(1000))]);
            Array.ForEach([Idle, Active(100 + (uint)ue), Grant(2000), Handover(200 + (uint)ue)], change => Rig.Modify(change));
            return Rig.Seid;
        })];
        Rig.Left.Clear();
        Rig.Pfcp.Clear();
        Rig.Answer = null;
        Memory.Commit();
    }

    [Test]
    public void A_response_waits_until_its_change_is_in_force()
    {
        Rig.Engine.BeginBurst();
        Assert.That(Send(0, Handover(7)), Is.Null);
        Assert.That(Rig.Left, Is.Empty);
        Rig.Engine.EndBurst(Rig.Now);

        Down(0, 100);
        Assert.That(Rig.Pfcp.Single().Cause, Is.EqualTo(Cause.RequestAccepted));
        Assert.That(Rig.Left.Select(Wire.Untunnel).Select(it => $"{it.Type} {it.Teid}"), Is.EqualTo(["254 200", "255 7"]));
    }

    [Test]
    public void Changes_of_one_session_are_made_in_order_past_the_size_of_the_ring()
    {
        Rig.Engine.BeginBurst();
        for (uint teid = 1000; teid < 1600; teid++)
            Send(0, Handover(teid));
        Rig.Engine.EndBurst(Rig.Now);

        Assert.That(Rig.Pfcp.Select(sent => sent.Message.SequenceNumber).ToArray(),
            Has.Length.EqualTo(600).And.Ordered.And.Unique);
        Assert.That(Rig.Left.Select(marker => (int)Wire.Untunnel(marker).Teid),
            Is.EqualTo(Enumerable.Range(1000, 599).Prepend(200)));
    }

    [Test]
    public void Reports_keep_their_places_around_the_response()
    {
        Down(0, 500);
        (byte[] memory, Packet[] batch) = Rig.Lay(default, [Wire.User(false, 2000, ue: UeOf(1))]);
        Rig.Engine.Workers[0].Process(new PacketBatch(memory, batch), Rig.Now);
        Rig.Engine.Workers[0].Confirm();

        // The first report was due before the request. The second is caused by a quota that is used up already.
        Rig.Engine.BeginBurst();
        Send(0, Grant(400));
        Rig.Engine.EndBurst(Rig.Now);
        Assert.That(Rig.Pfcp.Select(sent => $"{sent.Message.Type} {sent.Reports.SingleOrDefault()?.Octets?.Total}"),
            Is.EqualTo(["SessionReportRequest 2000", "SessionModificationResponse ", "SessionReportRequest 500"]));
    }

    [Test]
    public void Announcing_messages_changes_nothing_even_if_they_are_too_many_unknown_or_never_come()
    {
        foreach (ulong seid in Enumerable.Range(0, 200).Select(i => i % 2 == 0 ? seids[1] : 0xDEAD + (ulong)i))
            Rig.Engine.Expect(Rig.Message(MessageType.SessionDeletionRequest, seid), Rig.Path);
        Rig.Engine.BeginBurst();
        Send(0, Handover(7));
        Rig.Engine.EndBurst(Rig.Now);

        Assert.That(Rig.Pfcp.Single().Cause, Is.EqualTo(Cause.RequestAccepted));
        Assert.That(Rig.Engine.Sessions, Has.Count.EqualTo(seids.Length));
    }

    [Test]
    public void A_copy_or_a_deletion_in_the_same_burst_comes_after_the_change()
    {
        PfcpMessage request = Rig.Message(MessageType.SessionModificationRequest, seids[0], Handover(7));
        Rig.Engine.BeginBurst();
        Rig.Send(request.Octets);
        Rig.Send(request.Octets);
        Send(1, Handover(8));
        Rig.Request(MessageType.SessionDeletionRequest, seids[1]);
        Rig.Engine.EndBurst(Rig.Now);

        Assert.That(Rig.Pfcp.Select(sent => (int)sent.Message.Type), Is.EqualTo([53, 53, 53, 55]));
        Assert.That(Rig.Left.Select(marker => (int)Wire.Untunnel(marker).Teid), Is.EqualTo([200, 201]));
    }

    [Test]
    public void A_crash_keeps_the_changes_of_a_committed_burst_and_all_usage([Values] bool commits)
    {
        Down(0, 300);
        Rig.Engine.BeginBurst();
        Send(0, Handover(7));
        Send(0, Grant(500));
        Rig.Engine.EndBurst(Rig.Now);
        Down(0, 100);
        if (commits)
            Memory.Commit();
        Memory.Crash(Rig);

        // The new quota has 100 octets left, and the old one 1,600.
        Down(0, 60);
        Assert.That((LastTunnelled.Teid, Down(0, 60)),
            Is.EqualTo(commits ? (7u, Verdict.QuotaExhausted) : (200u, Verdict.Forwarded)));
        Rig.Request(MessageType.SessionDeletionRequest, seids[0]);
        Assert.That(Rig.Pfcp.SelectMany(sent => sent.Reports).Sum(report => (int)report.Octets.Value.Total),
            Is.EqualTo(commits ? 460 : 520));
    }

    [Test]
    public void A_template_leaves_the_state_with_its_last_session()
    {
        Assert.That(Memory.Read(StateKind.Rules).Count(row => row.Key < 0), Is.Positive);
        Array.ForEach(seids, seid => Rig.Request(MessageType.SessionDeletionRequest, seid));
        Memory.Commit();
        Assert.That(Memory.Read(StateKind.Rules), Is.Empty);
    }

    /// <summary>The count also holds what the runtime does on this thread. A request's own allocation fails both tries.</summary>
    [Retry(2)]
    [Test]
    public void They_allocate_nothing()
    {
        var output = new Discarding();
        using var engine = new Engine(Rig.Options with { State = null }, output, null, Start);
        engine.AssumeAssociation(new NodeId(CpAddress), Rig.Path);
        for (int ue = 0; ue < Subscribers; ue++)
        {
            Ie[] rules = [.. SessionOf(ue, Tunnel((uint)ue + 1), UrrId(1)), CreateUrr(1, Volum, "VOLQU", VolumeQuota(1000))];
            PfcpMessage establishment = Rig.Message(MessageType.SessionEstablishmentRequest, 0, [Node(), CpFSeid(1), .. rules]);
            engine.HandlePfcp(establishment, Rig.Path, Start);
        }

        // The index of the stored responses next grows at 4,096 of them.
        PfcpMessage[] requests = [.. Enumerable.Range(1000, 70).SelectMany(round => engine.Sessions.SelectMany(session =>
            Cycle((uint)round, (uint)session.Index)
                .Select(change => Rig.Message(MessageType.SessionModificationRequest, session.Seid, change))))];
        long before = 0;
        for (int i = 0; i < requests.Length; i++)
        {
            before = i == requests.Length - 1000 ? GC.GetAllocatedBytesForCurrentThread() : before;
            engine.HandlePfcp(requests[i], Rig.Path, Start + i);
        }

        Assert.That((GC.GetAllocatedBytesForCurrentThread() - before, output.Accepted),
            Is.EqualTo((0, Subscribers + requests.Length)));
    }

    private static Ie[] Cycle(uint round, uint ue) => [Idle, Active((round * 100) + ue), Grant(round), Handover(ue + 1)];

    private static Ie Active(uint teid) => UpdateFar(2, Action("FORW"), UpdateForwarding(OuterHeader(teid)));

    private static Ie Handover(uint teid) => UpdateFar(2, UpdateForwarding(OuterHeader(teid), ModificationFlags("SNDEM")));

    private static Ie Grant(ulong octets) => UpdateUrr(1, VolumeQuota(octets));

    private Sent Send(int ue, Ie change) => Rig.Request(MessageType.SessionModificationRequest, seids[ue], change);

    private Verdict Down(int ue, int size) => Rig.Receive(Wire.User(false, size, ue: UeOf(ue)));

    private sealed class Discarding : IEngineOutput
    {
        public int Accepted { get; private set; }

        public void LendPfcp(PfcpMessage message, PfcpPath path, long now) =>
            Accepted += message.FindCause() == Cause.RequestAccepted ? 1 : 0;

        public void SendPfcp(PfcpMessage message, PfcpPath path, long now) => Assert.Fail("only responses are sent");

        public void SendPacket(ReadOnlySpan<byte> packet, int hop, long now)
        {
        }

        public void Reported(UsageRecord record) => Assert.Fail("nothing is reported");

        public void Undeliverable(UsageRecord record) => Assert.Fail("nothing is reported");

        public void Warn(string message) => Assert.Fail(message);
    }
}
