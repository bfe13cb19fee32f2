using UpfCups.Packets;

namespace UpfCups.Ports.Routing;

/// <summary>The plain packets that a port takes from one interface: those to or from some prefixes, but not the host's.</summary>
internal sealed record PlainSide(Origin Origin, Prefix[] Destinations, Prefix[] Sources, bool TakesTags = false)
{
    public bool IsEmpty => Destinations.Length + Sources.Length == 0;

    /// <summary>
    /// Some packets come in tunnels or behind tags, where steering does not find the UE. One worker then reads all,
    /// which keeps a UE's marked and unmarked packets in order.
    /// </summary>
    public bool HidesUe => TakesTags || HasTunnels;

    private bool HasTunnels { get; init; }

    /// <summary>The access side, which takes nothing unless the access is plain.</summary>
    public static PlainSide Access(PortOptions options) => options.PlainAccess
        ? new(new Origin(0, FromAccess: true, OnLink: options.Link is not null), TunnelEnds(options),
            PoolsOf(options.Networks[0]), options.Link is { TakesTags: true })
        { HasTunnels = TunnelEnds(options).Length > 0 }
        : new(default, [], []);

    public static PlainSide Core(PortOptions options, int network)
    {
        ChargingLink? link = network == 0 ? options.Link : null;
        bool onLink = link is not null && !options.PlainAccess;
        return new(new Origin((byte)network, OnLink: onLink),
            [.. PoolsOf(options.Networks[network]), .. onLink ? TunnelEnds(options) : []], [], link is { TakesTags: true })
        { HasTunnels = onLink && TunnelEnds(options).Length > 0 };
    }

    public static Prefix[] PoolsOf(DataNetwork network) =>
        [.. network.UePools.Select(pool => Prefix.From(pool.Prefix)).Distinct()];

    /// <summary>The other point's tunnel addresses, and from a TDF-U the pools.</summary>
    public static Prefix[] BeyondLink(PortOptions options) => options.Link is { } link
        ? [.. link.PeerAddresses.Select(NetAddress.From).Select(Prefix.Host),
            .. options.PlainAccess ? PoolsOf(options.Networks[0]) : []]
        : [];

    /// <summary>The kernel would keep the packets for an address of its own, and refuse to forward those from it.</summary>
    public static void RequireForeignTunnelEnds(PortOptions options, KernelRoutes routes)
    {
        foreach (Prefix end in TunnelEnds(options).Where(end => routes.HostPrefixes.Any(end.Overlaps)))
        {
            throw new PortException($"The link's tunnel address {end.Address} belongs to this host: " +
                "give one that the other charging point routes here, and that no interface has.");
        }
    }

    /// <summary>The host's own addresses, as far as packets to them would otherwise be taken.</summary>
    public Prefix[] Exempt(KernelRoutes routes) =>
        [.. routes.HostPrefixes.Where(own => Sources.Length > 0 || Destinations.Any(own.Overlaps))];

    private static Prefix[] TunnelEnds(PortOptions options) =>
        [.. (options.Link?.TunnelAddresses ?? []).Select(NetAddress.From).Select(Prefix.Host)];
}
