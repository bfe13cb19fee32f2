using System.Diagnostics;

namespace UpfCups.Ports.Lab;

/// <summary>
/// Measures a forwarder that never lacks packets. On veth the generator's core also does the receiving side's kernel work,
/// so a flood from one core cannot outrun a fast forwarder, and all such forwarders would score the same.
/// Here the two take turns: the generator fills the receive ring, and only the emptying of it is timed.
/// </summary>
public static class CapacityMeter
{
    private const int Burst = 2048; // The receive ring of a rig with one queue.

    // Enough turns to give a forwarder the caches, and few enough that noise affects all forwarders alike.
    private const int TurnsInRow = 16;

    /// <summary>Packets a second that reach the far end, in the median turn.</summary>
    /// <param name="step">One turn of the forwarder's loop, without waiting. False if it received nothing.</param>
    public static double Measure(LabRig rig, Side from, IReadOnlyList<byte[]> packets, Func<bool> step, TimeSpan duration,
        int? generatorCore = null, int? forwarderCore = null)
    {
        using Lane lane = Lane.Open(rig, from, packets);
        return Compare([(lane, step)], duration, generatorCore, forwarderCore)[0];
    }

    /// <summary>Measures several forwarders, each on its own rig, alternating every few milliseconds.</summary>
    public static double[] Compare(IReadOnlyList<(Lane Lane, Func<bool> Step)> rivals, TimeSpan duration,
        int? generatorCore = null, int? forwarderCore = null)
    {
        LabRig rig = rivals[0].Lane.Rig;
        List<double>[] rates = [.. rivals.Select(_ => new List<double>())];
        int RivalOf(int turn) => turn / TurnsInRow % rivals.Count;
        long start = Stopwatch.GetTimestamp();
        bool full = false;

        // Spinning keeps each core awake between its turns. Yielding lets the two threads share one core.
        bool AwaitTurn(bool wanted)
        {
            while (Stopwatch.GetElapsedTime(start) < duration)
            {
                if (Volatile.Read(ref full) == wanted)
                    return true;
                Thread.Yield();
            }

            return false;
        }

        Task filling = rig.Lab.Start(() =>
        {
            for (int turn = 0; AwaitTurn(false); turn++, Volatile.Write(ref full, true))
                rivals[RivalOf(turn)].Lane.Generator.Run(Burst, duration);
        }, generatorCore);
        Task emptying = rig.Upf.Start(() =>
        {
            for (int turn = 0; AwaitTurn(true); turn++, Volatile.Write(ref full, false))
            {
                (PacketSink sink, Func<bool> step) = (rivals[RivalOf(turn)].Lane.Sink, rivals[RivalOf(turn)].Step);
                (long before, long began) = (sink.Read().Packets, Stopwatch.GetTimestamp());
                int steps = 0;
                while (steps < Burst && step())
                    steps++;
                double seconds = Stopwatch.GetElapsedTime(began).TotalSeconds;
                rates[RivalOf(turn)].Add((sink.Read().Packets - before) / seconds);
            }
        }, forwarderCore);
        Task.WhenAll(filling, emptying).GetAwaiter().GetResult();

        // Drain the rings: a late last filling would inflate the first turn of the next measurement.
        foreach ((_, Func<bool> step) in rivals)
        {
            for (int steps = 0; steps < Burst && step(); steps++)
                continue;
        }

        return [.. rates.Select(each => each.Order().ElementAtOrDefault(each.Count / 2))];
    }
}
