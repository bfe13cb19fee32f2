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

    /// <summary>Packets a second that reach the far end, in the median turn.</summary>
    /// <param name="step">One turn of the forwarder's loop, without waiting. False if it received nothing.</param>
    public static double Measure(LabRig rig, Side from, IReadOnlyList<byte[]> packets, Func<bool> step, TimeSpan duration,
        int? generatorCore = null, int? forwarderCore = null)
    {
        using PacketSink sink = PacketSink.Open(rig, from == Side.Access ? Side.Core : Side.Access);
        using LoadGenerator generator = LoadGenerator.Open(rig, from, packets);
        List<double> rates = [];
        long start = Stopwatch.GetTimestamp();
        bool full = false;

        // Spinning keeps each core awake between its turns. Yielding lets the two share one.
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
            for (; AwaitTurn(false); Volatile.Write(ref full, true))
                generator.Run(Burst, duration);
        }, generatorCore);
        Task emptying = rig.Upf.Start(() =>
        {
            for (; AwaitTurn(true); Volatile.Write(ref full, false))
            {
                (long before, long began) = (sink.Read().Packets, Stopwatch.GetTimestamp());
                int steps = 0;
                while (steps < Burst && step())
                    steps++;
                double seconds = Stopwatch.GetElapsedTime(began).TotalSeconds;
                rates.Add((sink.Read().Packets - before) / seconds);
            }
        }, forwarderCore);
        Task.WhenAll(filling, emptying).GetAwaiter().GetResult();
        rates.Sort();
        return rates.Count == 0 ? 0 : rates[rates.Count / 2];
    }
}
