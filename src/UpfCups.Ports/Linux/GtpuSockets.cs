using System.Runtime.CompilerServices;
using UpfCups.Packets;

namespace UpfCups.Ports.Linux;

/// <summary>A kernel UDP socket on each GTP-U address. Datagrams come out as IP packets, their outer headers rebuilt.</summary>
internal sealed class GtpuSockets
{
    public const ushort Port = 2152;

    private const int ReusePort = 15, GroOption = 104, ReceiveTos = 13, ReceiveTrafficClass = 66;
    private const int Prefix = PacketBatch.Headroom + IpHeader.V6Size + Udp.HeaderSize;

    // A slot holds any datagram, but only the pages in use cost memory. The odd size spreads slots over the cache's sets.
    private const int SlotSize = 65536 + 192, Slots = PacketBatch.Capacity;

    // After the slots: room for datagrams joined by GRO, each of which needs its own headroom.
    private const int SpareSize = 4 * SlotSize;

    private readonly Mapping memory;
    private readonly MessageBatch messages;
    private readonly Packet[] packets = new Packet[PacketBatch.Capacity];
    private readonly bool[] readable;
    private int current;
    private int received;
    private int next;
    private int taken;

    private GtpuSockets((Descriptor, NetAddress)[] sockets, bool offloads, Resources resources)
    {
        (Sockets, readable) = (sockets, new bool[sockets.Length]);
        HasGro = offloads && Sockets.All(entry => Libc.SetOption(entry.Socket, Libc.SolUdp, GroOption, 1) == 0);
        memory = resources.Add(new Mapping((Slots * SlotSize) + SpareSize));
        messages = new MessageBatch(Slots, resources);
        for (int slot = 0; slot < Slots; slot++)
            messages.Begin(memory.Bytes[((slot * SlotSize) + Prefix)..((slot + 1) * SlotSize)]);
    }

    public (Descriptor Socket, NetAddress Address)[] Sockets { get; }

    public bool HasGro { get; }

    /// <summary><see cref="Receive"/> is likely to find datagrams, even if poll reports none.</summary>
    public bool IsReady => HasPending || readable.Contains(true);

    public IEnumerable<Descriptor> Descriptors => Sockets.Select(entry => entry.Socket);

    /// <summary>Datagrams that the kernel dropped at these sockets.</summary>
    public long Dropped => Sockets.Sum(entry =>
    {
        const int MemInfo = 55, Drops = 8;
        Libc.GetOption(entry.Socket, Libc.SolSocket, MemInfo, out InlineArray9<uint> info);
        return info[Drops];
    });

    /// <summary>The last batch had no room for all that was read.</summary>
    private bool HasPending => next < received;

    /// <summary>The sockets of each worker.</summary>
    /// <param name="offloads">Let the kernel hand over a run of datagrams as one (UDP_GRO), if it can.</param>
    public static GtpuSockets[] OpenAll(PortOptions options, Resources resources, bool offloads = true)
    {
        NetAddress[] addresses = [.. options.GtpuAddresses.Select(NetAddress.From).Distinct()];
        Descriptor[][] groups = [.. addresses.Select(address => OpenGroup(address, options.Workers, resources))];

        // GRO joins datagrams of any TEIDs and steers by the first, which would reorder a tunnel across several workers.
        return [.. Enumerable.Range(0, options.Workers).Select(worker => new GtpuSockets(
            [.. groups.Select(group => group[worker]).Zip(addresses)], offloads && options.Workers == 1, resources))];
    }

    public static string NotOnHost(NetAddress address) =>
        $"The GTP-U address {address} is not on this host: add it with 'ip address add', or give one that is.";

    /// <summary>The control message that carries a datagram's ToS or Traffic Class, to the kernel and from it.</summary>
    public static (int Level, int Type) TrafficClassControl(in NetAddress address) =>
        address.IsV4 ? (Libc.SolIp, 1) : (Libc.SolIpv6, 67);

    /// <summary>Takes poll's answers for <see cref="Descriptors"/>. Reading an idle socket costs two system calls.</summary>
    public void Notice(ReadOnlySpan<PollEntry> polled)
    {
        for (int i = 0; i < polled.Length; i++)
            readable[i] |= polled[i].Happened != 0;
    }

    /// <summary>The datagrams that are waiting. The batch is valid until the next call.</summary>
    public PacketBatch Receive()
    {
        // The sockets take turns, so that a busy one cannot fill every batch.
        for (int i = 0; i < Sockets.Length && !HasPending; i++)
        {
            current = current + 1 < Sockets.Length ? current + 1 : 0;
            (received, next) = (readable[current] ? messages.Receive(Sockets[current].Socket.Number) : 0, 0);
            readable[current] = received == Slots;
        }

        Span<byte> bytes = memory.Bytes;
        int count = 0, spare = Slots * SlotSize;
        while (HasPending && count < packets.Length && spare + SlotSize <= bytes.Length)
        {
            int payload = (next * SlotSize) + Prefix, total = messages.Length(next), size = total;
            if (messages.Control(next, Libc.SolUdp, GroOption) is > 0 and int each && each < total)
            {
                // A run that stays in one batch can leave as one super-packet.
                int datagrams = (total - taken + each - 1) / each;
                if (datagrams <= packets.Length && count + datagrams > packets.Length)
                    break;
                size = Math.Min(each, total - taken);
                bytes.Slice(payload + taken, size).CopyTo(bytes[(spare + Prefix)..]);
                payload = spare + Prefix;
                spare = payload + size;
            }

            UdpEndpoint peer = SocketAddresses.Read(messages.Address(next));
            NetAddress local = Sockets[current].Address;
            int overhead = Udp.Overhead(local);
            Span<byte> packet = bytes.Slice(payload - overhead, overhead + size);
            (int level, int type) = TrafficClassControl(local);
            Udp.WriteHeaders(packet, peer.Address, peer.Port, local, Port, (byte)messages.Control(next, level, type));
            TransportChecksum.FinishPartial(packet);
            packets[count++] = new Packet(payload - overhead, packet.Length);
            taken += size;
            if (taken == total)
                (next, taken) = (next + 1, 0);
        }

        return new PacketBatch(bytes, packets.AsSpan(0, count));
    }

    private static Descriptor[] OpenGroup(NetAddress address, int workers, Resources resources)
    {
        // The first socket gets SO_REUSEPORT only after its bind, so that it cannot join another process's sockets.
        Descriptor first = Open(address, shared: false, resources);
        if (workers == 1)
            return [first];
        Libc.SetOption(first, Libc.SolSocket, ReusePort, 1);
        Descriptor[] group = [first, .. Enumerable.Range(1, workers - 1).Select(_ => Open(address, shared: true, resources))];
        SteerByTeid(first, workers);
        return group;
    }

    /// <summary>
    /// Makes the kernel choose among the sockets that share an address by the remainder of the TEID, counting in the order in
    /// which they were bound. The program is classic BPF, which needs no privilege.
    /// </summary>
    private static unsafe void SteerByTeid(Descriptor socket, int workers)
    {
        const int AttachToGroup = 51, TeidField = 4;
        const ulong LoadWord = 0x20, Remainder = 0x94, ReturnResult = 0x16;

        // The program sees the UDP payload. A load past its end gives zero, and so the first worker.
        ulong* code = stackalloc[] { LoadWord | ((ulong)TeidField << 32), Remainder | ((ulong)workers << 32), ReturnResult };
        InlineArray2<long> program = default;
        (program[0], program[1]) = (3, (long)code);
        if (Libc.SetOption(socket, Libc.SolSocket, AttachToGroup, program) < 0)
            throw Libc.Failure("spread GTP-U over the workers");
    }

    private static Descriptor Open(NetAddress address, bool shared, Resources resources)
    {
        if (!SocketAddresses.Octets(address).ContainsAnyExcept((byte)0))
            throw new PortException($"{address} cannot serve GTP-U: give one of this host's own addresses.");
        Descriptor socket = resources.Add(
            Descriptor.Socket(SocketAddresses.Family(address), Libc.SockDgram, 0, $"open a UDP socket for {address}"));
        Libc.GrowBuffers(socket, 4 << 20);
        Libc.SetOption(socket, Libc.SolSocket, ReusePort, shared ? 1 : 0);
        Libc.SetOption(socket, TrafficClassControl(address).Level, address.IsV4 ? ReceiveTos : ReceiveTrafficClass, 1);
        Span<byte> name = stackalloc byte[SocketAddresses.Size];
        SocketAddresses.Write(name, address, Port);
        if (Libc.Bind(socket.Number, name, name.Length) == 0)
            return socket;
        int error = Libc.Error;
        throw error switch
        {
            Errno.AddressInUse => new PortException(
                $"UDP port {Port} on {address} is in use: stop the program that holds it ('ss -ulpn' names it)."),
            Errno.NoAddress => new PortException(NotOnHost(address)),
            _ => Libc.Failure($"bind UDP port {Port} on {address}", error),
        };
    }
}
