using System.Diagnostics;
using UpfCups.Ports.Linux;

namespace UpfCups.Ports.Lab;

/// <summary>One direction of a rig: a generator at one end, and a sink at the other.</summary>
public sealed class Lane : IDisposable
{
    private readonly Resources resources;

    private Lane(LabRig rig, Side from, IReadOnlyList<byte[]> packets, bool timed, Resources resources)
    {
        (this.resources, Rig) = (resources, rig);
        Side to = from == Side.Access ? Side.Core : Side.Access;
        Sink = resources.Add(timed ? PacketSink.OpenTimed(rig, to) : PacketSink.Open(rig, to));
        Generator = resources.Add(LoadGenerator.Open(rig, from, packets));
    }

    public LabRig Rig { get; }

    public LoadGenerator Generator { get; }

    public PacketSink Sink { get; }

    /// <param name="timed">The sink also records the delays of paced packets, which costs more CPU.</param>
    public static Lane Open(LabRig rig, Side from, IReadOnlyList<byte[]> packets, bool timed = false) =>
        Resources.Build(resources => new Lane(rig, from, packets, timed, resources));

    /// <summary>Offers all that one core can, and counts for <paramref name="window"/>. A forwarder must be running.</summary>
    public Throughput Flood(TimeSpan warmUp, TimeSpan window, int? core = null)
    {
        Task sending = Generator.Start(warmUp + window, core);
        Thread.Sleep(warmUp);
        (long offered, (long count, long bytes), long start) = (Generator.Sent, Sink.Read(), Stopwatch.GetTimestamp());
        Thread.Sleep(window);
        (long offeredAfter, (long countAfter, long bytesAfter)) = (Generator.Sent, Sink.Read());
        double seconds = Stopwatch.GetElapsedTime(start).TotalSeconds;
        sending.GetAwaiter().GetResult();
        return new Throughput((countAfter - count) / seconds, (bytesAfter - bytes) / seconds, (offeredAfter - offered) / seconds);
    }

    public void Dispose() => resources.Dispose();
}
