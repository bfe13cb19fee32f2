using System.Net;
using UpfCups.Packets;

namespace UpfCups.Ports;

/// <summary>The core side of one or more Network Instances. The pools of different networks may overlap.</summary>
/// <param name="Device">The core interface, or the TUN device to create.</param>
/// <param name="Table">The kernel routing table that serves it, if not the main one.</param>
public sealed record DataNetwork(string Device, IReadOnlyList<UePool> UePools, uint? Table = null)
{
    /// <summary>Answer ARP and neighbour solicitations for the UEs that have a session.</summary>
    public bool ProxiesArp { get; init; }
}

/// <summary>How AF_XDP attaches to an interface. Any but <see cref="Auto"/> is refused where the interface lacks it.</summary>
public enum XdpMode
{
    Auto,
    ZeroCopy,
    Copy,
    Generic,
}

/// <summary>The link to the other charging point. What comes in on it is <see cref="Packet.OnLink"/>.</summary>
/// <param name="Interface">The access interface of a TDF-U, or the first network's core interface of a PGW-U.</param>
/// <param name="TunnelAddresses">Its tunnels' ends: routed to this host like a pool, but not the host's own.</param>
/// <param name="TakesTags">Frames with VLAN tags are taken too, on every side that takes plain packets.</param>
public sealed record ChargingLink(string Interface, IReadOnlyList<IPAddress> TunnelAddresses, bool TakesTags)
{
    /// <summary>Where the other point's tunnels end. The kernel routes nothing there but for the port and the host.</summary>
    public IReadOnlyList<IPAddress> PeerAddresses { get; init; } = [];
}

/// <param name="Access">The interface on which GTP-U arrives. The TUN port needs one only for plain access.</param>
/// <param name="Networks">In the order of <see cref="Packet.Network"/> and <see cref="Egress.Network"/>.</param>
public sealed record PortOptions(string Access, IReadOnlyList<IPAddress> GtpuAddresses, IReadOnlyList<DataNetwork> Networks)
{
    public const int MaxWorkers = 64;

    /// <summary>How many ports <c>OpenAll</c> gives, each for a thread of its own. <c>Open</c> always gives one.</summary>
    public int Workers { get; init; } = 1;

    /// <summary>The MTU of the path to the base stations. A TUN device gets this less the tunnel's headers.</summary>
    public int Mtu { get; init; } = 1500;

    /// <summary>The first network's UEs send and receive plain IP on the access interface, as at a TDF-U.</summary>
    public bool PlainAccess { get; init; }

    public XdpMode XdpMode { get; init; }

    public ChargingLink? Link { get; init; }

    /// <summary>The interface toward the first data network. The TUN port needs it only for plain access.</summary>
    public string? Core { get; init; }

    /// <summary>The longest user packet that fits <see cref="Mtu"/> in a tunnel, but never under IPv6's minimum.</summary>
    internal int UserMtu => Math.Max(1280, Mtu - GtpuHeader.Size(PduSessionContainer.Downlink(0))
        - GtpuAddresses.Select(address => Udp.Overhead(NetAddress.From(address))).DefaultIfEmpty().Max());

    internal IReadOnlyList<DataNetwork> CheckedNetworks()
    {
        if (Networks.Count > byte.MaxValue + 1)
            throw new PortException($"There are {Networks.Count} data networks: give at most {byte.MaxValue + 1}.");
        CheckSides();
        return Networks.GroupBy(network => network.Device).FirstOrDefault(users => users.Count() > 1) is { } shared
            ? throw new PortException($"Several data networks use {shared.Key}: give each its own device, or join their pools.")
            : Networks;
    }

    private void CheckSides()
    {
        if (Networks.Count == 0 && (PlainAccess || Link is not null))
            throw new PortException("Plain access and a link serve the first data network: give one.");
        if (PlainAccess && Access.Length > 0 && (Access == Core || Networks.Any(network => network.Device == Access)))
            throw new PortException($"{Access} is both access and core: plain access needs different interfaces for them.");
        if (PlainAccess && Link is not null && Link.Interface != Access)
            throw new PortException($"With plain access the link is the access interface: name that, not {Link.Interface}.");
        if (Link is not null && Link.TunnelAddresses.CountBy(address => address.AddressFamily).Any(family => family.Value > 1))
            throw new PortException("The link has too many tunnel addresses: give at most one IPv4 and one IPv6 address.");
    }
}
