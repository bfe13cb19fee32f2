using System.Net;
using System.Net.Sockets;
using System.Runtime.CompilerServices;
using UpfCups.UserPlane.Detection;
using UpfCups.UserPlane.Rules;
using UpfCups.UserPlane.Tables;

namespace UpfCups.UserPlane.Compiling;

/// <summary>The engine's own GTP-U addresses. Each has a number, which with a TEID names a tunnel.</summary>
internal sealed class LocalAddresses(EngineOptions options)
{
    private readonly HashSet<NetAddress> adopted = [];
    private readonly HashSet<int> adoptedNumbers = [];
    private (NetAddress Address, int Number)[] all = [.. options.GtpuAddresses.Select((own, i) => (NetAddress.From(own), i))];

    public AddressRoles Roles { get; } = new(options);

    /// <summary>The addresses' numbers, without repeats.</summary>
    public int[] Numbers { get; private set; } = [.. Enumerable.Range(0, options.GtpuAddresses.Count)];

    /// <summary>The first address of each family.</summary>
    public DualAddress Preferred { get; } = options.GtpuAddresses.Reverse().Aggregate(default(DualAddress),
        (both, one) => both.With(one));

    /// <summary>Negative for another host's address.</summary>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public int NumberOf(in NetAddress address)
    {
        foreach (ref readonly (NetAddress Address, int Number) own in all.AsSpan())
        {
            if (own.Address.Bits == address.Bits)
                return own.Number;
        }

        return -1;
    }

    public bool Contains(in NetAddress address) => NumberOf(address) >= 0;

    public bool IsOwn(IPAddress? address) =>
        IsUsable(address) && (options.AdoptsEndpoints || Contains(NetAddress.From(Roles.LocalOf(address!))));

    /// <summary>An F-TEID that names none of our addresses, as behind a NAT, takes its TEID on all of them.</summary>
    public SessionKey[] KeysOf(FTeid tunnel) => (NumberOf(tunnel.Address.V4), NumberOf(tunnel.Address.V6)) switch
    {
        ( < 0, < 0) => KeysOf(tunnel.Teid),
        (int v4, < 0) => [SessionKey.Tunnel(tunnel.Teid, v4)],
        ( < 0, int v6) => [SessionKey.Tunnel(tunnel.Teid, v6)],
        (int v4, int v6) => [SessionKey.Tunnel(tunnel.Teid, v4), SessionKey.Tunnel(tunnel.Teid, v6)],
    };

    /// <summary>The keys of a TEID at each of our addresses.</summary>
    public SessionKey[] KeysOf(uint teid) => Array.ConvertAll(Numbers, number => SessionKey.Tunnel(teid, number));

    /// <summary>
    /// For replay: the addresses in F-TEIDs become ours. A capture from behind a NAT shows its packets at the configured address,
    /// so the first adopted address of a family shares that one's number, until an F-TEID names the configured address too.
    /// </summary>
    public void Adopt(RuleSet rules)
    {
        if (!options.AdoptsEndpoints)
            return;
        foreach (NetAddress address in rules.PdrsAndEndpoints.SelectMany(pdr => pdr.Pdi.Tunnel?.Address.Usable ?? [])
            .Select(NetAddress.From).Where(adopted.Add))
        {
            int number = Contains(address) ? NumberOf(address) : NumberOf(address.IsV4 ? Preferred.V4 : Preferred.V6);
            if (number < 0 || !adoptedNumbers.Add(number))
                adoptedNumbers.Add(number = all.Select(own => own.Number + 1).DefaultIfEmpty().Max());
            all = [.. all.Where(own => own.Address != address), (address, number)];
            Numbers = [.. all.Select(own => own.Number).Distinct()];
        }
    }

    /// <summary>The ends of a FAR's tunnel, or null if no local address has the peer's family.</summary>
    public Tunnel? TunnelOf(Far far, RuleSet rules)
    {
        (uint teid, DualAddress peer, _) = far.OuterHeader!;
        (IPAddress? source, IPAddress? destination) = (Named(peer.V4, far, rules), Named(peer.V6, far, rules)) switch
        {
            ({ } v4, _) => (v4, peer.V4),
            (_, { } v6) => (v6, peer.V6),
            _ => Roles.Choose(far.Destination, far.NetworkInstance, IsUsable(peer.V4), IsUsable(peer.V6)) switch
            {
                ({ } v4, _) => (v4.Address, peer.V4),
                (_, var v6) => (v6?.Address, peer.V6),
            },
        };
        return source is null
            ? null
            : new Tunnel
            {
                Source = NetAddress.From(source),

                // Many NATs do not hairpin a packet that is sent to their own public address.
                Destination = NetAddress.From(Roles.LocalOf(destination!)),
                Teid = teid,
            };
    }

    private static bool IsUsable(IPAddress? peer) => peer is not null && DualAddress.IsUsable(peer);

    private int NumberOf(IPAddress? address) => address is null ? -1 : NumberOf(NetAddress.From(Roles.LocalOf(address)));

    /// <summary>A peer expects packets from the address that it sends to: that of the session's F-TEID on its side.</summary>
    private IPAddress? Named(IPAddress? peer, Far far, RuleSet rules)
    {
        AddressFamily family = peer?.AddressFamily ?? AddressFamily.Unknown;
        foreach (Pdr pdr in IsUsable(peer) ? rules.Pdrs : [])
        {
            if (pdr.Pdi.Source == far.Destination && pdr.Pdi.Tunnel?.Address.OfFamily(family) is { } own && IsOwn(own)
                && !Roles.IsForOtherNetwork(own, far.NetworkInstance))
            {
                return Roles.LocalOf(own);
            }
        }

        return null;
    }
}
