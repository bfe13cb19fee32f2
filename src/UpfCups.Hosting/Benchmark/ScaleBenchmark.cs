using static UpfCups.Hosting.Benchmark.EngineBenchmark;

namespace UpfCups.Hosting.Benchmark;

/// <param name="TimePerPacketRatio">Against 1,000 sessions.</param>
/// <param name="EstablishmentSlowdown">The time of the last tenth of the sessions, against the first tenth's.</param>
/// <param name="TwoWorkersRatio">Against one worker, with 1,000 sessions, when half of the packets are handed over.</param>
/// <param name="TwoSteeredWorkersRatio">The same when each packet comes to its own worker.</param>
/// <param name="ModifiedRatio">The packet rate during modifications, against the quiet rate.</param>
public sealed record ScaleFigures(int Sessions, double PacketsPerSecond, double TimePerPacketRatio,
    double EstablishmentsPerSecond,
    double EstablishmentSlowdown, double ResidentBytesPerSession, double TwoWorkersRatio, double TwoSteeredWorkersRatio,
    double ModificationsPerSecond,
    double ModifiedRatio, double LongestCollectorPauseMs)
{
    /// <summary>The longest that the worker saw from one batch to the next, during the modifications.</summary>
    public double LongestPauseMs { get; init; }

    /// <summary>The same in the quiet turns, which shows what the machine does by itself.</summary>
    public double LongestQuietPauseMs { get; init; }

    public double OperatorResidentBytesPerSession { get; init; }
}

/// <summary>What many sessions, a second worker and a busy control plane do to the engine. Each pair takes turns.</summary>
public static class ScaleBenchmark
{
    private const int FewSessions = 1000;

    public static ScaleFigures Run(int sessions)
    {
        double operatorResident = OperatorBenchmark.MeasureResidentBytesPerSession(sessions);
        WarmUpEstablishment();
        using var many = new LoadedEngine(sessions, LoadVariant.Standard with { Idles = true });
        using var few = new LoadedEngine(FewSessions);
        (Traffic toMany, Traffic toFew) = (new(many.Teids), new(few.Teids));
        WarmUpPackets(few, toFew);
        WarmUpPackets(many, toMany);
        (double Many, double Few)[] rates = InTurns(() => (RateOf(many, toMany, Turn), RateOf(few, toFew, Turn)));
        (double handed, double steered) = (MeasureTwoWorkers(few, toFew, false), MeasureTwoWorkers(few, toFew, true));
        ModificationFigures modified = new ModificationBenchmark(many).Run();
        many.CheckBooks();
        few.CheckBooks();
        return new ScaleFigures(sessions, Median(rates.Select(rate => rate.Many)),
            Median(rates.Select(rate => rate.Few / rate.Many)),
            many.EstablishmentsPerSecond, many.EstablishmentSlowdown, many.ResidentBytesPerSession, handed, steered,
            modified.PerSecond, modified.Ratio, modified.CollectorPause.TotalMilliseconds)
        {
            LongestPauseMs = modified.Pause.TotalMilliseconds,
            LongestQuietPauseMs = modified.QuietPause.TotalMilliseconds,
            OperatorResidentBytesPerSession = operatorResident,
        };
    }

    private static T[] InTurns<T>(Func<T> turn) => [.. Enumerable.Range(0, Turns).Select(_ => turn())];

    private static double Quietly(LoadedEngine engine, params Traffic[] traffic) =>
        engine.Forward(traffic, () => Thread.Sleep(2 * Turn));

    private static double MeasureTwoWorkers(LoadedEngine one, Traffic toOne, bool isSteered)
    {
        using var two = new LoadedEngine(FewSessions, LoadVariant.Standard with { Workers = 2 });
        Traffic[] toTwo = [new(two.Teids, two.Variant, 0, isSteered), new(two.Teids, two.Variant, 1, isSteered)];

        // With a core to spare for the JIT.
        RateOf(two, toTwo[0], 10 * Turn);
        double ratio = Median(InTurns(() => Quietly(two, toTwo) / Quietly(one, toOne)));
        two.CheckBooks();
        return ratio;
    }
}
