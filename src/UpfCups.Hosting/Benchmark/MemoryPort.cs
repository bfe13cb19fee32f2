using System.Diagnostics;
using System.Runtime.InteropServices;
using UpfCups.Ports;

namespace UpfCups.Hosting.Benchmark;

/// <summary>A port with no device behind it. It gives out a round of traffic, or one round after another.</summary>
internal sealed class MemoryPort : Spaced, IPort
{
    private IRounds? traffic;
    private int next = Traffic.RoundSize;
    private bool repeats;

    public IReadOnlyList<string> Description => [];

    public IReadOnlyDictionary<string, long> Losses { get; } = new Dictionary<string, long>();

    public long Received { get; private set; }

    /// <summary>The time spent laying out rounds, which is a NIC's work.</summary>
    public Stopwatch LayingOut { get; } = new();

    /// <summary>Ticks at each batch. The laying out of a round counts as a pause too.</summary>
    public PauseMeter? Pauses { get; set; }

    public long EndMarkers { get; private set; }

    public void OfferRound(Traffic round) => (traffic, next, repeats) = (round, 0, false);

    public void OfferRounds(IRounds rounds) => (traffic, next, repeats) = (rounds, Traffic.RoundSize, true);

    public void Stop() => (next, repeats) = (Traffic.RoundSize, false);

    public PacketBatch Receive()
    {
        if (next == Traffic.RoundSize && !TryLayOut())
            return default;
        Pauses?.Tick();
        (next, Received) = (next + PacketBatch.Capacity, Received + PacketBatch.Capacity);
        return new PacketBatch(traffic!.Frames, traffic.Packets.AsSpan(next - PacketBatch.Capacity, PacketBatch.Capacity));
    }

    public int Resolve(in NetAddress destination, int length, Egress egress) => 0;

    public int Resolve(in NetAddress source, in NetAddress destination, int length, Egress egress) => 0;

    public void Send(PacketBatch batch)
    {
    }

    public void SendCopies(PacketBatch batch)
    {
    }

    public void Inject(ReadOnlySpan<byte> packet, int hop)
    {
        if (packet[IpHeader.V4Size + Udp.HeaderSize + 1] != (byte)GtpuMessageType.EndMarker)
            throw new InvalidOperationException("the standard load gave a packet outside a batch");
        EndMarkers++;
    }

    public void Wait(ReadOnlySpan<SafeHandle> others, TimeSpan timeout) => Thread.Yield();

    public void Dispose()
    {
    }

    private bool TryLayOut()
    {
        if (!repeats)
            return false;
        LayingOut.Start();
        traffic!.NextRound();
        LayingOut.Stop();
        next = 0;
        return true;
    }
}
