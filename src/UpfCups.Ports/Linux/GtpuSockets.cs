using System.Net;
using System.Runtime.CompilerServices;
using UpfCups.Packets;

namespace UpfCups.Ports.Linux;

/// <summary>A kernel UDP socket on each GTP-U address. Datagrams come out as IP packets, their outer headers rebuilt.</summary>
internal sealed class GtpuSockets
{
    public const ushort Port = 2152;

    private const int LargestDatagram = ushort.MaxValue;
    private const int Prefix = PacketBatch.Headroom + IpHeader.V6Size + Udp.HeaderSize;

    private readonly (Descriptor Socket, NetAddress Address)[] _sockets;
    private readonly byte[] memory = new byte[4 * LargestDatagram];
    private readonly Packet[] packets = new Packet[PacketBatch.Capacity];
    private int first;

    public GtpuSockets(IEnumerable<IPAddress> addresses, Resources resources) =>
        _sockets = [.. addresses.Select(NetAddress.From).Distinct().Select(address => (Open(address, resources), address))];

    public IEnumerable<Descriptor> Descriptors => _sockets.Select(entry => entry.Socket);

    /// <summary>Datagrams that the kernel dropped at these sockets.</summary>
    public long Dropped => _sockets.Sum(entry =>
    {
        const int SolSocket = 1, MemInfo = 55, Drops = 8;
        Libc.GetOption(entry.Socket, SolSocket, MemInfo, out InlineArray9<uint> info);
        return info[Drops];
    });

    /// <summary>What is waiting. It is valid until the next call.</summary>
    public PacketBatch Receive()
    {
        Span<byte> from = stackalloc byte[SocketAddresses.Size];
        int count = 0, used = 0;

        // The sockets take turns to go first, so that a busy one cannot fill every batch.
        first = first + 1 < _sockets.Length ? first + 1 : 0;
        for (int i = 0; i < _sockets.Length; i++)
        {
            (Descriptor socket, NetAddress local) = _sockets[(first + i) % _sockets.Length];
            while (count < packets.Length && used + Prefix + LargestDatagram <= memory.Length)
            {
                int payload = used + Prefix, fromSize = from.Length;
                int size = (int)Libc.ReceiveFrom(socket.Number, memory.AsSpan(payload), LargestDatagram, Libc.MsgDontWait,
                    from, ref fromSize);
                if (size < 0)
                    break;
                UdpEndpoint peer = SocketAddresses.Read(from);
                int overhead = Udp.Overhead(local);
                Udp.WriteHeaders(memory.AsSpan(payload - overhead, overhead + size), peer.Address, peer.Port, local, Port);
                packets[count++] = new Packet(payload - overhead, overhead + size);
                used = payload + size;
            }
        }

        return new PacketBatch(memory, packets.AsSpan(0, count));
    }

    private static Descriptor Open(NetAddress address, Resources resources)
    {
        if (!SocketAddresses.Octets(address).ContainsAnyExcept((byte)0))
            throw new PortException($"{address} cannot serve GTP-U: give one of this host's own addresses.");
        Descriptor socket = resources.Add(
            Descriptor.Socket(SocketAddresses.Family(address), Libc.SockDgram, 0, $"open a UDP socket for {address}"));
        Libc.GrowBuffers(socket, 4 << 20);
        Span<byte> name = stackalloc byte[SocketAddresses.Size];
        SocketAddresses.Write(name, address, Port);
        if (Libc.Bind(socket.Number, name, name.Length) == 0)
            return socket;
        int error = Libc.Error;
        throw error switch
        {
            Errno.AddressInUse => new PortException(
                $"UDP port {Port} on {address} is in use: stop the program that holds it ('ss -ulpn' names it)."),
            Errno.NoAddress => new PortException(
                $"The GTP-U address {address} is not on this host: add it with 'ip address add', or give one that is."),
            _ => Libc.Failure($"bind UDP port {Port} on {address}", error),
        };
    }
}
