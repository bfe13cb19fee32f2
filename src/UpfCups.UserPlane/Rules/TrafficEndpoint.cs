namespace UpfCups.UserPlane.Rules;

/// <summary>Match fields that several PDRs share by its ID (clause 5.2.1A.2).</summary>
/// <param name="Fields">The match fields. Their Source Interface is unused: each PDR has its own.</param>
internal sealed record TrafficEndpoint(uint Id, Pdi Fields) : IRule<TrafficEndpoint>
{
    /// <summary>The ID of <see cref="AsPdr"/> is the endpoint's plus this, which no PDR ID reaches.</summary>
    public const uint PdrIdBase = 1 << 16;

    static TrafficEndpoint IRule<TrafficEndpoint>.Create(uint id, RuleReader reader) =>
        new(id, new Pdi(PfcpInterface.Access).ReadEndpoint(reader, []));

    TrafficEndpoint IRule<TrafficEndpoint>.Update(RuleReader reader) =>
        this with { Fields = Fields.ReadEndpoint(reader, Fields.UeAddresses) };

    /// <summary>The PDRs as the CP function gave them: each once, and without the fields of its endpoints.</summary>
    public static Pdr[] Collapse(RuleSet rules) => rules.Endpoints.Length == 0
        ? rules.Pdrs
        : [.. rules.Pdrs.DistinctBy(pdr => pdr.Id).Select(pdr => pdr with { Pdi = pdr.GivenPdi ?? pdr.Pdi, GivenPdi = null })];

    /// <summary>Copies the endpoints into their PDRs. A PDR with several endpoints appears once for each.</summary>
    public static RuleSet Expand(RuleSet rules) => rules.Endpoints.Length == 0 ? rules : rules with
    {
        Pdrs =
        [
            .. rules.Pdrs.SelectMany(pdr => pdr.Pdi.EndpointIds
                .Select(id => pdr with { Pdi = rules.Endpoint(id)!.Into(pdr.Pdi), GivenPdi = pdr.Pdi }).DefaultIfEmpty(pdr)),
        ],
    };

    /// <summary>The endpoint as a PDR, to choose and reserve its F-TEID and UE addresses even while no PDR names it.</summary>
    public Pdr AsPdr(Pdr[] pdrs) =>
        new(PdrIdBase + Id, Fields with { Source = Fields.Tunnel is null ? PfcpInterface.Core : PfcpInterface.Access })
        {
            PoolIdentities = Array.Find(pdrs,
                pdr => pdr.PoolIdentities.Length > 0 && pdr.Pdi.EndpointIds.Contains((byte)Id))?.PoolIdentities ?? [],
        };

    private Pdi Into(Pdi pdi) => pdi with
    {
        Tunnel = Fields.Tunnel ?? pdi.Tunnel,
        NetworkInstance = Fields.NetworkInstance ?? pdi.NetworkInstance,
        UeAddresses = [.. Fields.UeAddresses, .. pdi.UeAddresses],
        FramedRoutes = [.. Fields.FramedRoutes, .. pdi.FramedRoutes],
        Qfis = Fields.Qfis.Length > 0 ? Fields.Qfis : pdi.Qfis,
        InterfaceType = Fields.InterfaceType ?? pdi.InterfaceType,
    };
}
