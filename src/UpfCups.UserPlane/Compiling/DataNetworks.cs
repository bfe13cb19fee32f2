using System.Net;
using UpfCups.UserPlane.Detection;
using UpfCups.UserPlane.Packing;
using UpfCups.UserPlane.Rules;

namespace UpfCups.UserPlane.Compiling;

/// <summary>Says which data network a rule belongs to. A Network Instance that is not configured means the first.</summary>
internal sealed class DataNetworks(EngineOptions options)
{
    private readonly Dictionary<string, byte> byInstance = options.Networks
        .SelectMany((network, index) => network.Instances.Select(name => (Name: DomainName.Plain(name), Index: (byte)index)))
        .DistinctBy(each => each.Name).ToDictionary();

    private readonly SessionKey[][] pools = [.. options.Networks.Select((network, index) =>
        network.UePools.Select(pool => SessionKey.Prefix(pool.Prefix.BaseAddress, pool.Prefix.PrefixLength, index)).ToArray())];

    private int count = Math.Max(1, options.Networks.Count);

    public int Count => count;

    /// <summary>A PDR's UE addresses lie in its core side's network. An access side's name may differ, so is ignored.</summary>
    public byte Of(Pdr pdr, RuleSet rules) =>
        Named(pdr.Pdi.IsFromCore && pdr.Pdi.Tunnel is null ? pdr.Pdi.NetworkInstance : null, rules);

    public byte Of(Far far, RuleSet rules) => Named(far.NetworkInstance, rules);

    /// <summary>Whether a UE's address or prefix lies entirely in a pool of its network.</summary>
    public bool IsPooled(SessionKey key)
    {
        foreach (SessionKey range in key.Space.Network < pools.Length ? pools[key.Space.Network] : [])
        {
            if (range.PrefixLength <= key.PrefixLength && range.Covers(key.Bits, key.Space.IsV6))
                return true;
        }

        return false;
    }

    /// <summary>Whether all of a session's downlink addresses lie in pools. True if no networks are configured.</summary>
    public bool ArePooled(RuleTemplate template, Parameters parameters)
    {
        for (int i = 0; pools.Length > 0 && i < template.Entries.Length; i++)
        {
            SessionKey key = template.KeyOf(i, parameters);
            if (key is { Space: { Index: > 0, IsAccess: false }, IsWildcard: false } && !IsPooled(key))
                return false;
        }

        return true;
    }

    /// <summary>The addresses and framed routes that a PDR names, as keys in a network.</summary>
    public static SessionKey[] Prefixes(Pdi pdi, int network)
    {
        if (pdi is { UeAddresses: [{ Address: { V4: { } v4, V6: null } }], FramedRoutes: [] } && DualAddress.IsUsable(v4))
            return [SessionKey.Prefix(v4, 32, network)];
        List<SessionKey> keys = [];
        foreach (UeIpAddress ue in pdi.UeAddresses)
        {
            foreach (IPAddress address in ue.Address.Usable)
                keys.Add(SessionKey.Prefix(address, address == ue.Address.V4 ? 32 : ue.V6PrefixLength, network));
        }

        foreach (IPNetwork route in pdi.FramedRoutes)
            keys.Add(SessionKey.Prefix(route.BaseAddress, route.PrefixLength, network));
        return keys.Count > 1 ? [.. keys.Distinct()] : [.. keys];
    }

    private static bool IsCore(PfcpInterface? side) => side is PfcpInterface.Core or PfcpInterface.SgiLan;

    /// <summary>A rule with no Network Instance takes that of the session's other rules.</summary>
    private byte Named(string? name, RuleSet rules)
    {
        if (byInstance.Count == 0 && !options.AdoptsEndpoints)
            return 0;
        if (string.IsNullOrEmpty(name))
        {
            IEnumerable<string?> ofPdrs = rules.Pdrs.Where(pdr => pdr.Pdi.IsFromCore && pdr.Pdi.Tunnel is null)
                .Select(pdr => pdr.Pdi.NetworkInstance);
            IEnumerable<string?> ofFars = rules.Fars.Where(far => IsCore(far.Destination) && far.OuterHeader is null)
                .Select(far => far.NetworkInstance);
            name = ofPdrs.Concat(ofFars).FirstOrDefault(known => !string.IsNullOrEmpty(known)) ?? "";
        }

        name = DomainName.Plain(name);
        if (options.AdoptsEndpoints && name.Length > 0 && count <= byte.MaxValue && byInstance.TryAdd(name, (byte)count))
            count++;
        return byInstance.GetValueOrDefault(name);
    }
}
