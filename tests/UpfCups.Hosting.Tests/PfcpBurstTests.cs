using System.Net;
using UpfCups.Hosting.Http;
using UpfCups.Hosting.Transport;
using UpfCups.Pfcp.Transactions;
using UpfCups.Ports.Lab;

namespace UpfCups.Hosting.Tests;

/// <summary>A UP function's sockets send to each other, on the loopback of a namespace of their own.</summary>
[Platform("Linux")]
public class PfcpBurstTests
{
    private static readonly IPAddress First = Ip("127.0.0.1"), Second = Ip("127.0.0.2"), Third = Ip("::1");

    private readonly List<string> warnings = [];
    private NetworkNamespace network;
    private PfcpSockets sockets;
    private PfcpSender sender;
    private PfcpReceiver receiver;

    [OneTimeSetUp]
    public void Open()
    {
        if (!Environment.IsPrivilegedProcess)
            Assert.Ignore("A network namespace needs root.");
        network = new NetworkNamespace();
        network.Ip("link set lo up");
        sockets = network.Run(() => new PfcpSockets([First, Second, Third]));
        (sender, receiver) = (new PfcpSender(sockets, warnings.Add), new PfcpReceiver(sockets, 64));
    }

    [OneTimeTearDown]
    public void Close()
    {
        sockets?.Dispose();
        network?.Dispose();
    }

    [Test]
    public void Messages_are_copied_and_keep_their_order_and_paths_around_one_that_is_refused()
    {
        byte[] buffer = new byte[2000];
        PfcpPath[] paths = [To(First, Second), To(Third, Third)];
        for (uint number = 0; number < 200; number++)
        {
            Ie padding = new(IeType.OffendingIe, new byte[9 * number]);
            sender.Add(PfcpMessage.Write(buffer, MessageType.HeartbeatRequest, 0, number, [padding]), paths[number % 2]);
            if (number == 20)
                sender.Add(PfcpMessage.Create(MessageType.HeartbeatRequest, 0, 0), To(First, Ip("192.0.2.1")));
        }

        sender.Send();
        List<(PfcpPath Path, long Number, long Size)> received = [];
        for (int tries = 0; received.Count < 200 && tries < 100; tries++)
        {
            sockets.Wait(100 * Nanos.Millisecond);
            for (int i = 0, count = receiver.Receive(); i < count; i++)
            {
                (ReadOnlyMemory<byte> datagram, PfcpPath path) = receiver[i];
                PfcpMessage.TryTake(ref datagram, out PfcpMessage message);
                received.Add((path, message.SequenceNumber, message.Octets.Length));
            }
        }

        Assert.That(received.OrderBy(each => each.Number % 2), Is.EqualTo(Enumerable.Range(0, 200).OrderBy(n => n % 2)
            .Select(n => (n % 2 == 0 ? To(Second, First) : paths[1], (long)n, 8 + 4 + (9L * n)))));
        Assert.That(warnings, Has.One.Items.And.All.StartWith("cannot send PFCP to 192.0.2.1: "));
    }

    [Test]
    public void To_send_receive_and_count_a_message_allocates_nothing()
    {
        var counters = new SignallingCounters();
        PfcpPath path = To(First, Second);
        var response = PfcpMessage.Create(MessageType.SessionReportResponse, 1, 1, Ie.Number(IeType.Cause, 1, 1));
        Exchange();
        long before = GC.GetAllocatedBytesForCurrentThread();
        for (int i = 0; i < 100; i++)
            Exchange();
        Assert.That(GC.GetAllocatedBytesForCurrentThread() - before, Is.Zero);
        Assert.That(counters.Messages.ToDictionary()[(false, MessageType.SessionReportResponse, 1)], Is.EqualTo(101));

        void Exchange()
        {
            sender.Add(response, path);
            sender.Send();
            for (int tries = 0; receiver.Receive() == 0 && tries < 1000; tries++)
                Thread.Sleep(1);
            ReadOnlyMemory<byte> datagram = receiver[0].Datagram;
            if (PfcpMessage.TryTake(ref datagram, out PfcpMessage message))
                counters.Count(message, isSent: false);
        }
    }

    private static PfcpPath To(IPAddress from, IPAddress to) => new(from, new IPEndPoint(to, PfcpMessage.Port));
}
