using static System.Buffers.Binary.BinaryPrimitives;

namespace UpfCups.Hosting.Benchmark;

/// <summary>
/// The CP function of a simulated load. It acknowledges reports, renews grants, takes subscribers through their idle cycles, and
/// keeps books from the bytes of the engine's messages.
/// </summary>
internal sealed class MockCpFunction
{
    /// <summary>Of the periodic reports and the idle cycles.</summary>
    public const long Minute = 60 * Nanos.Second;

    private const long IdleTime = 10 * Nanos.Second;
    private const int Grant = 10_000_000, Threshold = 8_000_000;
    private const int Size = SimulatedLoad.PacketSize;
    private const int PacketsPerGrant = (Threshold + Size - 1) / Size;

    private static readonly LoadVariant Idling = LoadVariant.Standard with { Idles = true };

    private readonly SubscriberMix mix;
    private readonly Subscriber[] subscribers;
    private readonly Account[] accounts;
    private readonly int[] idleOrder;
    private readonly Random random = new(2);
    private long wentIdle, cameBack, acceptedModifications;

    public MockCpFunction(SubscriberMix mix, Subscriber[] subscribers)
    {
        (this.mix, this.subscribers, accounts) = (mix, subscribers, new Account[subscribers.Length]);
        idleOrder = [.. Enumerable.Range(0, subscribers.Length)];
        random.Shuffle(idleOrder);
    }

    /// <summary>What the engine has sent, until <see cref="Read"/>.</summary>
    public MessageQueue Received { get; } = new();

    public CpRequests Requests { get; } = new();

    /// <summary>Apart from the requests, so that their time counts as part of the reports'.</summary>
    public CpRequests Acknowledgements { get; } = new();

    /// <summary>Session Report Requests.</summary>
    public long Reports { get; private set; }

    public long Renewals { get; private set; }

    public void Establish(int number, long now)
    {
        accounts[number].Established = now;
        Ie[] filter = [mix.FilterOf(number)];
        if (!mix.IsOperators)
        {
            Requests.Add(StandardLoad.Establishment(number, LoadVariant.Standard, mix.AddressOf(number), filter));
            return;
        }

        // The first grant is part-used, so renewals come at their true rate from the start. Its small threshold would fire
        // again before the renewal arrived, so the subscriber waits for that.
        int packets = subscribers[number].StopsAt = accounts[number].FirstGrant = random.Next(1, PacketsPerGrant + 1);
        ulong threshold = (ulong)packets * Size;
        Requests.Add(StandardLoad.Establishment(number, Idling, mix.AddressOf(number), filter, (uint)(Minute / Nanos.Second),
            (threshold, threshold + Grant - Threshold)));
    }

    public void Delete(int number) => Requests.Add(StandardLoad.Deletion(number, accounts[number].Seid));

    /// <summary>Sends the modifications of the idle cycles that are due so long after the first.</summary>
    public void CycleUntil(long elapsed)
    {
        for (; wentIdle < CyclesIn(elapsed); wentIdle++)
        {
            int number = idleOrder[wentIdle % idleOrder.Length];
            subscribers[number].IsIdle = true;
            Requests.GoIdle(accounts[number].Seid);
        }

        for (; cameBack < CyclesIn(elapsed - IdleTime); cameBack++)
        {
            int number = idleOrder[cameBack % idleOrder.Length];
            subscribers[number].IsIdle = false;
            Requests.GoActive(accounts[number].Seid);
        }
    }

    public void Read()
    {
        for (int i = 0; i < Received.Count; i++)
        {
            if (Received[i] is { HasSeid: true } message)
                Read(message, (int)message.Seid - 1);
        }

        Received.Clear();
    }

    /// <summary>After every session has been deleted at <paramref name="end"/>.</summary>
    /// <exception cref="InvalidOperationException">The books do not balance, so the figures mean nothing.</exception>
    public void CheckBooks(long end)
    {
        if (acceptedModifications != Requests.Modifications)
            throw new InvalidOperationException($"{acceptedModifications} of {Requests.Modifications} modifications succeeded");
        for (int number = 0; number < accounts.Length; number++)
        {
            (Account account, long packets) = (accounts[number], subscribers[number].Packets);
            long periods = mix.IsOperators ? (end - account.Established) / Minute : 0;
            long renewals = mix.IsOperators ? (packets - account.FirstGrant + PacketsPerGrant) / PacketsPerGrant : 0;
            (long, long, long, long) due = (packets * Size, packets * Size, periods, renewals);
            (long, long, long, long) reported = (account.PeriodicOctets, account.GrantOctets, account.Periods, account.Renewals);
            if (reported != due)
            {
                throw new InvalidOperationException(
                    $"subscriber {number}'s bytes in each URR, periodic reports and renewals are {reported}, not {due}");
            }
        }
    }

    private long CyclesIn(long duration) => mix.IsOperators ? (long)((Int128)duration * accounts.Length / Minute) : 0;

    private void Read(PfcpMessage message, int number)
    {
        if (message.Type == MessageType.SessionReportRequest)
        {
            Reports++;
            Acknowledgements.Acknowledge(accounts[number].Seid, message);
            Book(message, number, IeType.UsageReportInReportRequest);
            return;
        }

        if (!IeScanner.IsAccepted(message))
            throw new InvalidOperationException($"the engine sent a {message.Type} that refuses");
        if (message.Type == MessageType.SessionModificationResponse)
            acceptedModifications++;
        else if (message.Type == MessageType.SessionDeletionResponse)
            Book(message, number, IeType.UsageReportInDeletionResponse);
        else
            (accounts[number].Seid, subscribers[number].Teid) = StandardLoad.ReadEstablished(message);
    }

    private void Book(PfcpMessage message, int number, IeType type)
    {
        ref Account account = ref accounts[number];
        for (ReadOnlySpan<byte> ies = IeScanner.Body(message); IeScanner.TakeNext(ref ies, type) is { IsEmpty: false } report;)
        {
            bool isGrant = ReadUInt32BigEndian(IeScanner.Find(report, IeType.UrrId)) == StandardLoad.GrantUrr;
            long octets = ReadInt64BigEndian(IeScanner.Find(report, IeType.VolumeMeasurement)[1..]);
            (isGrant ? ref account.GrantOctets : ref account.PeriodicOctets) += octets;
            var trigger = (UsageReportTrigger)IeScanner.Find(report, IeType.UsageReportTrigger)[0];
            if ((trigger & UsageReportTrigger.Perio) != 0)
                account.Periods++;
            if ((trigger & UsageReportTrigger.Volth) == 0)
                continue;
            (account.Renewals, Renewals, subscribers[number].StopsAt) = (account.Renewals + 1, Renewals + 1, int.MaxValue);
            Requests.Grant(account.Seid, Threshold, Grant);
        }
    }

    private struct Account
    {
        public ulong Seid;
        public long Established, PeriodicOctets, GrantOctets;

        /// <summary>The packets that reach the first threshold.</summary>
        public int FirstGrant;

        public int Periods, Renewals;
    }
}
