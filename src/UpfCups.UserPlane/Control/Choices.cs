using UpfCups.UserPlane.Rules;

namespace UpfCups.UserPlane.Control;

/// <summary>What another UP function chose in answer to a request. Replay has the engine choose the same.</summary>
public sealed record Choices(ulong? Seid, IReadOnlyDictionary<uint, FTeid> Tunnels,
    IReadOnlyDictionary<uint, UeIpAddress[]> UeAddresses)
{
    /// <summary>The recorded UP function accepted the request, so no other session held its TEIDs or addresses.</summary>
    internal bool WereAccepted { get; init; }

    /// <exception cref="PfcpException">The response is malformed.</exception>
    public static Choices Read(IeGroup response)
    {
        Dictionary<uint, FTeid> tunnels = [];
        Dictionary<uint, UeIpAddress[]> addresses = [];
        foreach (IeGroup pdr in response.Groups(IeType.CreatedPdr).Concat(response.Groups(IeType.UpdatedPdr))
            .Concat(response.Groups(IeType.CreatedTrafficEndpoint)))
        {
            uint id = pdr.Type == IeType.CreatedTrafficEndpoint
                ? TrafficEndpoint.PdrIdBase + pdr.Require(IeType.TrafficEndpointId).AsByte()
                : pdr.Require(IeType.PdrId).AsUInt16();
            if (pdr.Find(IeType.FTeid) is { } ie && FTeid.Read(ie) is { Choose: null, Address.IsEmpty: false } tunnel)
                tunnels[id] = tunnel;
            if (pdr.All(IeType.UeIpAddress) is { Count: > 0 } all)
                addresses[id] = [.. all.Select(UeIpAddress.Read)];
        }

        return new Choices(response.Find(IeType.FSeid) is { } fseid ? FSeid.Read(fseid).Seid : null, tunnels, addresses)
        {
            WereAccepted =
                response.Find(IeType.Cause) is { IsEmpty: false } cause && (Cause)cause.AsByte() < Cause.RequestRejected,
        };
    }
}
