using UpfCups.UserPlane.Compiling;
using UpfCups.UserPlane.Detection;
using UpfCups.UserPlane.Packing;
using UpfCups.UserPlane.Provisioning;
using UpfCups.UserPlane.Rules;
using UpfCups.UserPlane.Sessions;
using UpfCups.UserPlane.Workers;

namespace UpfCups.UserPlane.Control;

/// <summary>
/// Chooses SEIDs, F-TEIDs and UE addresses, and checks those that the CP function chose (clauses 5.5 and 5.21). A Traffic
/// Endpoint is treated as one more PDR.
/// </summary>
internal sealed class EndpointAllocator(NodeContext node, WorkerPool workers, UeAddressPools pools)
{
    private readonly EngineOptions options = node.Options;
    private readonly UeAddressChooser addresses = new(pools, node.Networks);

    // Starts far from the small identifiers that recorded UP functions give out.
    private ulong counter = 0x7F000000;
    private uint turn;

    public ulong ChooseSeid(Choices? choices)
    {
        ulong seid = choices?.Seid ?? 0;
        while (seid == 0 || workers.Sessions.Find(seid) is not null)
            seid = NextIdentifier();
        return seid;
    }

    /// <summary>Fills in every endpoint that the request left to us, and gives the IEs that tell the CP function.</summary>
    /// <param name="worker">The session's worker, or the one chosen for a new session.</param>
    public List<Ie> Assign(RuleChange change, Session? session, Choices? choices, out int worker)
    {
        Pdr[] given = change.After.PdrsAndEndpoints, earlier = change.Before.PdrsAndEndpoints;
        Pdr[] pdrs = [.. given];
        for (int i = 0; i < pdrs.Length; i++)
        {
            if (Array.Exists(pdrs[i].Pdi.UeAddresses, UeAddressChooser.AwaitsChoice))
                pdrs[i] = addresses.Choose(pdrs[i], [.. pdrs, .. earlier], TrafficEndpoint.Expand(change.After), choices);
        }

        worker = session?.Worker ?? WorkerFor(SteeringNumber(pdrs));
        List<Ie> told = [];
        for (int i = 0; i < pdrs.Length; i++)
        {
            Pdr pdr = pdrs[i];
            if (!change.Touches(pdr.RuleId))
                continue;
            FTeid? tunnel = pdr.Pdi.Tunnel is { Choose: { } choice, Address.IsEmpty: true }
                ? (choices?.Tunnels.GetValueOrDefault(pdr.Id) ?? Shared(pdr, choice, pdrs, given, earlier)
                    ?? NewTunnel(pdr, choice, [.. pdrs, .. earlier], worker)) with
                { Choose = choice }
                : null;
            pdrs[i] = tunnel is null ? pdr : pdr with { Pdi = pdr.Pdi with { Tunnel = tunnel } };
            if (!ReferenceEquals(pdrs[i], given[i]))
                told.Add(Tell(pdr, change, tunnel, ReferenceEquals(pdr, given[i]) ? [] : pdr.Pdi.UeAddresses));
            if (pdrs[i].Pdi.Tunnel?.Address is { } address && !node.Local.IsOwn(address.V4)
                && !node.Local.IsOwn(address.V6))
            {
                change.Warnings.Add($"an F-TEID names {address}, where this UP function does not serve GTP-U");
            }

            if (pdr.Pdi is { Source: PfcpInterface.Core, Tunnel: null } && options.Networks.Count > 0 && !options.AdoptsEndpoints)
                CheckPools(pdr, change);
        }

        change.After = TrafficEndpoint.Expand(told.Count == 0 ? change.After : With(change.After, pdrs));
        return told;
    }

    /// <summary>
    /// The number by which a port steers a session's packets, modulo the number of workers. The UE address is preferred to the
    /// TEID, as a TEID can often be chosen to suit the address.
    /// </summary>
    public static uint? SteeringNumber(Pdr[] pdrs)
    {
        uint? number = null;
        foreach (Pdr pdr in pdrs)
        {
            if (pdr.Pdi is { Tunnel: null, UeAddresses: [{ Address.FirstUsable: { } ue }, ..] })
                number = NetAddress.From(ue) is var address && address.IsV4 ? address.V4 : (uint)address.High;
            else if (pdr.Pdi.Tunnel is { Address.IsEmpty: false } tunnel)
                number ??= tunnel.Teid;
        }

        return number;
    }

    /// <summary>The slot of the parameter that a steering number comes from, or -1.</summary>
    public static int SteeringSlot(uint? number, Parameters parameters) => Enumerable.Range(0, parameters.Count)
        .Where(slot => parameters.KindOf(slot) is ParameterKind.UePrefix or ParameterKind.LocalTeid)
        .Where(slot => parameters.Number(slot) == number)
        .OrderBy(slot => parameters.KindOf(slot) == ParameterKind.LocalTeid).FirstOrDefault(-1);

    /// <param name="steeringNumber">With null, sessions go to each worker in turn.</param>
    public int WorkerFor(uint? steeringNumber) => (int)((steeringNumber ?? turn++) % workers.All.Length);

    /// <summary>A TEID that is free at all of our addresses, and that a port steers to the worker.</summary>
    public uint ChooseTeid(int worker)
    {
        while (true)
        {
            uint teid = (uint)NextIdentifier();
            bool isFree = teid != 0 && teid % workers.All.Length == worker;
            foreach (int address in node.Local.Numbers)
                isFree = isFree && workers.Lookup.Owner(SessionKey.Tunnel(teid, address)) == 0;
            if (isFree)
                return teid;
        }
    }

    /// <param name="chosen">In the order of <see cref="RuleSet.PdrsAndEndpoints"/>.</param>
    private static RuleSet With(RuleSet rules, Pdr[] chosen) => rules with
    {
        Pdrs = rules.Endpoints.Length == 0 ? chosen : chosen[..rules.Pdrs.Length],
        Endpoints = rules.Endpoints.Length == 0
            ? rules.Endpoints
            : [.. rules.Endpoints.Select((endpoint, i) => endpoint with { Fields = chosen[rules.Pdrs.Length + i].Pdi })],
    };

    private static Ie Tell(Pdr pdr, RuleChange change, FTeid? tunnel, UeIpAddress[] addresses)
    {
        bool isEndpoint = pdr.RuleId.Type == RuleType.TrafficEndpoint;
        bool isNew = change.Created.Contains(pdr.RuleId);
        return Ie.Group(isEndpoint ? IeType.CreatedTrafficEndpoint : isNew ? IeType.CreatedPdr : IeType.UpdatedPdr,
        [
            isEndpoint ? Ie.Number(IeType.TrafficEndpointId, pdr.RuleId.Id, 1) : Ie.Number(IeType.PdrId, pdr.Id, 2),
            tunnel is null ? default : new FTeid(tunnel.Teid, tunnel.Address).ToIe(),
            .. Array.ConvertAll(addresses, ue => new UeIpAddress(ue.Address, false, ue.V6PrefixLength).ToIe()),
        ]);
    }

    /// <summary>
    /// The tunnel that a CHOOSE ID refers to. The ID holds for one request (clause 5.5.3), but Open5GS repeats it later for a new
    /// QoS flow, and means the session's tunnel on that side. A restored tunnel was named outright, and so has no CHOOSE ID.
    /// </summary>
    /// <param name="pdrs">The PDRs with the endpoints chosen so far.</param>
    /// <param name="given">The PDRs as the request left them.</param>
    private FTeid? Shared(Pdr pdr, FTeidChoice choice, Pdr[] pdrs, Pdr[] given, Pdr[] earlier)
    {
        if (choice.Id is null)
            return null;
        for (int i = 0; i < pdrs.Length; i++)
        {
            if (given[i].Pdi.Tunnel is { Address.IsEmpty: true } asked && asked.Choose?.Id == choice.Id
                && pdrs[i].Pdi.Tunnel is { Address.IsEmpty: false } chosen)
            {
                return chosen;
            }
        }

        if (options.Strict)
            return null;
        Pdi[] beside =
            [.. earlier.Select(other => other.Pdi).Where(other => other.Tunnel is not null && IsSameSide(other, pdr.Pdi))];
        return (Array.Find(beside, other => other.Tunnel!.Choose?.Id == choice.Id)
            ?? Array.Find(beside, other => other.Tunnel!.Choose is null && IsAnotherFlow(other, pdr.Pdi)))?.Tunnel;

        static bool IsSameSide(Pdi a, Pdi b) => a.Source == b.Source
            && (a.InterfaceType ?? b.InterfaceType) == (b.InterfaceType ?? a.InterfaceType)
            && (a.NetworkInstance ?? b.NetworkInstance) == (b.NetworkInstance ?? a.NetworkInstance);

        // The QoS flows of a session share their N3 tunnel.
        static bool IsAnotherFlow(Pdi old, Pdi added) =>
            added is { Source: PfcpInterface.Access, InterfaceType: not null, Qfis: [_, ..] }
            && old.InterfaceType == added.InterfaceType && old.Qfis.Length > 0 && !old.Qfis.Intersect(added.Qfis).Any();
    }

    /// <summary>An F-TEID gets both address families only in strict mode: some base stations cannot take two.</summary>
    private FTeid NewTunnel(Pdr pdr, FTeidChoice choice, Pdr[] known, int worker)
    {
        bool either = !choice.V4 && !choice.V6;
        PfcpInterface side = (pdr.RuleId.Type != RuleType.TrafficEndpoint ? pdr
            : Array.Find(known, other => other.Pdi.EndpointIds.Contains((byte)pdr.RuleId.Id)) ?? pdr).Pdi.Source;
        (AddressRole? v4, AddressRole? v6) =
            node.Local.Roles.Choose(side, pdr.Pdi.NetworkInstance, choice.V4 || either, choice.V6 || either);
        var address = new DualAddress(v4?.Told, v4 is null || (choice.V6 && options.Strict) ? v6?.Told : null);
        if (address.IsEmpty)
        {
            throw PfcpException.RuleFailure(pdr.RuleId,
                "asks for an F-TEID in an address family that this UP function does not have",
                IeType.FTeid);
        }

        uint teid;
        do
            teid = ChooseTeid(worker);
        while (Array.Exists(known, other => other.Pdi.Tunnel?.Teid == teid));
        return new FTeid(teid, address);
    }

    /// <summary>A port takes downlink only for its pools, and for the routes that are announced to it.</summary>
    private void CheckPools(Pdr pdr, RuleChange change)
    {
        byte network = node.Networks.Of(pdr, change.After);
        SessionKey[] unreached = [.. DataNetworks.Prefixes(pdr.Pdi, network).Where(key => !node.Networks.IsPooled(key))];
        if (unreached.Length > 0 && (!options.AnnouncesRoutes || unreached.Except(UeRoutes.Of(pdr.Pdi, network)).Any()))
            change.Warnings.Add("a UE address or framed route lies outside its network's ue-pool, so no downlink reaches it");
    }

    private ulong NextIdentifier() => options.Identifiers?.Invoke() ?? ++counter;
}
