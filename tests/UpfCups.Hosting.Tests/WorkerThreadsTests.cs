using System.Net;
using UpfCups.Hosting.Live;
using UpfCups.Pfcp.Transactions;
using UpfCups.Ports;
using UpfCups.UserPlane;

namespace UpfCups.Hosting.Tests;

/// <summary>Workers on their own threads. The test's thread is the control thread, and the CP function too.</summary>
[Platform("Linux")]
[FixtureLifeCycle(LifeCycle.InstancePerTestCase)]
public sealed class WorkerThreadsTests : IEngineOutput, IDisposable
{
    /// <summary>Only a test that has hung waits so long.</summary>
    public static readonly TimeSpan Patience = TimeSpan.FromSeconds(40);

    private const int Sessions = 24, Limited = 6, Size = 100, Rounds = 120;

    private readonly PfcpPath path = new(Ip(UpAddress), new IPEndPoint(Ip(CpAddress), 8805));
    private readonly Clock clock = new();
    private readonly long[] forwarded = new long[2 * Sessions], reported = new long[2 * Sessions];
    private readonly List<UsageRecord> records = [];
    private readonly Queue<PfcpMessage> unanswered = [];
    private WorkerThreads threads;
    private PfcpMessage response;
    private uint sequenceNumber;

    [Test]
    public void Quotas_and_reports_are_exact_while_sessions_come_change_and_go([Values(1, 2, 3)] int workers)
    {
        QueuePort[] ports = [.. Enumerable.Range(0, workers).Select(_ => new QueuePort(Count, new Wakeup()))];
        var options = new EngineOptions(new NodeId(UpAddress), [Ip(UpAddress)]);
        threads = new WorkerThreads(ports, clock, hosts => new Engine(options, hosts, this, clock.Now));
        byte[][] burst = [.. Enumerable.Range(0, Sessions).SelectMany(ue => new[]
        {
            Wire.GPdu(Wire.User(true, Size, ue: UeOf(ue)), (uint)ue + 1), Wire.User(false, Size, ue: UeOf(ue)),
        })];
        Request(MessageType.AssociationSetupRequest, 0, Node(), Recovery());
        ulong[] seids = [.. Enumerable.Range(0, Sessions).Select(Establish)];

        threads.RunBeside(stop =>
        {
            var random = new Random(1);
            for (int round = 1; round <= Rounds; round++)
            {
                // In the last rounds only a hand-over can wake the other workers.
                foreach (QueuePort port in round > Rounds - 20 ? ports[..1] : ports)
                    port.Offer(Enumerable.Repeat(burst, round > Rounds - 20 ? 4 * workers : 4).SelectMany(each => each));
                if (round <= Rounds - 20)
                    Change(seids, random);
                long offered = (long)round * 4 * workers * burst.Length;
                bool isDone = SpinWait.SpinUntil(() => stop.IsCancellationRequested || Handled() == offered, Patience / 2);
                Assert.That(isDone, $"{Handled()} of {offered} packets have a verdict");
                Serve();
            }

            Array.ForEach(seids, seid => Request(MessageType.SessionDeletionRequest, seid));
        }, CancellationToken.None);
        Array.ForEach(ports, port => port.Dispose());

        Assert.That(reported, Is.EqualTo(forwarded));
        Assert.That(forwarded.Chunk(2).Take(Limited).Select(both => both.Sum()),
            Is.EqualTo(Enumerable.Range(0, Limited).Select(Quota)));
        Assert.That(forwarded[(2 * Limited)..Sessions], Is.All.EqualTo(Rounds * 4 * workers * Size), "changes lose no packet");
        foreach (IGrouping<ulong, UsageRecord> session in records.GroupBy(record => record.Seid))
            Assert.That(session.Select(record => record.Report.UrSeqn), Is.EqualTo(Enumerable.Range(0, session.Count())));
    }

    public void Dispose() => threads?.Dispose();

    void IEngineOutput.SendPfcp(PfcpMessage message, PfcpPath path, long now)
    {
        if (message.Type.IsRequest())
            unanswered.Enqueue(message);
        else
            response = message;
        foreach (Counts octets in UsageReport.ReadAll(message.ReadIes()).Select(report => report.Octets.Value))
        {
            reported[(2 * message.Seid) - 2] += (long)octets.Uplink;
            reported[(2 * message.Seid) - 1] += (long)octets.Downlink;
        }
    }

    void IEngineOutput.SendPacket(ReadOnlySpan<byte> packet, int hop, long now) => Assert.Fail("packets leave by the ports");

    void IEngineOutput.Reported(UsageRecord record) => records.Add(record);

    void IEngineOutput.Undeliverable(UsageRecord record) => Assert.Fail("every report is answered");

    void IEngineOutput.Warn(string message) => Assert.Fail(message);

    private static long Quota(int ue) => Size * (301 + (100 * ue));

    /// <summary>The first half of the sessions stay, and get new records. The others end and begin again.</summary>
    private void Change(ulong[] seids, Random random)
    {
        for (int i = 0; i < 8; i++)
        {
            int ue = random.Next(Sessions);
            if (ue >= Sessions / 2)
            {
                Request(MessageType.SessionDeletionRequest, seids[ue]);
                seids[ue] = Establish(ue);
                continue;
            }

            Request(MessageType.SessionModificationRequest, seids[ue], UpdatePdr(1, Precedence((uint)random.Next(255))),
                random.Next(2) == 0 ? QueryUrr(1) : default);
        }
    }

    private ulong Establish(int ue) => FSeid.Read(Request(MessageType.SessionEstablishmentRequest, 0,
    [
        Node(), CpFSeid((ulong)ue + 1), .. SessionOf(ue, Tunnel((uint)ue + 1), UrrId(1)),
        CreateUrr(1, Volum, ue < Limited ? "VOLTH VOLQU" : "VOLTH", VolumeThreshold(7050),
            ue < Limited ? VolumeQuota((ulong)Quota(ue)) : default),
    ]).Require(IeType.FSeid)).Seid;

    private IeGroup Request(MessageType type, ulong seid, params Ie[] ies)
    {
        threads.Engine.HandlePfcp(PfcpMessage.Create(type, seid, ++sequenceNumber, ies), path, clock.Now);
        IeGroup answer = response.ReadIes();
        Assert.That((Cause)answer.Require(IeType.Cause).AsByte(), Is.EqualTo(Cause.RequestAccepted));
        Serve();
        return answer;
    }

    private void Serve()
    {
        threads.Engine.Advance(clock.Now, limit: 0);
        while (unanswered.TryDequeue(out PfcpMessage request))
        {
            var answer = PfcpMessage.Create(request.Type.Response(), 1, request.SequenceNumber, Ie.Of(Cause.RequestAccepted));
            threads.Engine.HandlePfcp(answer, path, clock.Now);
        }
    }

    private long Handled() => Enum.GetValues<Verdict>().Sum(verdict => threads.Engine.Counters[verdict]);

    /// <summary>By the last octet of the UE's address. An Error Indication is shorter than a user's packet.</summary>
    private void Count(byte[] packet)
    {
        if (packet.Length >= Size)
            Interlocked.Add(ref forwarded[packet.Length == Size ? 2 * packet[15] : (2 * packet[^(Size - 19)]) + 1], Size);
    }
}
