using UpfCups.Packets;
using UpfCups.Ports.Linux;
using UpfCups.Ports.Routing;

namespace UpfCups.Ports.Tun;

/// <summary>Sends tunnelled packets on the GTP-U sockets. A run of like datagrams crosses the kernel as one.</summary>
internal sealed class TunnelWriter
{
    private const int SegmentOption = 103, LongestRun = 65_000;

    private readonly (Descriptor Socket, NetAddress Address)[] sockets;
    private readonly MessageBatch messages;
    private int socket;

    // The last message: whom it is for, the size of each of its datagrams, and how many octets may still join it.
    private (NetAddress Address, ushort Port, byte TrafficClass) runTarget;
    private int runSize;
    private int runRoom;

    public TunnelWriter(GtpuSockets datagrams, bool offloads, Resources resources)
    {
        const int MtuDiscovery = 10, Never = 0;
        sockets = datagrams.Sockets;
        messages = new MessageBatch(PacketBatch.Capacity, resources);
        HasGso = offloads && sockets.All(entry => Libc.SetOption(entry.Socket, Libc.SolUdp, SegmentOption, 0) == 0);
        foreach ((Descriptor each, NetAddress address) in sockets)
        {
            // Without DF, a narrower link further on fragments the packet and does not drop it.
            Libc.SetOption(each, Libc.SolIp, MtuDiscovery, Never);
            Libc.ReportErrors(each, address.IsV4);
        }
    }

    public bool HasGso { get; private set; }

    public long Refused { get; private set; }

    /// <inheritdoc cref="MessageBatch.QueueRefusals"/>
    public long QueueRefusals => messages.QueueRefusals;

    /// <summary>The smallest send buffer of the sockets.</summary>
    public int SocketBuffer => sockets.Select(entry => Libc.SendBufferOf(entry.Socket)).DefaultIfEmpty(int.MaxValue).Min();

    /// <summary>Queues an IP packet with a UDP header of our making. It must stay in place until <see cref="Flush"/>.</summary>
    public void Write(ReadOnlySpan<byte> packet, in Hop hop, bool joins)
    {
        if (!IpHeader.TryRead(packet, out IpHeader ip) || !Udp.TryRead(packet, ip, out _, out ushort port, out var payload)
            || SocketFor(ip.Source) is not (>= 0 and int from))
        {
            Refused++;
            return;
        }

        if (from != socket || messages.IsFull)
            Flush();
        socket = from;

        // The kernel does not fragment the datagrams of a run.
        joins &= HasGso && packet.Length <= hop.Mtu && !payload.IsEmpty && (!hop.PassesRuns || CarriesTcp(payload));
        if (joins && payload.Length <= Math.Min(runSize, runRoom) && runTarget == (ip.Destination, port, ip.TrafficClass))
        {
            if (messages.PartsOf(messages.Count - 1) == 1)
                messages.AddControl(Libc.SolUdp, SegmentOption, runSize, sizeof(ushort));
            messages.Append(payload);
            runRoom = payload.Length < runSize ? 0 : runRoom - runSize;
            return;
        }

        messages.Begin(payload);
        messages.SetAddress(ip.Destination, port);
        if (ip.TrafficClass != 0)
        {
            (int level, int type) = GtpuSockets.TrafficClassControl(ip.Destination);
            messages.AddControl(level, type, ip.TrafficClass, sizeof(int));
        }

        runTarget = (ip.Destination, port, ip.TrafficClass);
        (runSize, runRoom) = (payload.Length, joins ? LongestRun - payload.Length : 0);
    }

    public void Flush()
    {
        for (int next = 0; next < messages.Count; next++)
        {
            int number = sockets[socket].Socket.Number;
            next = messages.Send(number, next, out int error);
            if (next == messages.Count)
                break;

            // A run fails on a path narrower than its route says, and with EIO where the way out cannot segment at all.
            bool isRun = messages.PartsOf(next) > 1;
            HasGso &= !isRun || error != Errno.InputOutput;
            Refused += isRun ? messages.SendApart(number, next) : 1;
        }

        messages.Clear();
        runRoom = 0;
    }

    /// <summary>The socket on this address or, failing that, one of its family. Negative if there is none.</summary>
    public int SocketFor(in NetAddress source)
    {
        int found = -1;
        for (int i = 0; i < sockets.Length; i++)
        {
            if (sockets[i].Address == source)
                return i;
            if (found < 0 && sockets[i].Address.IsV4 == source.IsV4)
                found = i;
        }

        return found;
    }

    /// <summary>
    /// A veth does not segment a run, so a capture or a packet socket at its far end sees one frame. That is normal for TCP, but
    /// would mislead a reader that counts datagrams.
    /// </summary>
    private static bool CarriesTcp(ReadOnlySpan<byte> message) =>
        GtpuHeader.TryRead(message, out GtpuHeader gtpu)
        && message[gtpu.PayloadOffset..] is { Length: > IpHeader.V4Size } user
        && user[user[0] >> 4 == 6 ? 6 : 9] == IpProtocol.Tcp;
}
