using System.Globalization;
using System.Net;
using System.Net.Sockets;

namespace UpfCups.UserPlane.Rules;

/// <summary>Packet Detection Information (table 7.5.2.2-2).</summary>
public sealed record Pdi(PfcpInterface Source)
{
    public FTeid? Tunnel { get; init; }

    public string? NetworkInstance { get; init; }

    /// <summary>
    /// Peers set the S/D flag wrongly, so it is used only where the Source Interface leaves the direction open.
    /// </summary>
    public UeIpAddress[] UeAddresses { get; init; } = [];

    /// <summary>Networks behind the UE, which match like its own addresses (clause 5.16).</summary>
    public IPNetwork[] FramedRoutes { get; init; } = [];

    public SdfFilter[] Filters { get; init; } = [];

    public string? ApplicationId { get; init; }

    public byte[] Qfis { get; init; } = [];

    internal InterfaceType? InterfaceType { get; init; }

    internal byte[] EndpointIds { get; init; } = [];

    internal bool IsFromCore => Source is PfcpInterface.Core or PfcpInterface.SgiLan;

    internal bool AsksForAddress => Array.Exists(UeAddresses, static ue => ue.ChooseV4 || ue.ChooseV6);

    internal bool NamesUe => UeAddresses.Length + FramedRoutes.Length > 0;

    /// <summary>Whether a request for an IPv6 prefix means the one that the session holds, and not a further one.</summary>
    internal static bool AsksForSameLength(UeIpAddress asked, UeIpAddress held) =>
        asked.ChoosePrefixLength ? held.ChoosePrefixLength : asked.V6PrefixLength == held.V6PrefixLength;

    /// <summary>A new PDI replaces the old one, except that peers leave out the endpoint when it has not changed.</summary>
    /// <param name="leavesTunnel">The same update takes the PDR's Outer Header Removal away.</param>
    internal static Pdi Read(RuleReader reader, Pdi? previous, bool leavesTunnel = false)
    {
        var pdi = new Pdi(reader.Interface(reader.Ies.Require(IeType.SourceInterface)))
        {
            EndpointIds = reader.List(IeType.TrafficEndpointId, [], ie => ie.AsByte()),
            Filters = reader.Filters([]),
            ApplicationId = reader.Value<string?>(IeType.ApplicationId, null, ie => ie.AsText()),
        };
        if (previous is null || reader.IsStrict || pdi.EndpointIds.Length > 0)
            return pdi.ReadEndpoint(reader, previous?.UeAddresses ?? []);

        // An I-UPF that becomes the anchor names the UE's address in place of its N9 tunnel.
        bool keepsTunnel = !leavesTunnel && pdi.Source == previous.Source && !(pdi.IsFromCore && reader.Has(IeType.UeIpAddress));
        pdi = (keepsTunnel ? pdi with { Tunnel = previous.Tunnel, InterfaceType = previous.InterfaceType } : pdi)
            .ReadEndpoint(reader, previous.UeAddresses);
        return pdi.Tunnel is null && !reader.Has(IeType.UeIpAddress) ? pdi with { UeAddresses = previous.UeAddresses } : pdi;
    }

    /// <summary>Reads the fields that a Traffic Endpoint may hold too, over those of this PDI.</summary>
    /// <param name="earlier">UE addresses that stay if the request asks for a further one (clause 5.21.3.1, note 1).</param>
    internal Pdi ReadEndpoint(RuleReader reader, UeIpAddress[] earlier)
    {
        FTeid? tunnel = reader.Value(IeType.FTeid, Tunnel, FTeid.Read);
        if (tunnel is { Choose: null, Address.IsEmpty: true })
            throw PfcpException.Incorrect(IeType.FTeid, "has no address");
        UeIpAddress[] addresses = reader.List(IeType.UeIpAddress, UeAddresses, UeIpAddress.Read);
        if (addresses != UeAddresses && Array.Exists(addresses, ue => ue.V6PrefixLength > 64))
            throw reader.Failure("has an IPv6 prefix longer than 64 bits, which is not supported", IeType.UeIpAddress);
        bool adds = addresses != UeAddresses && earlier.Length > 0 && Array.Exists(addresses, ue => ue.ChooseV4 || ue.ChooseV6);

        return this with
        {
            Tunnel = tunnel,
            NetworkInstance = reader.Value(IeType.NetworkInstance, NetworkInstance, ie => DomainName.Read(ie.Value.Span)),
            UeAddresses = adds ? [.. Remaining(earlier, addresses), .. addresses] : addresses,
            FramedRoutes =
                reader.Has(IeType.FramedRoute) || reader.Has(IeType.FramedIpv6Route) ? ReadRoutes(reader) : FramedRoutes,
            Qfis = reader.List(IeType.Qfi, Qfis, ie => (byte)(ie.AsByte() & 0x3F)),
            InterfaceType = Rules.InterfaceType.Read(reader, InterfaceType),
        };
    }

    /// <summary>What is left of the earlier addresses, less the kinds that are given or asked for again.</summary>
    private static IEnumerable<UeIpAddress> Remaining(UeIpAddress[] earlier, UeIpAddress[] given)
    {
        foreach (UeIpAddress old in earlier)
        {
            bool keepsV4 = !Array.Exists(given, ue => ue.ChooseV4 || ue.Address.V4 is not null);
            bool keepsV6 = !Array.Exists(given, ue => (ue.ChooseV6 || ue.Address.V6 is not null) && AsksForSameLength(ue, old));
            var kept = new DualAddress(keepsV4 ? old.Address.V4 : null, keepsV6 ? old.Address.V6 : null);
            if (!kept.IsEmpty)
                yield return old with { Address = kept, ChooseV4 = old.ChooseV4 && keepsV4, ChooseV6 = old.ChooseV6 && keepsV6 };
        }
    }

    private IPNetwork[] ReadRoutes(RuleReader reader) =>
    [
        .. reader.List(IeType.FramedRoute, RoutesOf(AddressFamily.InterNetwork), ie => ReadRoute(ie, reader)),
        .. reader.List(IeType.FramedIpv6Route, RoutesOf(AddressFamily.InterNetworkV6), ie => ReadRoute(ie, reader)),
    ];

    private IPNetwork[] RoutesOf(AddressFamily family) =>
        Array.FindAll(FramedRoutes, route => route.BaseAddress.AddressFamily == family);

    private static int ClassLength(uint address) => (address >> 30) switch
    {
        0 or 1 => 8,
        2 => 16,
        _ => 24,
    };

    /// <summary>
    /// RFC 2865 clause 5.22: a prefix, then a gateway and metrics, which are ignored. With no length, the address class decides.
    /// </summary>
    private static IPNetwork ReadRoute(Ie ie, RuleReader reader)
    {
        string[] parts = ie.AsText().Trim('\0', ' ').Split(' ')[0].Split('/', 2);
        if (IPAddress.TryParse(parts[0], out IPAddress? address))
        {
            var value = NetAddress.From(address);
            int length = value.IsV4 ? ClassLength(value.V4) : 64;
            if ((parts.Length == 1 || int.TryParse(parts[1], NumberStyles.None, CultureInfo.InvariantCulture, out length))
                && length > 0 && length <= (value.IsV4 ? 32 : 128))
            {
                if (!value.IsV4 && length > 64)
                    throw reader.Failure("has a framed IPv6 route longer than 64 bits, which is not supported", ie.Type);
                return new IPNetwork(value.Prefix(length).ToIPAddress(), length);
            }
        }

        throw reader.Failure($"has a {ie.Type} that does not begin with a prefix", ie.Type);
    }
}
