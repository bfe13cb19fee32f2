using UpfCups.UserPlane.Rules;
using UpfCups.UserPlane.State;
using UpfCups.UserPlane.Workers;

namespace UpfCups.UserPlane.Tests.State;

/// <summary>What a CP function finds after a restart, apart from the counts.</summary>
public class RestartTests : StateFixture
{
    [Test]
    public void A_retransmitted_request_gets_the_same_answer()
    {
        Rig.EstablishWith(Counter(1));
        foreach (MessageType type in (MessageType[])[MessageType.SessionModificationRequest, MessageType.SessionDeletionRequest])
        {
            Rig.Down(100);
            PfcpMessage request = Rig.Message(type, Rig.Seid, QueryUrr(1));
            Sent answer = Rig.Send(request.Octets);
            Kill();
            Kill();
            Assert.That(answer.Reports.Single().Octets.Value.Downlink, Is.EqualTo(100));
            Assert.That(Rig.Send(request.Octets).Message.Octets.ToArray(), Is.EqualTo(answer.Message.Octets.ToArray()));
        }

        Rig.At(16 * 60);
        Memory.Commit();
        Assert.That(Enum.GetValues<StateKind>().Where(kind => Memory.Read(kind).Any()),
            Is.EqualTo(new[] { StateKind.Node, StateKind.Association }), "nothing else stays");
    }

    [Test]
    public void A_report_that_is_queued_when_all_is_saved_is_saved_too()
    {
        Rig.EstablishWith(CreateUrr(1, Volum, "VOLTH", VolumeThreshold(100)));
        (byte[] memory, Packet[] batch) = Rig.Lay(default, [Wire.User(false, 100)]);
        Rig.Engine.Process(new PacketBatch(memory, batch), Rig.Now);
        Rig.Engine.SaveAll(Rig.Now, () => { });
        Kill();
        Rig.Pfcp.Clear();
        Rig.At(1);
        Assert.That(Rig.Pfcp.SelectMany(sent => sent.Reports).Select(report => report.Octets?.Total), Is.EqualTo(new[] { 100 }));
    }

    [Test]
    public void The_Recovery_Time_Stamp_stays()
    {
        Rig.At(100);
        Kill();
        Assert.That(Rig.Request(MessageType.HeartbeatRequest, 0, Recovery()).Ies.Require(IeType.RecoveryTimeStamp).AsTime(),
            Is.EqualTo(Start));
    }

    [Test]
    public void An_unanswered_report_is_sent_again_as_it_was_until_it_is_answered([Values] bool sessionEnds)
    {
        Rig.EstablishWith(CreateUrr(1, Volum, "VOLTH", VolumeThreshold(100)));
        Rig.Answer = null;
        Rig.Down(100);
        if (sessionEnds)
            Rig.Delete();
        Kill();
        Rig.Answer = Cause.RequestAccepted;
        Rig.At(1);
        Kill();
        Rig.At(60);
        string[] sent = [.. Rig.Requests(MessageType.SessionReportRequest)
            .Select(each => Convert.ToHexString(each.Message.Octets.Span))];
        Assert.That(sent, Has.Length.EqualTo(2).And.All.EqualTo(sent[0]));
        Assert.That(Rig.Undelivered, Is.Empty);
    }

    [Test]
    public void Sequence_numbers_go_on()
    {
        Rig.EstablishWith(CreateUrr(1, Volum, "VOLTH", VolumeThreshold(100)));
        Rig.Down(100);
        Kill();
        Rig.Down(100);
        Assert.That(Rig.Requests(MessageType.SessionReportRequest).Select(each => each.Message.SequenceNumber),
            Is.EqualTo(new[] { 1, 2 }));
    }

    [Test]
    public void A_timer_that_fell_due_in_the_gap_runs_at_its_own_instant()
    {
        Rig.EstablishWith(CreateUrr(1, Volum, "PERIO", Ie.Number(IeType.MeasurementPeriod, 10)));
        Rig.At(3).ReceiveBatch(Downlink(3));
        Rig.Jump(25);
        Kill();
        Rig.At(30);
        Assert.That(Rig.TakeUsageReports().Select(each => (each.Report.EndTime, each.Report.Octets.Value.Downlink)),
            Is.EqualTo(new (long?, ulong)[] { (At(10), 300), (At(20), 0), (At(30), 0) }));
    }

    [Test]
    public void An_application_matches_as_before_and_a_deleted_one_matches_nothing([Values] bool deleted)
    {
        Rig.Request(MessageType.PfdManagementRequest, 0, Pfds("app", Pfd(flow: $"permit out ip from {OtherServer} to assigned")));
        Rig.Establish([.. Flow(1, [1], 10, Application("app")), .. Flow(3, [2]), .. Fars(), Counter(1), Counter(2)]);
        if (deleted)
            Rig.Request(MessageType.PfdManagementRequest, 0, Pfds("app"));
        Kill();
        Kill();
        Rig.Down(100, OtherServer);
        Rig.Down(50);
        Assert.That(FinalUsage(), Is.EqualTo(deleted ? ["1 0/0", "2 0/150"] : new[] { "1 0/100", "2 0/50" }));
    }

    [Test]
    public void A_released_association_stays_released()
    {
        Rig.EstablishWith(Counter(1));
        Rig.Request(MessageType.AssociationReleaseRequest, 0, Node());
        Kill();
        Assert.That((Rig.Engine.AssociationCount, Rig.Engine.Sessions.Count), Is.EqualTo((0, 0)));
    }

    [Test]
    public void Of_sessions_with_one_address_the_newest_still_gets_the_downlink()
    {
        // The newer ones take the places of deleted sessions, which lie before the older ones'.
        ulong[] seids = [.. Enumerable.Range(0, 3).Select(i => EstablishDownlink(i == 2 ? Ue : $"10.45.1.{i}", 1))];
        foreach (ulong seid in seids[..2])
            Rig.Request(MessageType.SessionDeletionRequest, seid);
        foreach (uint teid in (uint[])[2, 3])
        {
            Rig.At(teid);
            EstablishDownlink(Ue, teid);
        }

        Kill();
        Kill();
        Rig.Down(100);
        Rig.Delete();
        Rig.Down(100);
        Assert.That(Rig.Left.Select(packet => Wire.Untunnel(packet).Teid), Is.EqualTo(new[] { 3, 2 }));
    }

    [Test]
    public void The_number_of_workers_may_change()
    {
        string[] ues = [.. Enumerable.Range(1, 6).Select(i => $"10.45.0.{i}")];
        ulong[] seids = [.. ues.Select(ue => EstablishDownlink(ue, 1))];
        foreach (int count in (int[])[3, 2, 1])
        {
            Memory.Restart(Rig,
                options => new Engine(options, [.. Enumerable.Repeat(new SameThread(Rig, null), count)], Rig, Rig.Now));
            Assert.That(Rig.Engine.Sessions.DistinctBy(session => session.Worker).Count(), Is.EqualTo(count));
            foreach ((int i, ulong seid) in seids.Index())
            {
                byte[] packet = Wire.User(false, 100 + i, ue: ues[i]);
                (byte[] memory, Packet[] batch) = Rig.Lay(default, [packet, packet]);
                Worker worker = Rig.Engine.Workers[Rig.Engine.FindSession(seid).Worker];
                worker.Process(new PacketBatch(memory, batch), Rig.Now);
                worker.Confirm();
            }
        }

        Kill();
        Assert.That(seids.Select(seid => Rig.Request(MessageType.SessionDeletionRequest, seid).Reports[0].Octets.Value.Downlink),
            Is.EqualTo(new[] { 600, 606, 612, 618, 624, 630 }));
    }

    [Test]
    public void A_configuration_that_lacks_what_a_session_names_is_refused([Values] bool isApplication)
    {
        SdfFilter[] filters = [new(FlowDescription.Parse("permit out 17 from any to any"))];
        var predefined = new PredefinedRules
        {
            Names = new Dictionary<string, PredefinedPdr[]> { ["video"] = [new(filters, null, null, [], [])] },
            Applications = new Dictionary<string, SdfFilter[]> { ["video"] = filters },
        };
        Memory.Restart(Rig, options => new Engine(options with { Predefined = predefined }, Rig, null, Rig.Now));
        Rig.Establish([.. isApplication
            ? Flow(1, [], 1, Application("video"))
            : Flow(1, [], 1, default, Ie.Text(IeType.ActivatePredefinedRules, "video")), .. Fars()]);
        Memory.Commit();
        Assert.That(() => new Engine(Rig.Options, Rig, null, Rig.Now),
            Throws.TypeOf<StateException>().With.Message.Contains("is called 'video'"));
    }

    private ulong EstablishDownlink(string ue, uint teid)
    {
        Rig.Establish(CreatePdr(1, Pdi(Core, UeAddress(ue)), FarId(1), UrrId(1)), ForwardTo(1, Access, OuterHeader(teid)),
            Counter(1));
        return Rig.Seid;
    }
}
