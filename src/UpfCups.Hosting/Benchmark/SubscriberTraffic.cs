using static System.Buffers.Binary.BinaryPrimitives;

namespace UpfCups.Hosting.Benchmark;

/// <summary>
/// Packets that are drawn afresh for each round, so that they never repeat and can leave idle subscribers out. Half of them
/// match the subscriber's filter, and batches alternate between uplink and downlink.
/// </summary>
internal sealed class SubscriberTraffic : IRounds
{
    private const int CacheLine = 64;

    /// <summary>In each frame, the user's packet starts here.</summary>
    private const int UserAt = 142;

    private static readonly NetAddress BaseStation = NetAddress.From(StandardLoad.Peer);
    private static readonly NetAddress UpFunction = NetAddress.From(StandardLoad.UpFunction);
    private static readonly PduSessionContainer Container = PduSessionContainer.Uplink(StandardLoad.Qfi);
    private static readonly int TunnelSize = IpHeader.V4Size + Udp.HeaderSize + GtpuHeader.Size(Container);

    private readonly SubscriberMix mix;
    private readonly int size, frameSize;
    private readonly Random random = new(1);
    private readonly int[] nextInTurn = new int[2];

    /// <param name="size">Of each user packet.</param>
    public SubscriberTraffic(SubscriberMix mix, int subscribers, int size)
    {
        // With an odd number of lines, the frames' headers spread over all sets of the cache.
        (this.mix, this.size, frameSize) = (mix, size, (((UserAt + size + CacheLine - 1) / CacheLine) | 1) * CacheLine);
        Frames = new byte[Traffic.RoundSize * frameSize];
        Subscribers = new Subscriber[subscribers];
        Array.Fill(Subscribers, new Subscriber { StopsAt = int.MaxValue });
    }

    public Subscriber[] Subscribers { get; }

    public byte[] Frames { get; }

    public Packet[] Packets { get; } = new Packet[Traffic.RoundSize];

    /// <summary>Takes the subscribers one after another in each direction, so that few packets reach them all.</summary>
    public bool GoesInTurn { get; set; }

    public void NextRound()
    {
        for (int i = 0; i < Packets.Length; i++)
        {
            int direction = i / PacketBatch.Capacity % 2, number;
            do
                number = GoesInTurn ? nextInTurn[direction]++ % Subscribers.Length : Draw();
            while (Subscribers[number].IsIdle || Subscribers[number].Packets == Subscribers[number].StopsAt);
            Subscribers[number].Packets++;
            Packets[i] = LayOut((i * frameSize) + UserAt, number, isUplink: direction == 0);
        }
    }

    private int Draw()
    {
        const int Group = SubscriberMix.HeavyOneIn;
        if (!mix.IsOperators)
            return random.Next(Subscribers.Length);

        // The first of each group is the heavy one. The last group may be short.
        int number = (Group * random.Next((Subscribers.Length + Group - 1) / Group))
            + (random.Next(10) < 9 ? 0 : random.Next(1, Group));
        return number < Subscribers.Length ? number : Draw();
    }

    private Packet LayOut(int offset, int number, bool isUplink)
    {
        (UdpEndpoint ue, UdpEndpoint remote) = mix.Ends(number, isFiltered: random.Next(2) == 0);
        WriteUserPacket(Frames.AsSpan(offset, size), isUplink ? ue : remote, isUplink ? remote : ue);
        if (!isUplink)
            return new Packet(offset, size);
        GtpuHeader.WriteGPdu(Frames.AsSpan(offset - TunnelSize, TunnelSize + size), BaseStation, UpFunction,
            Subscribers[number].Teid, Container, 0, 0);
        return new Packet(offset - TunnelSize, TunnelSize + size);
    }

    private static void WriteUserPacket(Span<byte> packet, UdpEndpoint from, UdpEndpoint to)
    {
        int udpAt = Udp.Overhead(to.Address) - Udp.HeaderSize;
        uint length = (uint)(packet.Length - udpAt);
        IpHeader.Write(packet, from.Address, to.Address, IpProtocol.Udp, 0, 0);
        WriteUInt64BigEndian(packet[udpAt..], ((ulong)from.Port << 48) | ((ulong)to.Port << 32) | (length << 16));
        if (to.Address.IsV4)
            return;

        // The payload is zeros. To read it would push the engine's tables out of the cache.
        ushort checksum = Checksum.Finish((ulong)Checksum.Sum(packet[8..(udpAt + Udp.HeaderSize)]) + length + IpProtocol.Udp);
        WriteUInt16BigEndian(packet[(udpAt + 6)..], checksum == 0 ? ushort.MaxValue : checksum);
    }
}

/// <summary>What the traffic knows of a subscriber.</summary>
internal struct Subscriber
{
    public uint Teid;

    /// <summary>So far, in both directions.</summary>
    public int Packets;

    /// <summary>It has no packets beyond this number.</summary>
    public int StopsAt;

    public bool IsIdle;
}
