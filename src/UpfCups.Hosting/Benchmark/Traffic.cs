namespace UpfCups.Hosting.Benchmark;

/// <summary>
/// The standard load's packets, laid into frames a round at a time as a NIC would. A batch comes from one interface, so batches
/// alternate between uplink and downlink. There are enough packets to reach nearly every session in each direction.
/// </summary>
public sealed class Traffic : IRounds
{
    public const int RoundSize = 2048;
    private const int FrameSize = 256;
    private const int SlotSize = 128;

    private readonly byte[] originals;
    private readonly int count;
    private readonly Packet downlink;
    private int next;

    /// <param name="teids">The uplink TEID of each session.</param>
    public Traffic(IReadOnlyList<uint> teids)
        : this(teids, LoadVariant.Standard)
    {
    }

    public Traffic(IReadOnlyList<uint> teids, LoadVariant variant)
        : this(teids, variant, worker: 0, isSteered: false)
    {
    }

    /// <param name="isSteered">It has only the packets that a port would steer to this worker.</param>
    internal Traffic(IReadOnlyList<uint> teids, LoadVariant variant, int worker, bool isSteered)
    {
        downlink = variant.Downlink;
        count = Math.Clamp(8 * teids.Count, 1 << 16, 1 << 23) / RoundSize * RoundSize;
        originals = new byte[count * SlotSize];
        var random = new Random(1 + worker);
        for (int i = 0; i < count; i++)
        {
            int session = random.Next(teids.Count);
            while (isSteered && teids[session] % variant.Workers != worker)
                session = random.Next(teids.Count);
            int? filter = random.Next(2) == 0 ? random.Next(variant.Filters) : null;
            byte[] packet = StandardLoad.Packet(session, teids[session], IsUplink(i), filter, StandardLoad.UserPacketSize);
            packet = IsUplink(i) ? packet : variant.Marked(packet);
            Span<byte> slot = originals.AsSpan(i * SlotSize, SlotSize);
            packet.CopyTo(slot[Ethernet.HeaderSize..]);
            Ethernet.WriteHeader(slot, [2, 0, 0, 0, 0, 1, 2, 0, 0, 0, 0, 2]);
            slot[^1] = (byte)packet.Length;
        }
    }

    public byte[] Frames { get; } = new byte[RoundSize * FrameSize];

    /// <summary>The IP packets in <see cref="Frames"/>. An Ethernet header lies before each.</summary>
    public Packet[] Packets { get; } = new Packet[RoundSize];

    /// <summary>How many rounds it takes to give out every packet once.</summary>
    public int Rounds => count / RoundSize;

    /// <summary>Puts fresh packets in place of those that the last round rewrote.</summary>
    public void NextRound()
    {
        for (int i = 0; i < RoundSize; i++, next = next + 1 < count ? next + 1 : 0)
        {
            ReadOnlySpan<byte> slot = originals.AsSpan(next * SlotSize, SlotSize);
            int frame = ((i + 1) * FrameSize) - SlotSize;
            slot.CopyTo(Frames.AsSpan(frame));
            Packets[i] = (IsUplink(i) ? default : downlink) with { Offset = frame + Ethernet.HeaderSize, Length = slot[^1] };
        }
    }

    private static bool IsUplink(int packet) => packet / PacketBatch.Capacity % 2 == 0;
}
