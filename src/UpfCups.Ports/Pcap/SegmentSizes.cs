using System.Runtime.CompilerServices;
using System.Runtime.InteropServices;
using SharpPcap.LibPcap;
using UpfCups.Packets;
using UpfCups.Ports.Linux;

namespace UpfCups.Ports.Pcap;

/// <summary>
/// Finds a super-packet's segment size, which libpcap does not give, from a second packet socket. Every super-packet has a
/// partial checksum, so that socket takes only such frames, and is read in step with the capture.
/// </summary>
internal sealed class SegmentSizes
{
    // Enough to tell frames apart: the headers and a little more.
    private const int Compared = 114;

    // This socket gets a frame without its outer tag.
    private const int Headers = VirtioHeader.Size + Ethernet.HeaderSize;

    private readonly Descriptor socket;
    private readonly byte[] buffer = new byte[Headers + Compared];

    public SegmentSizes(Capture capture, int link, string filter, int bufferSize, Resources resources)
    {
        const int WithVirtioHeader = 15, AllProtocols = 3;
        socket = resources.Add(Descriptor.Socket(Libc.AfPacket, Libc.SockRaw, 0, "open a packet socket"));
        Libc.GrowBuffers(socket, bufferSize);
        Libc.SetOption(socket, Libc.SolPacket, Libc.IgnoreOutgoing, 1);
        SetFilter(capture, filter);
        bool hasHeader = Libc.SetOption(socket, Libc.SolPacket, WithVirtioHeader, 1) == 0;
        if (!hasHeader || SocketAddresses.BindToLink(socket, link, AllProtocols) < 0)
            throw Libc.Failure($"open a packet socket on {capture.Name}");
    }

    private static string PartialChecksum { get; } = string.Join(" or ",
        from isV4 in new[] { true, false }
        from protocol in new[] { IpProtocol.Tcp, IpProtocol.Udp }
        select Partial(isV4, protocol));

    public unsafe void SetFilter(Capture capture, string filter)
    {
        const int AttachFilter = 26;
        using BpfProgram program = BpfProgram.Create(capture.Handle, $"({PartialChecksum}) and {filter}");

        // On a little-endian machine, libpcap's struct bpf_program reads as the kernel's struct sock_fprog.
        if (Libc.SetOption(socket, Libc.SolSocket, AttachFilter, *(InlineArray2<long>*)program.DangerousGetHandle()) < 0)
            throw Libc.Failure($"set a packet filter on {capture.Name}");
    }

    /// <summary>The segment size of a packet with a partial checksum. Zero if it has no segments, or that is unknown.</summary>
    public int Find(ReadOnlySpan<byte> packet, in IpHeader ip)
    {
        // The filter misses packets with IPv6 extension headers or IPv4 options. Searching for one would drain the socket.
        if (ip.PayloadOffset != (ip.IsV6 ? IpHeader.V6Size : IpHeader.V4Size))
            return 0;

        // Frames that do not match are those that the capture dropped.
        packet = packet[..Math.Min(packet.Length, Compared)];
        for (int size; (size = (int)Libc.Receive(socket.Number, buffer, buffer.Length, Libc.MsgDontWait)) >= Headers;)
        {
            if (buffer.AsSpan(Headers..size).SequenceEqual(packet))
                return MemoryMarshal.Read<VirtioHeader>(buffer).SegmentSize;
        }

        return 0;
    }

    /// <summary>A filter for a partial checksum. One's complement sums are equal if they are equal modulo 65535.</summary>
    private static string Partial(bool isV4, byte protocol)
    {
        (string ip, int first, int upper) = isV4 ? ("ip", 12, IpHeader.V4Size) : ("ip6", 8, IpHeader.V6Size);
        string addresses = string.Join(" + ", Enumerable.Range(0, (upper - first) / 2).Select(i => $"{ip}[{first + (2 * i)}:2]"));
        int field = upper + (protocol == IpProtocol.Tcp ? TransportChecksum.TcpField : TransportChecksum.UdpField);
        return $"({ip}[{(isV4 ? 9 : 6)}] = {protocol} and ({addresses} + {protocol} + {(isV4 ? "ip[2:2] - 20" : "ip6[4:2]")})" +
            $" % 65535 = {ip}[{field}:2] % 65535)";
    }
}
