using System.Diagnostics;
using UpfCups.Hosting.Live;
using UpfCups.Hosting.State;
using UpfCups.Pfcp.Transactions;
using UpfCups.UserPlane;

namespace UpfCups.Hosting.Benchmark;

/// <summary>The engine and the loops that <c>run</c> uses, with the standard load's sessions installed through PFCP.</summary>
public sealed class LoadedEngine : IEngineOutput, IDisposable
{
    private const int Slices = 10;

    private readonly Clock clock;
    private readonly StateFolder? state;
    private readonly MemoryPort[] ports;
    private readonly WorkerThreads crew;
    private readonly Engine engine;
    private readonly ulong[] seids;
    private readonly uint[] teids;
    private readonly MessageQueue responses = new();
    private long acceptedModifications;
    private ulong reportedOctets;
    private ulong overlapOctets;

    public LoadedEngine(int sessions)
        : this(sessions, LoadVariant.Standard)
    {
    }

    public LoadedEngine(int sessions, LoadVariant variant)
        : this(sessions, variant, null)
    {
    }

    /// <param name="state">An empty one. Each request is committed by itself.</param>
    internal LoadedEngine(int sessions, LoadVariant variant, StateFolder? state)
    {
        (Variant, this.state, clock) = (variant, state, state?.Clock ?? new Clock());
        (seids, teids) = (new ulong[sessions], new uint[sessions]);
        EngineOptions options = StandardLoad.Options(sessions) with { State = state };
        ports = [.. Enumerable.Range(0, variant.Workers).Select(_ => new MemoryPort())];
        WorkerThreads Start() => new(ports, clock, hosts => new Engine(variant.Configure(options), hosts, this, clock.Now));
        crew = state is null ? Start() : state.TakeUp(Start);
        engine = crew.Engine;
        foreach (PfcpMessage request in StandardLoad.Preparation(variant))
            Ask(request);
        (long held, long resident) = MemoryUse.Measure(engine.SlabOctets);
        double[] seconds = Establish();

        // The stored responses are not part of a session, and go after half a minute.
        clock.Skip(2 * StoredResponses.Retention);
        engine.Advance(clock.Now);
        (long heldAfter, long residentAfter) = MemoryUse.Measure(engine.SlabOctets);
        BytesPerSession = (double)(heldAfter - held) / sessions;
        ResidentBytesPerSession = (double)(residentAfter - resident) / sessions;
        (EstablishmentsPerSecond, EstablishmentSlowdown) = (sessions / seconds.Sum(), seconds[^1] / seconds[0]);
    }

    public LoadVariant Variant { get; }

    public IReadOnlyList<uint> Teids => teids;

    public double EstablishmentsPerSecond { get; }

    /// <summary>On the collector's heap and in slabs.</summary>
    public double BytesPerSession { get; }

    /// <summary>By the growth of the process, which tells only with many sessions.</summary>
    internal double ResidentBytesPerSession { get; }

    /// <summary>The time that the last tenth of the sessions took, as a multiple of the first tenth's.</summary>
    internal double EstablishmentSlowdown { get; }

    /// <summary>They wait for <see cref="Serve"/>.</summary>
    internal CpRequests Requests { get; } = new();

    /// <summary>On the caller's thread.</summary>
    public void ProcessRound(Traffic traffic)
    {
        ports[0].OfferRound(traffic);
        while (crew.Step())
            continue;
    }

    /// <summary>
    /// Gives the packets a second that the workers forward on their own threads, while the caller does its part.
    /// </summary>
    /// <param name="traffic">One for each worker.</param>
    internal double Forward(IRounds[] traffic, Action control)
    {
        long[] before = Array.ConvertAll(ports, port => port.Received);
        foreach ((MemoryPort port, IRounds rounds) in ports.Zip(traffic))
        {
            port.OfferRounds(rounds);
            port.LayingOut.Reset();
        }

        long start = Stopwatch.GetTimestamp();
        crew.RunBeside(_ => control(), CancellationToken.None);
        TimeSpan elapsed = Stopwatch.GetElapsedTime(start);
        Array.ForEach(ports, port => port.Stop());
        while (crew.Step())
            continue;
        return ports.Select((port, i) => (port.Received - before[i]) / (elapsed - port.LayingOut.Elapsed).TotalSeconds).Sum();
    }

    /// <summary>
    /// The same with one worker, and the longest time from one of its batches to the next. This rate includes the laying out,
    /// as work that comes by the second takes the same share of a worker's time whatever else the worker does.
    /// </summary>
    internal (double Rate, TimeSpan Pause) ForwardAndWatch(IRounds traffic, Action control)
    {
        var pauses = ports[0].Pauses = new PauseMeter();
        (long before, long start) = (ports[0].Received, Stopwatch.GetTimestamp());
        Forward([traffic], () =>
        {
            control();
            ports[0].Pauses = null;
        });
        return ((ports[0].Received - before) / Stopwatch.GetElapsedTime(start).TotalSeconds, pauses.Longest);
    }

    internal ulong SeidOf(int session) => seids[session];

    /// <summary>Deletes the sessions, and checks that every packet was forwarded and that the reports sum to them.</summary>
    /// <exception cref="InvalidOperationException">They do not, so the figures mean nothing.</exception>
    public void CheckBooks()
    {
        for (int i = 0; i < seids.Length; i++)
            Ask(StandardLoad.Deletion(i, seids[i]));
        long packets = ports.Sum(port => port.Received);
        ulong expected = (ulong)packets * StandardLoad.UserPacketSize * StandardLoad.UrrsPerSession;
        if (engine.Counters[Verdict.Forwarded] != packets || reportedOctets != expected)
        {
            throw new InvalidOperationException(
                $"the engine forwarded {engine.Counters[Verdict.Forwarded]} of {packets} packets, "
                + $"and reported {reportedOctets} of {expected} bytes");
        }

        if (overlapOctets != (Variant.Marking == MarkingMechanism.None ? 0 : expected / 2))
            throw new InvalidOperationException($"the engine read a mark on {overlapOctets} of {expected} bytes, not on half");
        long endMarkers = ports.Sum(port => port.EndMarkers);
        if (acceptedModifications != Requests.Modifications || endMarkers != Requests.Handovers)
        {
            throw new InvalidOperationException(
                $"the engine accepted {acceptedModifications} of {Requests.Modifications} modifications, "
                + $"and sent {endMarkers} of {Requests.Handovers} End Markers");
        }
    }

    public void Dispose() => crew.Dispose();

    void IEngineOutput.SendPfcp(PfcpMessage message, PfcpPath path, long now) =>
        ((IEngineOutput)this).LendPfcp(message, path, now);

    void IEngineOutput.LendPfcp(PfcpMessage message, PfcpPath path, long now)
    {
        if (message.Type != MessageType.SessionModificationResponse)
            responses.Add(message);
        else if (IeScanner.IsAccepted(message))
            acceptedModifications++;
    }

    void IEngineOutput.Reported(UsageRecord record)
    {
        reportedOctets += record.Report.Octets?.Total ?? 0;
        overlapOctets += (ulong)record.Report.Overlaps.Sum(overlap => (long)overlap.Downlink);
    }

    void IEngineOutput.SendPacket(ReadOnlySpan<byte> packet, int hop, long now) => throw Unexpected("a packet outside a batch");

    void IEngineOutput.Undeliverable(UsageRecord record) => throw Unexpected("an undeliverable report");

    void IEngineOutput.Warn(string message) => throw Unexpected(message);

    private static InvalidOperationException Unexpected(string what) => new($"the standard load gave {what}");

    private void Ask(PfcpMessage request)
    {
        responses.Clear();
        Requests.Add(request);
        Serve();
    }

    /// <summary>One turn of the control thread: its requests, its timers and its commit.</summary>
    internal void Serve()
    {
        Requests.DeliverTo(engine, clock.Now);
        if (engine.NextDeadline <= clock.Now)
            engine.Advance(clock.Now, 256);
        if (state?.Commit() == false)
            throw Unexpected("a state that cannot be written");
        state?.Maintain();
    }

    /// <summary>Gives the seconds that each tenth took.</summary>
    private double[] Establish()
    {
        double[] seconds = new double[Slices];
        for (int i = 0; i < seids.Length; i++)
        {
            PfcpMessage request = StandardLoad.Establishment(i, Variant);
            long start = Stopwatch.GetTimestamp();
            Ask(request);
            seconds[(long)i * Slices / seids.Length] += (double)(Stopwatch.GetTimestamp() - start) / Stopwatch.Frequency;
            (seids[i], teids[i]) = StandardLoad.ReadEstablished(responses[0]);
        }

        return seconds;
    }
}
