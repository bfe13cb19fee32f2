using UpfCups.Packets;

namespace UpfCups.Ports.Linux;

/// <summary>Hands whole IP packets to the kernel, which routes them and holds them while it resolves the neighbour.</summary>
internal sealed class RawIpSender(Resources resources)
{
    private readonly Descriptor? v4 = Open(Libc.AfInet, resources);
    private readonly Descriptor? v6 = Open(Libc.AfInet6, resources);

    public long Refused { get; private set; }

    public void Send(ReadOnlySpan<byte> packet)
    {
        bool isV6 = packet[0] >> 4 == 6;
        Span<byte> to = stackalloc byte[SocketAddresses.Size];
        SocketAddresses.Write(to, SocketAddresses.FromOctets(isV6 ? packet[24..40] : packet[16..20]), 0);

        // Never block: packets held for one dead neighbour would stop everyone's traffic.
        if (Libc.SendTo((isV6 ? v6 : v4)?.Number ?? -1, packet, packet.Length, Libc.MsgDontWait, to, to.Length) < 0)
            Refused++;
    }

    private static Descriptor? Open(int family, Resources resources)
    {
        // IPPROTO_RAW: we supply the IP header.
        int number = Libc.Socket(family, Libc.SockRaw | Libc.CloseOnExec, 255);
        if (number < 0 && Libc.Error == Errno.NoFamily)
            return null;
        Descriptor socket = resources.Add(Descriptor.From(number, "open a raw IP socket"));
        Libc.GrowBuffers(socket, 8 << 20);
        return socket;
    }
}
