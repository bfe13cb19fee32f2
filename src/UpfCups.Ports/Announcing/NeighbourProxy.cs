using System.Net;
using System.Net.NetworkInformation;
using System.Runtime.Intrinsics;
using UpfCups.Packets;
using UpfCups.Ports.Linux;
using static System.Buffers.Binary.BinaryPrimitives;

namespace UpfCups.Ports.Announcing;

/// <summary>
/// Answers ARP (RFC 826) or neighbour solicitations (RFC 4861 clause 7.2.8) on one interface, for one data network's UEs. The
/// kernel's own proxy would answer for a whole IPv4 pool, and cannot answer for an IPv6 prefix.
/// </summary>
internal sealed class NeighbourProxy
{
    private const int Arp = 0x0806, MacSize = 6, FramesPerTurn = 256;
    private const int ArpSize = Ethernet.HeaderSize + 28;
    private const int IcmpAt = Ethernet.HeaderSize + IpHeader.V6Size, AdvertisementSize = IcmpAt + 32;
    private const byte Solicitation = 135, Advertisement = 136;

    private readonly byte network;
    private readonly bool isV6;
    private readonly byte[] mac;

    /// <summary>A UE has a whole /64. If the interface is on that /64 too, the other addresses are its neighbours'.</summary>
    private readonly ulong[] ownNetworks;

    private NeighbourProxy(NetworkInterface link, byte network, bool isV6, Resources resources)
    {
        (Interface, this.network, this.isV6, mac) = (link.Name, network, isV6, link.GetPhysicalAddress().GetAddressBytes());
        ownNetworks = [.. link.GetIPProperties().UnicastAddresses.Select(own => NetAddress.From(own.Address).High)];
        string action = $"answer ARP on {link.Name}, which needs the NET_RAW capability";
        int index = Libc.InterfaceIndex(link.Name);
        Socket = resources.Add(Descriptor.Socket(Libc.AfPacket, Libc.SockRaw, 0, action));
        Span<byte> address = stackalloc byte[20];
        address[0] = Libc.AfPacket;
        WriteUInt16BigEndian(address[2..], (ushort)(isV6 ? Ethernet.IPv6 : Arp));
        WriteInt32LittleEndian(address[4..], index);
        if (!Filter(index) || Libc.Bind(Socket.Number, address, address.Length) < 0 || (isV6 && !JoinAllGroups(index)))
            throw Libc.Failure(action);
    }

    public string Interface { get; }

    public Descriptor Socket { get; }

    public static NeighbourProxy[] OpenAll(PortOptions options, bool isTun, Resources resources) =>
    [
        .. from entry in options.Networks.Index()
           where entry.Item.ProxiesArp
           from link in InterfacesOf(entry.Item, isTun, isTun ? entry.Index == 0 ? options.Core : null : entry.Item.Device)
           from isV6 in (bool[])[false, true]
           select new NeighbourProxy(link, (byte)entry.Index, isV6, resources),
    ];

    public void Answer(Func<byte, NetAddress, bool>? hasUe)
    {
        Span<byte> frame = stackalloc byte[256];
        for (int i = 0; i < FramesPerTurn; i++)
        {
            int size = (int)Libc.Receive(Socket.Number, frame, frame.Length, Libc.MsgDontWait);
            if (size < 0)
                return;
            size = hasUe is null ? 0 : isV6 ? Advertise(frame, size, hasUe) : ReplyToArp(frame, size, hasUe);
            if (size > 0)
                Libc.SendTo(Socket.Number, frame, size, Libc.MsgDontWait, default, 0);
        }
    }

    /// <summary>The core interface, and on TUN also each interface whose subnet overlaps a pool.</summary>
    private static NetworkInterface[] InterfacesOf(DataNetwork network, bool isTun, string? core)
    {
        NetworkInterface[] found = Array.FindAll(NetworkInterface.GetAllNetworkInterfaces(), link =>
            link.GetPhysicalAddress().GetAddressBytes().Length == MacSize
                && link.NetworkInterfaceType != NetworkInterfaceType.Loopback
            && (link.Name == core || (isTun && link.GetIPProperties().UnicastAddresses.Any(SharesPool))));
        return found.Length > 0 ? found : throw new PortException(
            $"proxy-arp finds no Ethernet interface on the subnet of {network.Device}'s pools: "
            + "give one an address there, or name it as core.");

        bool SharesPool(UnicastIPAddressInformation own) => network.UePools.Any(pool => pool.Prefix.Contains(own.Address)
            || new IPNetwork(own.Address, own.PrefixLength).Contains(pool.Prefix.BaseAddress));
    }

    private int ReplyToArp(Span<byte> frame, int size, Func<byte, NetAddress, bool> hasUe)
    {
        ReadOnlySpan<byte> request = [0, 1, 8, 0, MacSize, 4, 0, 1];
        Span<byte> arp = frame[Ethernet.HeaderSize..ArpSize], sender = arp[8..18], target = arp[18..];
        if (size < ArpSize || !arp.StartsWith(request) || sender[MacSize..].SequenceEqual(target[MacSize..])
            || !hasUe(network, NetAddress.FromV4(target[MacSize..])))
        {
            return 0;
        }

        uint ue = ReadUInt32BigEndian(target[MacSize..]);
        sender.CopyTo(target);
        mac.CopyTo(sender);
        WriteUInt32BigEndian(sender[MacSize..], ue);
        arp[7] = 2;
        Address(frame, target[..MacSize]);
        return ArpSize;
    }

    private int Advertise(Span<byte> frame, int size, Func<byte, NetAddress, bool> hasUe)
    {
        const byte Solicited = 0x40, TargetLinkAddress = 2;
        Span<byte> packet = frame[Ethernet.HeaderSize..AdvertisementSize], message = frame[IcmpAt..AdvertisementSize];
        (NetAddress asker, NetAddress ue) = (NetAddress.FromV6(packet[8..]), NetAddress.FromV6(message[8..]));
        if (size < IcmpAt + 24 || packet[7] != byte.MaxValue || message[1] != 0 || ue.IsV4 || asker.IsV4
            || ownNetworks.Contains(ue.High) || !hasUe(network, ue))
        {
            return 0;
        }

        // Duplicate address detection has no source address to answer to, so the answer goes to all nodes.
        bool isProbe = asker == default;
        message.Clear();
        (message[0], message[4], message[24], message[25]) = (Advertisement, isProbe ? (byte)0 : Solicited, TargetLinkAddress, 1);
        ue.Bits.CopyTo(message[8..]);
        mac.CopyTo(message[26..]);
        IpHeader.Write(packet, ue, isProbe ? NetAddress.From(0xFF02UL << 48, 1) : asker, IpProtocol.IcmpV6);
        packet[7] = byte.MaxValue;
        WriteUInt16BigEndian(message[2..],
            Checksum.Finish((ulong)Checksum.Sum(packet[8..]) + (uint)message.Length + IpProtocol.IcmpV6));
        Address(frame, isProbe ? [0x33, 0x33, 0, 0, 0, 1] : frame.Slice(MacSize, MacSize));
        return AdvertisementSize;
    }

    private void Address(Span<byte> frame, ReadOnlySpan<byte> to)
    {
        to.CopyTo(frame);
        mac.CopyTo(frame[MacSize..]);
    }

    /// <summary>A solicitation goes to a group that depends on its target. The membership ends with the socket.</summary>
    private bool JoinAllGroups(int index)
    {
        const int AddMembership = 1, AllMulticast = 2;
        return Libc.SetOption(Socket, Libc.SolPacket, AddMembership,
            new UInt128(0, ((ulong)AllMulticast << 32) | (uint)index)) == 0;
    }

    /// <summary>
    /// Classic BPF: only what came to this very interface and is for this host, and of IPv6 only solicitations.
    /// </summary>
    private unsafe bool Filter(int index)
    {
        const int AttachFilter = 26, LoadWord = 0x20, LoadByte = 0x30, JumpIfEqual = 0x15, JumpIfGreater = 0x25, Return = 6;
        const int PacketType = -0x1000 + 4, InterfaceIndex = -0x1000 + 8, Multicast = 2;
        ulong[] program =
        [
            Step(LoadWord, PacketType), Step(JumpIfGreater, Multicast, ifSo: 7),
            Step(LoadWord, InterfaceIndex), Step(JumpIfEqual, index, ifSo: isV6 ? 0 : 4, ifNot: 5),
            Step(LoadByte, Ethernet.HeaderSize + 6), Step(JumpIfEqual, IpProtocol.IcmpV6, ifNot: 3),
            Step(LoadByte, IcmpAt), Step(JumpIfEqual, Solicitation, ifNot: 1),
            Step(Return, 256), Step(Return, 0),
        ];
        fixed (ulong* steps = program)
            return Libc.SetOption(Socket, Libc.SolSocket, AttachFilter, new UInt128((ulong)steps, (ulong)program.Length)) == 0;

        static ulong Step(int code, int value, int ifSo = 0, int ifNot = 0) =>
            ((ulong)(uint)value << 32) | (uint)(code | (ifSo << 16) | (ifNot << 24));
    }
}
