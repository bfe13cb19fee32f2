using System.Net;
using UpfCups.Packets;
using UpfCups.Ports.Linux;
using static System.Buffers.Binary.BinaryPrimitives;

namespace UpfCups.Ports.Routing;

/// <summary>A network interface, from struct ifinfomsg. <see cref="Mac"/> is null unless it is Ethernet.</summary>
internal sealed record Link(int Index, string Name, int Mtu, byte[]? Mac, bool IsUp, bool HasCarrier, int ReceiveQueues = 1)
{
    public const int HeaderSize = 16;
    public const int NewMessage = 16, DeleteMessage = 17, GetMessage = 18;

    /// <summary>The <see cref="Parent"/> is in another network namespace.</summary>
    public const int Elsewhere = -1;

    /// <summary>The index of the bond, bridge or VRF that it belongs to, or zero.</summary>
    public int Master { get; init; }

    /// <summary>The index of the interface that it was made on, or of a veth's peer, or zero.</summary>
    public int Parent { get; init; }

    /// <summary>The driver of a virtual device, such as "veth" or "tun".</summary>
    public string Kind { get; init; } = "";

    /// <summary>A veth hands a run of datagrams over as one frame, unless its gso_max_segs has the kernel cut it.</summary>
    public bool PassesRuns { get; init; }

    /// <summary>Whether the kernel routes on what arrives here.</summary>
    public bool ForwardsV4 { get; init; }

    /// <inheritdoc cref="ForwardsV4"/>
    public bool ForwardsV6 { get; init; }

    /// <summary>The rp_filter in force for what arrives here: 0 is off, 1 strict and 2 loose.</summary>
    public int ReversePathFilter { get; init; }

    /// <summary>Packets wait here until ARP or neighbour discovery has found their neighbour.</summary>
    public bool HasNeighbours { get; init; } = true;

    /// <summary>Its queueing discipline is none of the kernel's defaults, so it is likely to drop on purpose.</summary>
    public bool IsShaped { get; init; }

    /// <summary>The routing table of the VRF that it is a member of.</summary>
    public RouteOrigin? Vrf { get; init; }

    public bool CanSend => IsUp && HasCarrier;

    /// <summary>The nested attributes that name a virtual device's driver and hold its settings.</summary>
    public static ReadOnlySpan<byte> DriverInfo(ReadOnlySpan<byte> message) => Netlink.Attribute(message[HeaderSize..], 18);

    public static Link Read(ReadOnlySpan<byte> message)
    {
        const int AddressAttribute = 1, NameAttribute = 3, MtuAttribute = 4, QueuesAttribute = 32, KindAttribute = 1;
        const int EthernetType = 1, Up = 1, LowerUp = 0x10000, SegmentsAttribute = 40;
        const int ParentAttribute = 5, MasterAttribute = 10, ParentNamespaceAttribute = 37;
        const int NoArp = 0x80, QueueingAttribute = 6, MasterKind = 4, MasterSettings = 5, VrfTable = 1;
        ReadOnlySpan<byte> attributes = message[HeaderSize..];
        bool isEthernet = ReadUInt16LittleEndian(message[2..]) == EthernetType;
        int flags = ReadInt32LittleEndian(message[8..]);
        string kind = Netlink.Text(DriverInfo(message), KindAttribute);
        return new Link(
            ReadInt32LittleEndian(message[4..]),
            Netlink.Text(attributes, NameAttribute),
            Netlink.Number(attributes, MtuAttribute),
            isEthernet ? [.. Netlink.Attribute(attributes, AddressAttribute)] : null,
            (flags & Up) != 0,
            (flags & LowerUp) != 0,
            Netlink.Number(attributes, QueuesAttribute, 1))
        {
            Kind = kind,
            Master = Netlink.Number(attributes, MasterAttribute),
            Parent = Netlink.Attribute(attributes, ParentNamespaceAttribute).IsEmpty
                ? Netlink.Number(attributes, ParentAttribute)
                : Elsewhere,
            PassesRuns = kind == "veth" && Netlink.Number(attributes, SegmentsAttribute) != 1,
            HasNeighbours = isEthernet && (flags & NoArp) == 0,
            IsShaped = Netlink.Text(attributes, QueueingAttribute)
                is not ("" or "noop" or "noqueue" or "mq" or "pfifo_fast" or "fq_codel" or "fq"),
            Vrf = Netlink.Text(DriverInfo(message), MasterKind) == "vrf"
                ? (RouteOrigin)Netlink.Number(Netlink.Attribute(DriverInfo(message), MasterSettings), VrfTable)
                : null,
        };
    }
}

/// <summary>An address prefix. The length counts in the address's own family.</summary>
internal readonly record struct Prefix(NetAddress Address, int Length)
{
    public static Prefix From(IPNetwork network) => new(NetAddress.From(network.BaseAddress), network.PrefixLength);

    public static Prefix Parse(string text) => From(IPNetwork.Parse(text));

    public static Prefix Host(NetAddress address) => new(address, address.IsV4 ? 32 : 128);

    /// <summary>Every address of one family.</summary>
    public static Prefix All(bool isV4) => new(isV4 ? NetAddress.FromV4(0) : default, 0);

    public bool Contains(Prefix other) => Length <= other.Length && Overlaps(other);

    /// <summary>The prefix of this length that holds it.</summary>
    public Prefix Widen(int length) => new(Address.Prefix(length), length);

    public bool Overlaps(Prefix other) => Address.IsV4 == other.Address.IsV4
        && ((Address.Bits ^ other.Address.Bits) & Address.Mask(Math.Min(Length, other.Length))) == default;

    public override string ToString() => $"{Address}/{Length}";
}

internal readonly record struct NeighbourKey(int Link, NetAddress Address);

/// <summary>A neighbour, from struct ndmsg. <see cref="Mac"/> is null until it is resolved.</summary>
/// <param name="HasFailed">Meaningful only in a notification.</param>
internal readonly record struct Neighbour(NeighbourKey Key, byte[]? Mac, bool IsStale = false, bool HasFailed = false)
{
    public const int HeaderSize = 12;
    public const int DestinationAttribute = 1;

    public static Neighbour? Read(ReadOnlySpan<byte> message)
    {
        const int MacAttribute = 2, Proxy = 8;
        const int Incomplete = 1, Stale = 4, Failed = 0x20, Valid = 0xDE; // All but incomplete and failed.
        ReadOnlySpan<byte> address = Netlink.Attribute(message[HeaderSize..], DestinationAttribute);
        ReadOnlySpan<byte> mac = Netlink.Attribute(message[HeaderSize..], MacAttribute);
        if (message[0] is not (Libc.AfInet or Libc.AfInet6) || address.Length is not (4 or 16) || (message[10] & Proxy) != 0)
            return null;
        int state = ReadUInt16LittleEndian(message[8..]);

        // The kernel announces only the end of an attempt. If a packet, such as the ICMP error for a waiting one, has begun the
        // next attempt by then, the failure's notification says "incomplete".
        return new Neighbour(new NeighbourKey(ReadInt32LittleEndian(message[4..]), SocketAddresses.FromOctets(address)),
            (state & Valid) != 0 && mac.Length == 6 ? mac.ToArray() : null, state == Stale, state is Failed or Incomplete);
    }
}
