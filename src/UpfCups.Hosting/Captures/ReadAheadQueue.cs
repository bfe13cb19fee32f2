using System.Runtime.CompilerServices;
using System.Runtime.InteropServices;

namespace UpfCups.Hosting.Captures;

/// <param name="Missing">Octets at the end that the snap length cut off.</param>
/// <param name="Reassembled">It was put together from the fragments queued before it.</param>
/// <param name="Pfcp">Its messages, if it is on the PFCP port.</param>
internal readonly record struct QueuedPacket(long Time, int Length, int Missing, bool Reassembled, PfcpExchange[]? Pfcp,
    VlanTags Tags, long Frame);

/// <summary>The packet lies at the end of <paramref name="memory"/>, behind its headroom.</summary>
internal delegate void PacketHandler(in QueuedPacket packet, Span<byte> memory);

/// <summary>Keeps packets back while the file is read ahead, so that a request is played knowing its recorded response.</summary>
internal sealed class ReadAheadQueue(PacketHandler handle)
{
    public const int MaxPacket = ushort.MaxValue + IpHeader.V6Size;
    private const int ChunkSize = 1 << 20;
    private const int UsualChunks = 4;
    private const int MostChunks = 256;
    private const int FetchedTogether = 32;
    private const long LongestWait = 10 * Nanos.Second;

    private readonly Queue<Chunk> full = [];
    private readonly Stack<Chunk> spare = [];
    private Chunk filling = new();
    private long latest;

    /// <summary>Room for the next packet. It stays only if <see cref="Commit"/> follows.</summary>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public Span<byte> Reserve(int length)
    {
        if (filling.Used + PacketBatch.Headroom + length > ChunkSize)
            Turn(keep: UsualChunks);
        return filling.Memory.AsSpan(filling.Used + PacketBatch.Headroom, length);
    }

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public void Commit(in QueuedPacket packet)
    {
        filling.Packets.Add(packet);
        filling.Used += PacketBatch.Headroom + packet.Length;
        foreach (PfcpExchange exchange in packet.Pfcp.AsSpan())
        {
            if (exchange.MayReturnChoices)
                filling.Awaited.Add(exchange);
        }

        latest = packet.Time;
    }

    /// <summary>Plays all that does not wait for a response at <paramref name="now"/>. True if nothing is left.</summary>
    public bool Release(long now)
    {
        latest = now;
        Turn(keep: 0);
        return full.Count == 0;
    }

    private void Turn(int keep)
    {
        full.Enqueue(filling);
        while (full.Count > MostChunks || (full.Count > keep && !full.Peek().Awaited.Exists(IsStillAwaited)))
            Play(full.Dequeue());
        filling = spare.TryPop(out Chunk? chunk) ? chunk : new Chunk();
    }

    private bool IsStillAwaited(PfcpExchange exchange) => exchange.Response is null && latest - exchange.Time < LongestWait;

    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private void Play(Chunk chunk)
    {
        byte[] memory = chunk.Memory;
        Span<QueuedPacket> packets = CollectionsMarshal.AsSpan(chunk.Packets);
        for (int i = 0, at = 0; i < packets.Length; i++)
        {
            if (i % FetchedTogether == 0)
                _ = Fetch(memory, at, packets.Slice(i, Math.Min(FetchedTogether, packets.Length - i)));
            handle(packets[i], memory.AsSpan(at, PacketBatch.Headroom + packets[i].Length));
            at += PacketBatch.Headroom + packets[i].Length;
        }

        chunk.Packets.Clear();
        chunk.Awaited.Clear();
        chunk.Used = 0;
        spare.Push(chunk);
    }

    /// <summary>
    /// Prefetches the packets' headers, which have left the cache since they were queued. Reading them in a row lets the cache
    /// misses overlap.
    /// </summary>
    /// <returns>Nothing of use, but without it the compiler would leave the reads out.</returns>
    [MethodImpl(MethodImplOptions.AggressiveOptimization | MethodImplOptions.NoInlining)]
    private static int Fetch(byte[] memory, int at, ReadOnlySpan<QueuedPacket> packets)
    {
        int sum = 0;
        foreach (ref readonly QueuedPacket packet in packets)
        {
            at += PacketBatch.Headroom;
            sum += memory[at] + memory[at + Math.Min(packet.Length - 1, 63)];
            at += packet.Length;
        }

        return sum;
    }

    private sealed class Chunk
    {
        public byte[] Memory { get; } = new byte[ChunkSize];

        public List<QueuedPacket> Packets { get; } = [];

        public List<PfcpExchange> Awaited { get; } = [];

        public int Used { get; set; }
    }
}
