using System.Net;
using System.Runtime.CompilerServices;
using UpfCups.UserPlane.Compiling;
using UpfCups.UserPlane.Detection;
using UpfCups.UserPlane.Tables;

namespace UpfCups.UserPlane.Routing;

/// <summary>Finds where a packet would go, before it is counted.</summary>
internal sealed class Router(IRoutes? routes, SessionLookup lookup, LocalAddresses local, EngineOptions options)
{
    /// <summary>The hop of a packet from one UE to another, which goes through the pipeline again as downlink.</summary>
    public const int Hairpin = int.MaxValue;

    /// <summary>The hop of a packet that the engine has sent by itself, in fragments.</summary>
    public const int Sent = Hairpin - 1;

    /// <summary>The refusal of a user's packet to one of the UP function's own ports.</summary>
    public const int OwnService = int.MinValue;

    /// <summary>The refusal of a packet that would leave its tunnel with an extension header that is not understood.</summary>
    public const int UnknownExtensionHeader = OwnService + 1;

    /// <summary>The refusal of a packet for the access side that gets no tunnel, and is no GTP-U message itself.</summary>
    public const int NoTunnel = OwnService + 2;

    public const int TtlExceeded = OwnService + 3, BadIpHeader = OwnService + 4, Denied = OwnService + 5;

    /// <summary>The denied destinations of each data network. Null if there are none at all.</summary>
    private readonly PrefixSet[]? denied = options.Networks.Any(network => network.Denied.Count > 0)
        ? [.. options.Networks.Select(network => new PrefixSet(network.Denied))]
        : null;

    private readonly bool hairpins = options.Hairpins;
    private readonly (NetAddress? V4, NetAddress? V6)[] ownAddresses = [.. options.Networks.DefaultIfEmpty(new([], []))
        .Select(network => network.UePools.Select(pool => pool.Gateway).Concat(options.GtpuAddresses))
        .Select(own => (FirstOf(own, isV4: true), FirstOf(own, isV4: false)))];

    private readonly UdpEndpoint[] services =
        [.. options.OwnServices.Select(service => new UdpEndpoint(NetAddress.From(service.Address), (ushort)service.Port))];

    private readonly int[] portsOnEveryAddress = [.. options.OwnServices
        .Where(service => service.Address.Equals(IPAddress.Any) || service.Address.Equals(IPAddress.IPv6Any))
        .Select(service => service.Port)];

    /// <summary>A bit for each of our service ports, modulo 64, which spares nearly every packet the search.</summary>
    private readonly ulong servicePorts = options.OwnServices.Aggregate(
        (1UL << PfcpMessage.Port) | (1UL << GtpuHeader.Port), (bits, service) => bits | (1UL << service.Port));

    public RouterChecks Checks { get; } = new(options.IpRouter, routes);

    /// <summary>The drop that a negative hop stands for.</summary>
    public static Verdict VerdictOf(int refusal) => refusal switch
    {
        IRoutes.NoRoute => Verdict.NoRoute,
        OwnService => Verdict.OwnService,
        UnknownExtensionHeader => Verdict.UnknownExtensionHeader,
        NoTunnel => Verdict.FarIncomplete,
        TtlExceeded => Verdict.TtlExceeded,
        BadIpHeader => Verdict.BadIpHeader,
        Denied => Verdict.Denied,
        _ => Verdict.TooBig,
    };

    /// <summary>A hop, or a refusal from <see cref="IRoutes"/>.</summary>
    /// <param name="released">The packet comes from a buffer. It is never hairpinned, as timers must not nest.</param>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public int Route(in Forwarding forwarding, in Tunnel tunnel, in UserPacket user, bool released = false)
    {
        ref readonly IpHeader ip = ref user.Ip;
        if (forwarding.Encapsulation != Encapsulation.None)
            return Route(tunnel, ip.Length + forwarding.Overhead(tunnel, user.Container));
        if (IsDenied(forwarding, user))
            return Denied;
        if (!released && IsHairpin(forwarding, user))
            return Hairpin;
        if (IsToOwnService(user))
            return OwnService;
        return routes?.Resolve(ip.Source, ip.Destination, ip.Length, Egress.Plain(forwarding.Network, ip.MayFragment)) ?? 0;
    }

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public int Route(in Tunnel tunnel, int length) =>
        length > ushort.MaxValue ? IRoutes.NoRoute
        : routes?.Resolve(tunnel.Source, tunnel.Destination, length, Egress.Tunnel) ?? 0;

    /// <summary>Routes a packet that has gained headers, and so may be longer than IP allows.</summary>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public int Resolve(in NetAddress destination, int length, Egress egress) =>
        length > ushort.MaxValue ? IRoutes.NoRoute : routes?.Resolve(destination, length, egress) ?? 0;

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public bool IsHairpin(in Forwarding forwarding, in UserPacket user) =>
        hairpins && (user.Space == KeySpace.Teid || user.Space.IsAccess)
        && lookup.Has(KeySpace.Of(forwarding.Network, user.Ip.IsV6), user.Ip.NetworkBits(user.Ip.Destination));

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public bool IsToOwnService(in UserPacket user) => ((servicePorts >> user.DestinationPort) & 1) != 0
        && (user.Fields & UserPacket.HasPorts) != 0 && IsService(new UdpEndpoint(user.Ip.Destination, user.DestinationPort));

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public bool IsDenied(in Forwarding forwarding, in UserPacket user) => denied is not null
        && (user.Space == KeySpace.Teid || user.Space.IsAccess) && denied[forwarding.Network].Contains(user.Ip.Destination);

    /// <summary>Where this router's own ICMP errors come from: the network's gateway, or else a GTP-U address.</summary>
    public NetAddress? OwnAddress(byte network, bool isV6) =>
        network < ownAddresses.Length ? isV6 ? ownAddresses[network].V6 : ownAddresses[network].V4 : null;

    private static NetAddress? FirstOf(IEnumerable<IPAddress?> addresses, bool isV4) =>
        addresses.OfType<IPAddress>().Select(NetAddress.From).Cast<NetAddress?>()
            .FirstOrDefault(each => each!.Value.IsV4 == isV4);

    private bool IsService(in UdpEndpoint end) =>
        (end.Port is PfcpMessage.Port or GtpuHeader.Port && local.Contains(end.Address)) || Array.IndexOf(services, end) >= 0
        || (Array.IndexOf(portsOnEveryAddress, end.Port) >= 0 && routes?.IsLocal(end.Address) == true);
}
