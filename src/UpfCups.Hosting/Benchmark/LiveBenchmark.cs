using System.Runtime;
using UpfCups.Hosting.Configuration;
using UpfCups.Ports;
using UpfCups.Ports.Lab;

namespace UpfCups.Hosting.Benchmark;

/// <summary>One direction and size, live. The first two rates are those of draining a full receive queue.</summary>
public sealed record LiveFigures(string Direction, int UserPacketBytes, double PacketsPerSecond, double BarePacketsPerSecond)
{
    public double Ratio => PacketsPerSecond / BarePacketsPerSecond;

    /// <summary>End to end, while one core offers all that it can.</summary>
    public double SustainedPacketsPerSecond { get; init; }

    public double BareSustainedPacketsPerSecond { get; init; }

    public double SustainedRatio =>
        BareSustainedPacketsPerSecond > 0 ? SustainedPacketsPerSecond / BareSustainedPacketsPerSecond : 0;

    /// <summary>What the flood offered. A sustained rate close to it is the generator's limit, not the forwarder's.</summary>
    public double OfferedPacketsPerSecond { get; init; }

    /// <summary>From the generator to the sink, at half the sustained rate.</summary>
    public int MedianLatencyMicroseconds { get; init; }

    public int P99LatencyMicroseconds { get; init; }

    /// <summary>At the same rate.</summary>
    public int BareMedianLatencyMicroseconds { get; init; }

    public int BareP99LatencyMicroseconds { get; init; }
}

/// <summary>Measures the loop that <c>run</c> runs, and the bare forwarder, in turns on a rig each.</summary>
public sealed class LiveBenchmark
{
    private const int Floods = 5, PacedTurns = 10, MostPacedTurns = 40, LargePacket = 1400;
    private static readonly TimeSpan WarmUp = TimeSpan.FromMilliseconds(700);

    // The JIT optimises in the background, and has to share a core with the two threads that spin.
    private static readonly TimeSpan Compiling = TimeSpan.FromSeconds(3);
    private static readonly TimeSpan Draining = TimeSpan.FromMilliseconds(1500);
    private static readonly TimeSpan Onset = TimeSpan.FromMilliseconds(30), Flood = TimeSpan.FromMilliseconds(100);
    private static readonly TimeSpan Paced = TimeSpan.FromMilliseconds(100);

    private readonly int generatorCore = NetworkNamespace.AllowedCores[0];
    private readonly int forwarderCore = NetworkNamespace.AllowedCores[^1];
    private readonly LabRig rig;
    private readonly LabRig bareRig;
    private readonly LiveNode node;
    private readonly BareForwarder bare;
    private long delivered;

    private LiveBenchmark(LabRig rig, LiveNode node, LabRig bareRig, BareForwarder bare) =>
        (this.rig, this.node, this.bareRig, this.bare) = (rig, node, bareRig, bare);

    /// <summary>On AF_XDP, with small and large packets.</summary>
    public static IReadOnlyList<LiveFigures> Run(int sessions) => Run(sessions, Io.Xdp, StandardLoad.UserPacketSize, LargePacket);

    /// <exception cref="InvalidOperationException">The reported usage is not what the sinks received.</exception>
    public static IReadOnlyList<LiveFigures> Run(int sessions, Io io, params int[] sizes)
    {
        PortOptions options = LabRig.Options with
        {
            Networks = [new DataNetwork(LabRig.UpfName(Side.Core), [new UePool(StandardLoad.UePool)])],
        };
        using LabRig rig = LabRig.Create(), bareRig = LabRig.Create();
        using LiveNode node = new(rig, io, sessions);
        using BareForwarder bare = bareRig.Upf.Run(() => BareForwarder.Open(options));
        LiveBenchmark benchmark = new(rig, node, bareRig, bare);
        benchmark.Compile(sizes[0]);
        LiveFigures[] figures = [.. sizes.SelectMany(_ => Enum.GetValues<Side>(), (size, from) => benchmark.Measure(from, size))];
        long reported = node.CloseBooks();
        return reported == benchmark.delivered
            ? figures
            : throw new InvalidOperationException($"{reported} bytes were reported, and {benchmark.delivered} arrived");
    }

    internal static string DirectionOf(Side from) => from == Side.Access ? "uplink" : "downlink";

    private LiveFigures Measure(Side from, int size)
    {
        byte[][] packets = node.Packets(from, size);
        LiveFigures figures = MeasureRates(from, size, packets);
        using Lane lane = Lane.Open(rig, from, packets, timed: true), bareLane = Lane.Open(bareRig, from, packets, timed: true);
        double rate = figures.SustainedPacketsPerSecond / 2;
        (DelayCounts ours, DelayCounts theirs) = (new(), new());
        using (new Running(node, rig.Upf, forwarderCore))
        using (new Running(bare, bareRig.Upf, forwarderCore))
        {
            rig.Lab.Run(() =>
            {
                // The generator and the forwarder have a core each, so on a small machine the JIT would take one of theirs for
                // milliseconds. A turn in which it ran is left out for both, while there are turns to spare.
                for (int left = MostPacedTurns, wanted = PacedTurns; wanted > 0; left--)
                {
                    long compiled = JitInfo.GetCompiledMethodCount();
                    lane.Generator.PaceHere(rate, Paced);
                    bareLane.Generator.PaceHere(rate, Paced);
                    bool counts = compiled == JitInfo.GetCompiledMethodCount() || left == wanted;
                    lane.Sink.TakeDelays(counts ? ours : null);
                    bareLane.Sink.TakeDelays(counts ? theirs : null);
                    wanted -= counts ? 1 : 0;
                }
            }, generatorCore);
        }

        Settle(lane, from);
        return figures with
        {
            MedianLatencyMicroseconds = ours.Within(0.5),
            P99LatencyMicroseconds = ours.Within(0.99),
            BareMedianLatencyMicroseconds = theirs.Within(0.5),
            BareP99LatencyMicroseconds = theirs.Within(0.99),
        };
    }

    /// <summary>With both directions at once, as in service. The JIT takes code that it has not seen run to be rare.</summary>
    private void Compile(int size)
    {
        using Lane up = Lane.Open(rig, Side.Access, node.Packets(Side.Access, size));
        using Lane down = Lane.Open(rig, Side.Core, node.Packets(Side.Core, size));
        using Lane bareUp = Lane.Open(bareRig, Side.Access, node.Packets(Side.Access, size));
        CapacityMeter.Compare([(up, node.Forward), (down, node.Forward), (bareUp, bare.Step)], Compiling, generatorCore,
            forwarderCore);
        Settle(up, Side.Access);
        Settle(down, Side.Core);
    }

    private LiveFigures MeasureRates(Side from, int size, byte[][] packets)
    {
        using Lane lane = Lane.Open(rig, from, packets), bareLane = Lane.Open(bareRig, from, packets);
        (Lane, Func<bool>)[] rivals = [(lane, node.Forward), (bareLane, bare.Step)];
        CapacityMeter.Compare(rivals, WarmUp, generatorCore, forwarderCore);
        double[] draining = CapacityMeter.Compare(rivals, Draining, generatorCore, forwarderCore);
        if (draining.Contains(0))
            throw new PortException($"no packet from the {from} side crossed the rig");
        (Throughput Ours, Throughput Bare)[] floods =
            [.. Enumerable.Range(0, Floods).Select(_ => (MeasureFlood(lane, node), MeasureFlood(bareLane, bare)))];
        Settle(lane, from);
        while (bare.Step())
            continue;
        return new LiveFigures(DirectionOf(from), size, draining[0], draining[1])
        {
            SustainedPacketsPerSecond = EngineBenchmark.Median(floods.Select(flood => flood.Ours.PacketsPerSecond)),
            BareSustainedPacketsPerSecond = EngineBenchmark.Median(floods.Select(flood => flood.Bare.PacketsPerSecond)),
            OfferedPacketsPerSecond = EngineBenchmark.Median(floods.Select(flood => flood.Ours.OfferedPerSecond)),
        };
    }

    private Throughput MeasureFlood(Lane lane, IForwarder forwarder)
    {
        using (new Running(forwarder, lane.Rig.Upf, forwarderCore))
            return lane.Flood(Onset, Flood, generatorCore);
    }

    private void Settle(Lane lane, Side from)
    {
        node.Drain();
        delivered += LiveNode.UserBytes(lane, from);
    }
}
