using System.Collections.Concurrent;
using System.Runtime.InteropServices;
using UpfCups.Ports;

namespace UpfCups.Hosting.Tests;

/// <summary>A port that another thread feeds. Its sleep ignores the timeout, so a lost wake-up shows.</summary>
internal sealed class QueuePort(Action<byte[]> sent, Wakeup arrival) : IPort
{
    private const int Slot = 2048;

    private readonly ConcurrentQueue<byte[]> waiting = [];
    private readonly byte[] memory = new byte[PacketBatch.Capacity * Slot];
    private readonly Packet[] packets = new Packet[PacketBatch.Capacity];

    public IReadOnlyList<string> Description => [];

    public IReadOnlyDictionary<string, long> Losses { get; } = new Dictionary<string, long>();

    public void Offer(IEnumerable<byte[]> burst)
    {
        foreach (byte[] packet in burst)
            waiting.Enqueue(packet);
        arrival.Signal();
    }

    public PacketBatch Receive()
    {
        int count = 0;
        for (; count < packets.Length && waiting.TryDequeue(out byte[] packet); count++)
        {
            packets[count] = new Packet((count * Slot) + PacketBatch.Headroom, packet.Length);
            packet.CopyTo(memory, packets[count].Offset);
        }

        return new PacketBatch(memory, packets.AsSpan(0, count));
    }

    public int Resolve(in NetAddress destination, int length, Egress egress) => 0;

    public void Send(PacketBatch batch) => ((IPort)this).SendCopies(batch);

    public void Inject(ReadOnlySpan<byte> packet, int hop) => sent(packet.ToArray());

    public void Wait(ReadOnlySpan<SafeHandle> others, TimeSpan timeout)
    {
        Wakeup.Wait([arrival.Handle, .. others], WorkerThreadsTests.Patience);
        arrival.Clear();
    }

    public void Dispose() => arrival.Dispose();
}
