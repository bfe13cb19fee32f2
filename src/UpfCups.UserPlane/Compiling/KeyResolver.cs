using UpfCups.UserPlane.Detection;
using UpfCups.UserPlane.Rules;

namespace UpfCups.UserPlane.Compiling;

/// <summary>Works out the tunnels and UE addresses by which packets reach a PDR.</summary>
internal sealed class KeyResolver(EngineOptions options, LocalAddresses local, DataNetworks networks)
{
    /// <summary>A PDR that names no endpoint uses the session's. If the session has none, the PDR is a wildcard.</summary>
    public SessionKey[] KeysOf(Pdr pdr, RuleSet rules)
    {
        SessionKey[] keys = pdr.Pdi switch
        {
            { Tunnel: { } tunnel } => local.KeysOf(tunnel),
            { Source: PfcpInterface.Access } when IsPlain(rules) => Prefixes(pdr, rules, KeySpace.Access),
            { Source: PfcpInterface.Access or PfcpInterface.CpFunction } => TunnelsFrom(pdr.Pdi.Source, rules),
            _ => Prefixes(pdr, rules, networks.Of(pdr, rules)),
        };
        return keys.Length == 0 && rules.IsNodeWide ? Wildcards(pdr, rules) : keys;
    }

    /// <summary>The UE prefixes that a tunnelled packet must match. Empty allows any.</summary>
    /// <param name="isAnchored">The PDR's uplink leaves the tunnel here, so it must at least come from the session's UE.</param>
    public SessionKey[] UePrefixesOf(Pdr pdr, RuleSet rules, bool isAnchored)
    {
        if (options.Workarounds.HasFlag(Workarounds.UeBesideFramedRoutes)
            && pdr is { IsUplink: true, Pdi: { UeAddresses: [], FramedRoutes.Length: > 0 } })
        {
            UeIpAddress[] own = [.. rules.Pdrs.SelectMany(other => other.Pdi.UeAddresses)];
            return DataNetworks.Prefixes(pdr.Pdi with { UeAddresses = own }, network: 0);
        }

        return isAnchored ? Prefixes(pdr, rules, network: 0) : DataNetworks.Prefixes(pdr.Pdi, network: 0);
    }

    private static SessionKey[] Prefixes(Pdr pdr, RuleSet rules, int network) => pdr.Pdi.NamesUe
        ? DataNetworks.Prefixes(pdr.Pdi, network)
        : [.. rules.Pdrs.SelectMany(other => DataNetworks.Prefixes(other.Pdi, network)).Distinct()];

    private bool IsPlain(RuleSet rules) => options.PlainAccess && rules.IsPlainOnBothSides;

    private SessionKey[] TunnelsFrom(PfcpInterface source, RuleSet rules) =>
        [.. rules.Pdrs.Where(pdr => pdr.Pdi.Source == source && pdr.Pdi.Tunnel is not null)
            .SelectMany(pdr => local.KeysOf(pdr.Pdi.Tunnel!)).Distinct()];

    /// <summary>
    /// A wildcard drops or sends to the CP function (clause 5.2.1), or at a TDF-U passes traffic on (clause 5.4.11). With any
    /// other action the PDR is only waiting for its endpoint, and must not take strangers' packets.
    /// </summary>
    private SessionKey[] Wildcards(Pdr pdr, RuleSet rules)
    {
        bool keepsPackets = rules.Far(pdr.FarId) is { } far && (far.Action.HasFlag(ApplyAction.Drop)
            || (far.Action.HasFlag(ApplyAction.Forw) && far.Destination == PfcpInterface.CpFunction));
        if (pdr.Pdi.IsFromCore)
            return keepsPackets || IsPlain(rules) ? BothFamilies(networks.Of(pdr, rules)) : [];
        if (!pdr.IsUplink)
            return [];
        SessionKey[] plain = IsPlain(rules) ? BothFamilies(KeySpace.Access) : [];
        return keepsPackets ? [.. plain, SessionKey.Wildcard(KeySpace.Teid)] : plain;

        static SessionKey[] BothFamilies(int network) =>
            [SessionKey.Wildcard(KeySpace.Of(network, isV6: false)), SessionKey.Wildcard(KeySpace.Of(network, isV6: true))];
    }
}
