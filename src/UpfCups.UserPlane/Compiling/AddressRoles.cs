using System.Net;
using System.Net.Sockets;

namespace UpfCups.UserPlane.Compiling;

/// <summary>Which GTP-U address serves a side and a Network Instance (clause 5.5.3), and how peers know it.</summary>
internal sealed class AddressRoles(EngineOptions options)
{
    private readonly AddressRole[] all = [.. options.GtpuAddresses.SelectMany(own =>
        options.GtpuRoles.Where(role => role.Address.Equals(own)).DefaultIfEmpty(new AddressRole(own)))];

    private readonly Dictionary<NetAddress, NetAddress> localByAdvertised = options.GtpuRoles
        .Where(role => role.Advertised is not null).DistinctBy(role => role.Advertised)
        .ToDictionary(role => NetAddress.From(role.Told), role => NetAddress.From(role.Address));

    /// <summary>Only for the local addresses that have a single advertised address.</summary>
    private readonly Dictionary<NetAddress, NetAddress> advertisedByLocal = options.GtpuRoles.GroupBy(role => role.Address)
        .Where(roles => roles.DistinctBy(role => role.Told).Count() == 1)
        .ToDictionary(roles => NetAddress.From(roles.Key), roles => NetAddress.From(roles.First().Told));

    /// <summary>Maps an advertised address to its local one. Any other address is returned as it is.</summary>
    public IPAddress LocalOf(IPAddress address) =>
        localByAdvertised.TryGetValue(NetAddress.From(address), out NetAddress local) ? local.ToIPAddress() : address;

    public NetAddress LocalOf(in NetAddress address) =>
        localByAdvertised.Count == 0 ? address : localByAdvertised.GetValueOrDefault(address, address);

    public NetAddress Advertised(in NetAddress local) => advertisedByLocal.GetValueOrDefault(local, local);

    /// <summary>The first address of each wanted family among the best fits. A family that fits worse gets null.</summary>
    public (AddressRole? V4, AddressRole? V6) Choose(PfcpInterface? side, string? instance, bool wantsV4, bool wantsV6)
    {
        (AddressRole? v4, AddressRole? v6, int best) = (null, null, int.MinValue);
        foreach (AddressRole role in all)
        {
            bool isV4 = role.Address.AddressFamily == AddressFamily.InterNetwork;
            if (!(isV4 ? wantsV4 : wantsV6) || (Fit(role, side, instance) is var fit && fit < best))
                continue;
            (v4, v6, best) = fit > best ? (null, null, fit) : (v4, v6, best);
            (v4, v6) = isV4 ? (v4 ?? role, v6) : (v4, v6 ?? role);
        }

        return (v4, v6);
    }

    /// <summary>Whether this Network Instance has addresses configured, and the given address is none of them.</summary>
    public bool IsForOtherNetwork(IPAddress told, string? instance) => options.GtpuRoles.Count > 0
        && all.Where(role => Names(role, instance)).ToList() is [_, ..] named
        && !named.Exists(role => role.Address.Equals(LocalOf(told)));

    private static bool Names(AddressRole role, string? instance) => instance is not null
        && role.NetworkInstances.Any(name => DomainName.Plain(name) == DomainName.Plain(instance));

    /// <summary>A matching Network Instance scores more than a side. An address for another purpose comes last.</summary>
    private static int Fit(AddressRole role, PfcpInterface? side, string? instance) =>
        (role.NetworkInstances.Count == 0 ? 0 : Names(role, instance) ? 2 : -4)
        + (role.Side is null ? 0 : role.Side == (side == PfcpInterface.SgiLan ? PfcpInterface.Core : side) ? 1 : -8);
}
