using System.Diagnostics;
using System.Net;
using System.Net.Sockets;
using UpfCups.Ports;
using UpfCups.Ports.Linux;
using static System.Buffers.Binary.BinaryPrimitives;

namespace UpfCups.PfcpLoad;

/// <summary>A CP function's transactions: it repeats requests after T1, checks answers and acknowledges reports.</summary>
internal sealed class Client : IDisposable
{
    private const int Slots = 1 << 19, SequenceMask = (1 << 24) - 1, MostTries = 40;
    private const long T1 = 3 * Nanos.Second;

    private readonly Socket socket = new(AddressFamily.InterNetwork, SocketType.Dgram, ProtocolType.Udp);
    private readonly IPEndPoint server = new(Requests.UpFunction, PfcpMessage.Port);
    private readonly DatagramReceiver receiver = new(64);
    private readonly DatagramSender sender;
    private readonly Transaction[] transactions = new Transaction[Slots];
    private readonly byte[] answer = new byte[256];
    private readonly Ie[] accepted = [Ie.Number(IeType.Cause, (byte)Cause.RequestAccepted, 1)];

    /// <summary>By its sequence number, the second in which each of the server's requests last came.</summary>
    private readonly int[] seen = new int[SequenceMask + 1];
    private long oldest, next, nextCheck;

    public Client(Requests requests)
    {
        Requests = requests;
        Libc.GrowBuffers(new Descriptor((int)socket.Handle, owned: false), 64 << 20);
        socket.Bind(new IPEndPoint(Requests.CpFunction, PfcpMessage.Port));
        sender = new DatagramSender(socket.SafeHandle, (_, reason) => throw new IOException($"cannot send: {reason}"));
    }

    public static long Now => (long)(Stopwatch.GetTimestamp() * ((double)Nanos.Second / Stopwatch.Frequency));

    public Requests Requests { get; }

    public int Outstanding { get; private set; }

    public bool HasRoom => next - oldest < Slots;

    public long Answers { get; private set; }

    public long Reports { get; private set; }

    public long OwnRetransmissions { get; private set; }

    public long ServerRetransmissions { get; private set; }

    /// <summary>From a request's first sending. The caller resets these.</summary>
    public long LongestWait { get; set; }

    public long LongestHeartbeatWait { get; set; }

    /// <summary>Only while it <see cref="HasRoom"/>. The request leaves with the next <see cref="Turn"/>.</summary>
    public void Begin(Procedure procedure, int session = 0)
    {
        transactions[next % Slots] = new Transaction(procedure, session, Now, Tries: 1);
        Send(next++);
        Outstanding++;
    }

    /// <summary>Sends what is queued, and takes a burst of messages. It waits up to a millisecond for one.</summary>
    /// <exception cref="IOException">A request was refused, or got no answer.</exception>
    public void Turn()
    {
        sender.Send();
        receiver.Clear();
        receiver.Receive(socket.SafeHandle);
        if (receiver.Count == 0)
        {
            Wakeup.Wait([socket.SafeHandle], TimeSpan.FromMilliseconds(1));
            receiver.Receive(socket.SafeHandle);
        }

        long now = Now;
        for (int i = 0; i < receiver.Count; i++)
        {
            for (ReadOnlyMemory<byte> rest = receiver[i]; PfcpMessage.TryTake(ref rest, out PfcpMessage message);)
            {
                if (message.Type.IsRequest())
                    Answer(message, now);
                else
                    End(message, now);
            }
        }

        while (oldest < next && transactions[oldest % Slots].Tries == 0)
            oldest++;
        if (now >= nextCheck)
            Retransmit(now);
    }

    public void Dispose() => socket.Dispose();

    private static ulong SeidIn(PfcpMessage response)
    {
        ReadOnlySpan<byte> ies = response.Octets.Span[16..];
        while (ReadUInt16BigEndian(ies) != (ushort)IeType.FSeid)
            ies = ies[(4 + ReadUInt16BigEndian(ies[2..]))..];
        return ReadUInt64BigEndian(ies[5..]);
    }

    private void Send(long number)
    {
        Transaction transaction = transactions[number % Slots];
        sender.Add(Requests.Write(transaction.Procedure, transaction.Session, (uint)number & SequenceMask), server);
    }

    private void End(PfcpMessage response, long now)
    {
        long number = oldest + ((response.SequenceNumber - oldest) & SequenceMask);
        ref Transaction transaction = ref transactions[number % Slots];
        if (number >= next || transaction.Tries == 0)
            return;
        if (transaction.Procedure == Procedure.Heartbeat)
            LongestHeartbeatWait = Math.Max(LongestHeartbeatWait, now - transaction.Began);
        else if (response.FindCause() is var cause and not Cause.RequestAccepted)
            throw new IOException($"{transaction.Procedure} of session {transaction.Session} was refused: {cause}");
        if (transaction.Procedure == Procedure.Establishment)
            Requests.Seids[transaction.Session] = SeidIn(response);
        LongestWait = Math.Max(LongestWait, now - transaction.Began);
        (transaction, Outstanding, Answers) = (default, Outstanding - 1, Answers + 1);
    }

    private void Answer(PfcpMessage request, long now)
    {
        // The server's numbers come round again only after minutes.
        int second = (int)(now / Nanos.Second);
        bool isRepeat = seen[request.SequenceNumber] is > 0 and int last && second - last < 60;
        seen[request.SequenceNumber] = second;
        ServerRetransmissions += isRepeat ? 1 : 0;
        Reports += !isRepeat && request.Type == MessageType.SessionReportRequest ? 1 : 0;
        ulong seid = request.Seid - 1 < (ulong)Requests.Seids.Length ? Requests.Seids[request.Seid - 1] : 0;
        Ie[] ies = request.Type switch
        {
            MessageType.SessionReportRequest => accepted,
            MessageType.HeartbeatRequest => [Ie.Number(IeType.RecoveryTimeStamp, Requests.Started)],
            _ => [new NodeId($"{Requests.CpFunction}").ToIe(), .. accepted],
        };
        sender.Add(PfcpMessage.Write(answer, request.Type + 1, seid, request.SequenceNumber, ies).Octets.Span, server);
    }

    private void Retransmit(long now)
    {
        nextCheck = now + (100 * Nanos.Millisecond);
        for (long number = oldest; number < next; number++)
        {
            ref Transaction transaction = ref transactions[number % Slots];
            if (transaction.Tries == 0 || now < transaction.Began + (transaction.Tries * T1))
                continue;
            if (++transaction.Tries > MostTries)
                throw new IOException($"{transaction.Procedure} of session {transaction.Session} got no answer");
            OwnRetransmissions++;
            Send(number);
        }
    }

    /// <param name="Tries">Zero once it is answered.</param>
    private record struct Transaction(Procedure Procedure, int Session, long Began, int Tries);
}
