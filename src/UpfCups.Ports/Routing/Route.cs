using UpfCups.Packets;
using UpfCups.Ports.Linux;
using static System.Buffers.Binary.BinaryPrimitives;

namespace UpfCups.Ports.Routing;

internal enum RouteKind
{
    Unicast,

    /// <summary>A route that only the kernel can follow, such as one that adds an encapsulation.</summary>
    Opaque,
    Local,
    Broadcast,
    Unreachable,

    /// <summary>The lookup goes on with the next policy rule.</summary>
    Throw,
}

/// <summary>A routing table's number. The named ones are those that the default rules consult, the strongest last.</summary>
internal enum RouteOrigin : uint { Default = 253, Main = 254, Local = 255 }

/// <summary>A route or one of its paths, from struct rtmsg. An <see cref="Mtu"/> of zero leaves it to the link.</summary>
internal sealed record Route(Prefix Prefix, RouteKind Kind, int Link = 0, NetAddress? Gateway = null, uint Metric = 0,
    int Mtu = 0, RouteOrigin Table = RouteOrigin.Main)
{
    public const int HeaderSize = 12;
    public const int NewMessage = 24, DeleteMessage = 25, GetMessage = 26;
    public const int DestinationAttribute = 1, LinkAttribute = 4, MetricAttribute = 6, TableAttribute = 15;

    /// <summary>Marks the routes that come and go with sessions. The mirror leaves them out, so they cause no reload.</summary>
    public const byte SessionProtocol = 152;

    private const int GatewayAttribute = 5, MetricsAttribute = 8, PathsAttribute = 9, ViaAttribute = 18;
    private const int EncapsulationAttribute = 22, MtuMetric = 2;
    private const int Dead = 1, Cloned = 0x200;

    /// <summary>The weight of one path of a multipath route. Zero if the route has a single path.</summary>
    public int Weight { get; init; }

    /// <summary>It leads out by an interface.</summary>
    public bool LeadsOut => Kind is RouteKind.Unicast or RouteKind.Opaque;

    public static RouteOrigin TableOf(ReadOnlySpan<byte> message) =>
        (RouteOrigin)Netlink.Number(message[HeaderSize..], TableAttribute, message[4]);

    public static bool IsOfSession(ReadOnlySpan<byte> message) => message[5] == SessionProtocol;

    /// <summary>Adds each live path of a route, unless a lookup by destination alone would not find the route.</summary>
    public static void Read(ReadOnlySpan<byte> message, RouteSet routes)
    {
        (int family, int length, int sourceLength, int tos) = (message[0], message[1], message[2], message[3]);
        if (family is not (Libc.AfInet or Libc.AfInet6) || sourceLength != 0 || tos != 0
            || (ReadInt32LittleEndian(message[8..]) & (Dead | Cloned)) != 0)
        {
            return;
        }

        ReadOnlySpan<byte> attributes = message[HeaderSize..];
        NetAddress destination = Address(Netlink.Attribute(attributes, DestinationAttribute))
            ?? Prefix.All(family == Libc.AfInet).Address;
        if (destination.IsV4 != (family == Libc.AfInet))
            return;

        RouteKind kind = message[7] switch
        {
            1 => RouteKind.Unicast,
            2 => RouteKind.Local,
            3 or 4 => RouteKind.Broadcast,
            9 => RouteKind.Throw,
            _ => RouteKind.Unreachable,
        };
        Route route = new(new Prefix(destination, length), kind, Metric: (uint)Netlink.Number(attributes, MetricAttribute),
            Mtu: Netlink.Number(Netlink.Attribute(attributes, MetricsAttribute), MtuMetric), Table: TableOf(message));
        ReadOnlySpan<byte> paths = Netlink.Attribute(attributes, PathsAttribute);
        if (paths.IsEmpty)
            routes.Add(route.By(Netlink.Number(attributes, LinkAttribute), attributes, weight: 0));

        // struct rtnexthop: its size, flags, the weight less one, and the link.
        while (paths.Length >= 8)
        {
            int size = ReadUInt16LittleEndian(paths);
            if ((paths[2] & Dead) == 0)
                routes.Add(route.By(ReadInt32LittleEndian(paths[4..]), paths[8..size], paths[3] + 1));
            paths = Netlink.After(paths, size);
        }
    }

    public static NetAddress? GatewayOf(ReadOnlySpan<byte> path) => Address(
        Netlink.Attribute(path, ViaAttribute) is [_, _, .. var via] ? via : Netlink.Attribute(path, GatewayAttribute));

    private static NetAddress? Address(ReadOnlySpan<byte> octets) =>
        octets.Length is 4 or 16 ? SocketAddresses.FromOctets(octets) : null;

    private Route By(int link, ReadOnlySpan<byte> path, int weight)
    {
        bool isOpaque = Kind == RouteKind.Unicast && (link == 0 || !Netlink.Attribute(path, EncapsulationAttribute).IsEmpty);
        return this with
        {
            Kind = isOpaque ? RouteKind.Opaque : Kind,
            Link = link,
            Gateway = GatewayOf(path),
            Weight = weight,
        };
    }
}
