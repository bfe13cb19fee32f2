using System.Diagnostics;
using static UpfCups.Hosting.Benchmark.EngineBenchmark;

namespace UpfCups.Hosting.Benchmark;

/// <param name="PerSecond">Those that the engine got through, which may be fewer than were offered.</param>
/// <param name="Ratio">The packet rate, against the quiet rate.</param>
/// <param name="Pause">The longest that the worker saw from one batch to the next.</param>
internal sealed record ModificationFigures(
    double PerSecond, double Ratio, TimeSpan Pause, TimeSpan QuietPause, TimeSpan CollectorPause);

/// <summary>A worker forwards on its own thread, while the control thread is quiet and while it modifies sessions.</summary>
internal sealed class ModificationBenchmark
{
    private const int OfferedPerSecond = 50_000;

    /// <summary>One session in so many has the idle cycles, and no packets. The others have the handovers and grants.</summary>
    private const int IdlingOneIn = 10;

    /// <summary>What a socket's buffer holds. It bounds a turn of an engine that cannot keep up.</summary>
    private const int LongestBacklog = 1024;

    private static readonly TimeSpan BurstInterval = TimeSpan.FromMicroseconds(250);

    private readonly LoadedEngine engine;
    private readonly int[] idling;
    private readonly Random random = new(1);
    private readonly Stopwatch busy = new();
    private long sent, dueBefore;
    private TimeSpan collectorPause;

    /// <param name="engine">Its variant must have <see cref="LoadVariant.Idles"/>.</param>
    public ModificationBenchmark(LoadedEngine engine)
    {
        this.engine = engine;
        Traffic = new SubscriberTraffic(SubscriberMix.Plain, engine.Teids.Count, StandardLoad.UserPacketSize);
        for (int i = 0; i < engine.Teids.Count; i++)
            (Traffic.Subscribers[i].Teid, Traffic.Subscribers[i].IsIdle) = (engine.Teids[i], i % IdlingOneIn == 0);
        idling = [.. Enumerable.Range(0, engine.Teids.Count).Where(i => Traffic.Subscribers[i].IsIdle)];
        random.Shuffle(idling);
    }

    public SubscriberTraffic Traffic { get; }

    /// <summary>So many that a session has left the caches when it comes back, and so few that the warm-up gets there.</summary>
    private int IdleAtOnce => Math.Min(idling.Length / 2, 10_000);

    public ModificationFigures Run()
    {
        engine.Forward([Traffic], () => Modify(20 * Turn));
        (long before, TimeSpan warming, collectorPause) = (sent, busy.Elapsed, TimeSpan.Zero);
        var (modified, quiet) = (new (double Rate, TimeSpan Pause)[Turns], new (double Rate, TimeSpan Pause)[Turns]);
        for (int turn = 0; turn < Turns; turn++)
        {
            modified[turn] = engine.ForwardAndWatch(Traffic, () => Modify(2 * Turn));
            quiet[turn] = engine.ForwardAndWatch(Traffic, () => Spin(2 * Turn));
        }

        return new ModificationFigures((sent - before) / (busy.Elapsed - warming).TotalSeconds,
            Median(modified.Zip(quiet, (with, without) => with.Rate / without.Rate)),
            modified.Max(turn => turn.Pause), quiet.Max(turn => turn.Pause), collectorPause);
    }

    /// <summary>Idle, active, handover and new grant, in turn.</summary>
    public void SendBurst(long count)
    {
        for (long end = sent + count; sent < end; sent++)
        {
            long cycle = sent / 4;
            if (sent % 4 == 0)
                engine.Requests.GoIdle(engine.SeidOf(idling[cycle % idling.Length]));
            else if (sent % 4 == 1)
                engine.Requests.GoActive(engine.SeidOf(idling[Math.Max(0, cycle - IdleAtOnce) % idling.Length]));
            else if (sent % 4 == 2)
                engine.Requests.HandOver(DrawActive());
            else
                engine.Requests.Grant(DrawActive(), StandardLoad.Threshold + (ulong)sent, StandardLoad.Quota + (ulong)sent);
        }

        engine.Serve();
    }

    /// <summary>The mock spins between its bursts. It spins in a quiet turn too, as a busy core slows its neighbour.</summary>
    private static void Spin(TimeSpan duration)
    {
        for (long start = Stopwatch.GetTimestamp(); Stopwatch.GetElapsedTime(start) < duration;)
            continue;
    }

    private ulong DrawActive()
    {
        int session = random.Next(engine.Teids.Count);
        return session % IdlingOneIn == 0 ? DrawActive() : engine.SeidOf(session);
    }

    /// <summary>As a socket delivers them: each burst has all that fell due since the last.</summary>
    private void Modify(TimeSpan duration)
    {
        int collections = GC.CollectionCount(0);
        TimeSpan next = busy.Elapsed, end = next + duration;
        for (busy.Start(); busy.Elapsed < end;)
        {
            if (busy.Elapsed < next)
                continue;
            next = busy.Elapsed + BurstInterval;
            long due = (long)(busy.Elapsed.TotalSeconds * OfferedPerSecond);
            SendBurst(Math.Min(due - dueBefore, LongestBacklog));
            dueBefore = due;
            if (collections != GC.CollectionCount(0))
                NoteCollection();
            collections = GC.CollectionCount(0);
        }

        busy.Stop();
    }

    private void NoteCollection()
    {
        foreach (TimeSpan pause in GC.GetGCMemoryInfo().PauseDurations)
            collectorPause = pause > collectorPause ? pause : collectorPause;
    }
}
