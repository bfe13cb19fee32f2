using UpfCups.Pfcp.Transactions;
using UpfCups.UserPlane;

namespace UpfCups.Hosting.Benchmark;

/// <summary>
/// An engine with its subscribers and CP function, on one thread and in simulated time. The clock moves with each batch, so that
/// a subscriber averages ten packets a second. The CP function's messages come after each round of packets.
/// </summary>
internal sealed class SimulatedLoad : IEngineOutput, IDisposable
{
    public const int PacketSize = 700;

    /// <summary>With fewer, a round would last longer than the engine waits for an acknowledgement.</summary>
    public const int LeastSubscribers = 100;

    private const int PacketsPerSecond = 10, BatchesPerRound = Benchmark.Traffic.RoundSize / PacketBatch.Capacity;

    /// <summary>The lead-in has one packet in so many: enough for each subscriber every ten seconds in each direction.</summary>
    private const int Thinning = 50;

    private readonly Engine engine;
    private readonly MemoryUse empty;
    private readonly int count;
    private readonly long batchTime, cyclesBegan;
    private long now = Nanos.From(new DateTimeOffset(2026, 1, 1, 0, 0, 0, TimeSpan.Zero));
    private (long Packets, long Reports, long Modifications) beforeReset;
    private long packets;

    /// <summary>The sessions are established evenly over a minute, which spreads their periodic reports.</summary>
    public SimulatedLoad(SubscriberMix mix, int subscribers)
    {
        ArgumentOutOfRangeException.ThrowIfLessThan(subscribers, LeastSubscribers);
        (count, batchTime) = (subscribers, PacketBatch.Capacity * Nanos.Second / PacketsPerSecond / subscribers);
        Traffic = new SubscriberTraffic(mix, subscribers, PacketSize);
        Cp = new MockCpFunction(mix, Traffic.Subscribers);
        engine = new Engine(StandardLoad.Options(subscribers), this, new MemoryPort(), now);
        Cp.Requests.Add(StandardLoad.AssociationSetup());
        Exchange();
        empty = MemoryUse.Measure(engine.SlabOctets);
        for (int number = 0; number < subscribers; number++, now += MockCpFunction.Minute / subscribers)
        {
            Cp.Establish(number, now);
            Exchange();
        }

        // With no signalling to follow, the stored responses go now, and so do not count in another load's memory.
        if (!mix.IsOperators)
            engine.Advance(now += 2 * StoredResponses.Retention);
        cyclesBegan = now;
    }

    public SubscriberTraffic Traffic { get; }

    public MockCpFunction Cp { get; }

    /// <summary>Batches, with the reports that a packet sets off.</summary>
    public WorkMeter PacketWork { get; } = new();

    /// <summary>Timers, sending reports, and reading their acknowledgements.</summary>
    public WorkMeter ReportWork { get; } = new();

    public WorkMeter ModificationWork { get; } = new();

    /// <summary>This and the next two count from the last <see cref="ResetMeters"/>.</summary>
    public long Packets => packets - beforeReset.Packets;

    public long Reports => Cp.Reports - beforeReset.Reports;

    public long Modifications => Cp.Requests.Modifications - beforeReset.Modifications;

    /// <summary>With all of the engine's work.</summary>
    public double SecondsPerPacket => (PacketWork.Seconds + ReportWork.Seconds + ModificationWork.Seconds) / Packets;

    /// <summary>
    /// Brings loads to their steady state: a minute of full signalling with few packets, in which each session reports and goes
    /// idle once, and then a packet for every subscriber. They take turns, so that the JIT's profile favours none of them.
    /// </summary>
    public static void LeadIn(params SimulatedLoad[] loads)
    {
        long step = Math.Min(Thinning * loads[0].batchTime, Nanos.Second / BatchesPerRound);
        Array.ForEach(loads, load => load.Traffic.GoesInTurn = true);
        for (long elapsed = 0; elapsed < MockCpFunction.Minute; elapsed += step * BatchesPerRound)
            Array.ForEach(loads, load => load.Round(step));
        foreach (SimulatedLoad load in loads)
        {
            load.Run(1 + (2 * load.count / Benchmark.Traffic.RoundSize));
            load.Traffic.GoesInTurn = false;
        }
    }

    public void Run(int rounds)
    {
        for (int round = 0; round < rounds; round++)
            Round(batchTime);
    }

    public void ResetMeters()
    {
        beforeReset = (packets, Cp.Reports, Cp.Requests.Modifications);
        Array.ForEach([PacketWork, ReportWork, ModificationWork], meter => meter.Reset());
    }

    /// <summary>By the growth of the process, so no other load may have been made since. It includes stored responses.</summary>
    public (double Held, double Resident) MeasureBytesPerSession()
    {
        MemoryUse full = MemoryUse.Measure(engine.SlabOctets);
        return ((double)(full.Held - empty.Held) / count, (double)(full.Resident - empty.Resident) / count);
    }

    /// <summary>Deletes the sessions, and checks what the engine forwarded and reported.</summary>
    /// <exception cref="InvalidOperationException">It is not what arithmetic says, so the figures mean nothing.</exception>
    public void CheckBooks()
    {
        engine.Advance(now);
        Exchange();
        if (engine.Counters[Verdict.Forwarded] is var forwarded && forwarded != packets)
            throw new InvalidOperationException($"the engine forwarded {forwarded} of {packets} packets");
        if (engine.UnansweredReports > 0)
            throw new InvalidOperationException($"the engine still waits for answers to {engine.UnansweredReports} reports");
        for (int number = 0; number < count; number++)
        {
            Cp.Delete(number);
            Exchange();
        }

        Cp.CheckBooks(now);
    }

    public void Dispose() => engine.Dispose();

    void IEngineOutput.SendPfcp(PfcpMessage message, PfcpPath path, long now) => Cp.Received.Add(message);

    void IEngineOutput.LendPfcp(PfcpMessage message, PfcpPath path, long now) => Cp.Received.Add(message);

    void IEngineOutput.Reported(UsageRecord record)
    {
    }

    void IEngineOutput.SendPacket(ReadOnlySpan<byte> packet, int hop, long now) => throw Unexpected("a packet outside a batch");

    void IEngineOutput.Undeliverable(UsageRecord record) => throw Unexpected("an undeliverable report");

    void IEngineOutput.Warn(string message) => throw Unexpected(message);

    private static InvalidOperationException Unexpected(string what) => new($"the simulated load gave {what}");

    /// <param name="step">The simulated time from one batch to the next.</param>
    private void Round(long step)
    {
        Traffic.NextRound();
        PacketWork.Start();
        for (int first = 0; first < Traffic.Packets.Length; first += PacketBatch.Capacity)
        {
            now += step;
            if (engine.NextDeadline <= now)
                RunTimers();
            engine.Process(new PacketBatch(Traffic.Frames, Traffic.Packets.AsSpan(first, PacketBatch.Capacity)), now);
        }

        PacketWork.Stop();
        packets += Traffic.Packets.Length;
        Cp.CycleUntil(now - cyclesBegan);
        Exchange();
    }

    private void RunTimers()
    {
        PacketWork.Stop();
        ReportWork.Start();
        engine.Advance(now);
        ReportWork.Stop();
        PacketWork.Start();
    }

    /// <summary>
    /// The engine and the CP function answer each other until both are silent. A report that a round's last batch sets off comes
    /// only now, and its new grant must be in force before the subscriber's next packet.
    /// </summary>
    private void Exchange()
    {
        Cp.Read();
        do
        {
            ReportWork.Start();
            Cp.Acknowledgements.DeliverTo(engine, now);
            ReportWork.Stop();
            ModificationWork.Start();
            Cp.Requests.DeliverTo(engine, now);
            ModificationWork.Stop();
            Cp.Read();
        }
        while (!Cp.Acknowledgements.IsEmpty);
    }
}
