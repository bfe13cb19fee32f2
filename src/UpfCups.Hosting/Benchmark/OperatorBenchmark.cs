namespace UpfCups.Hosting.Benchmark;

/// <summary>The mean cost of one message to the engine, among the packets of the operator's load.</summary>
public sealed record MessageCost(long Count, double Microseconds, double AllocatedBytes);

/// <summary>Each ratio is a time per packet, against the plain load's with as many sessions and packets as large.</summary>
/// <param name="PacketsPerSecond">Under the operator's load, with all of the engine's work included.</param>
/// <param name="PacketWorkRatio">The part of <paramref name="TimePerPacketRatio"/> that is spent in batches.</param>
/// <param name="Report">With its timer and its acknowledgement.</param>
/// <param name="BytesPerSession">On the collector's heap and in slabs, with the stored responses.</param>
public sealed record OperatorFigures(int Sessions, int UserPacketBytes, double PacketsPerSecond, double PlainPacketsPerSecond,
    double TimePerPacketRatio, double PacketWorkRatio, double Ipv6Ratio, double OwnFiltersRatio, MessageCost Modification,
    MessageCost Report, double BytesPerSession);

/// <summary>Measures the operator's load in turns with the plain load, IPv6 users, and users with filters of their own.</summary>
public static class OperatorBenchmark
{
    public const int DefaultSubscribers = 100_000, LeastSubscribers = SimulatedLoad.LeastSubscribers;

    private const int WarmUpTurns = 5, Turns = 20;

    public static OperatorFigures Run(int subscribers)
    {
        using SimulatedLoad plain = new(SubscriberMix.Plain, subscribers), v6 = new(SubscriberMix.V6, subscribers),
            ownFilters = new(SubscriberMix.OwnFilters, subscribers), operators = new(SubscriberMix.Operator, subscribers);
        SimulatedLoad[] loads = [plain, operators, v6, ownFilters];
        SimulatedLoad.LeadIn(loads);

        // Half a simulated second at the default size, which is long enough to refill the caches many times over.
        int rounds = Math.Clamp(subscribers / 400, 16, 256);
        for (int turn = -WarmUpTurns; turn < Turns; turn++)
        {
            if (turn == 0)
                Array.ForEach(loads, load => load.ResetMeters());
            Array.ForEach(loads, load => load.Run(rounds));
        }

        // Sums and not medians, which would leave out rare work such as a full collection.
        double unit = plain.SecondsPerPacket;
        var figures = new OperatorFigures(subscribers, SimulatedLoad.PacketSize, 1 / operators.SecondsPerPacket, 1 / unit,
            operators.SecondsPerPacket / unit, operators.PacketWork.Seconds / operators.Packets / unit,
            v6.SecondsPerPacket / unit, ownFilters.SecondsPerPacket / unit,
            CostOf(operators.ModificationWork, operators.Modifications), CostOf(operators.ReportWork, operators.Reports),
            operators.MeasureBytesPerSession().Held);
        Array.ForEach(loads, load => load.CheckBooks());
        return figures;
    }

    /// <summary>By the growth of the process, which tells only with many subscribers.</summary>
    internal static double MeasureResidentBytesPerSession(int subscribers)
    {
        using var load = new SimulatedLoad(SubscriberMix.Operator, subscribers);
        SimulatedLoad.LeadIn(load);
        double resident = load.MeasureBytesPerSession().Resident;
        load.CheckBooks();
        return resident;
    }

    private static MessageCost CostOf(WorkMeter work, long count) =>
        new(count, 1e6 * work.Seconds / count, (double)work.AllocatedBytes / count);
}
