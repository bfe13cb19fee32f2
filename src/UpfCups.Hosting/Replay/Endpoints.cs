using System.Net;
using System.Runtime.CompilerServices;
using UpfCups.Charging.Policy;
using UpfCups.Hosting.Captures;
using UpfCups.UserPlane.Rules;
using UpfCups.UserPlane.Sessions;

namespace UpfCups.Hosting.Replay;

/// <summary>A tunnel that a recorded UP function sends into.</summary>
/// <param name="IsDownlink">Its packets come from the core side.</param>
/// <param name="Ingress">The tunnel in which they come, or null if they come as plain IP.</param>
internal sealed record OutgoingTunnel(ReplayedUpFunction Sender, bool IsDownlink, FTeid? Ingress, byte Network)
{
    public NetAddress? IngressAddress { get; } = Ingress?.Address.Usable.Select(NetAddress.From).FirstOrDefault();
}

/// <summary>Every tunnel and UE address that the capture's sessions have had, to tell whose a packet is.</summary>
internal sealed class Endpoints
{
    private readonly EndpointMap<ReplayedUpFunction> incoming = new();
    private readonly EndpointMap<ReplayedUpFunction> tunnelAddresses = new();
    private readonly EndpointMap<OutgoingTunnel> outgoing = new();
    private readonly EndpointMap<ReplayedUpFunction> ueNetworks = new();
    private readonly EndpointMap<OutgoingTunnel> peers = new();

    public static bool IsFromCore(Pdr pdr) => pdr.Pdi.Source is PfcpInterface.Core or PfcpInterface.SgiLan;

    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public ReplayedUpFunction? Receiver(NetAddress destination, uint teid) => incoming[destination, teid];

    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public ReplayedUpFunction? OwnerOf(NetAddress tunnelAddress) => tunnelAddresses[tunnelAddress];

    /// <summary>
    /// Null also if it comes from a peer that is not the tunnel's sender. A sender's own source address may be unknown.
    /// </summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public OutgoingTunnel? Outgoing(NetAddress source, NetAddress destination, uint teid) =>
        Outgoing(destination, teid) is { } tunnel && (peers[source] is null || OwnerOf(source) == tunnel.Sender)
            ? tunnel
            : null;

    /// <summary>The UP function that last took plain downlink packets for this address.</summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public ReplayedUpFunction? AnchorOf(NetAddress ue) => ueNetworks[SubscriberAddress.Of(ue)];

    public void Add(ReplayedUpFunction function, Session session)
    {
        RuleSet rules = session.Rules;
        foreach (FTeid tunnel in rules.Pdrs.Select(pdr => pdr.Pdi.Tunnel).OfType<FTeid>())
        {
            foreach (NetAddress address in tunnel.Address.Usable.Select(NetAddress.From))
                tunnelAddresses[address] = incoming[address, tunnel.Teid] = function;
        }

        if (!Array.Exists(rules.Pdrs, pdr => IsFromCore(pdr) && pdr.Pdi.Tunnel is not null))
        {
            foreach (IPAddress address in rules.Pdrs.SelectMany(pdr => pdr.Pdi.UeAddresses).SelectMany(ue => ue.Address.Usable))
                ueNetworks[SubscriberAddress.Of(NetAddress.From(address))] = function;
        }

        foreach (Far far in rules.Fars.Where(far => far.OuterHeader is not null))
        {
            Pdr? feeder = rules.Pdrs.Where(pdr => IsFromCore(pdr) && pdr.FarId == far.Id).MaxBy(pdr => pdr.Precedence);
            var tunnel = new OutgoingTunnel(function, feeder is not null, feeder?.Pdi.Tunnel,
                feeder is null ? default : function.Engine.NetworkOf(feeder, session));
            foreach (NetAddress address in far.OuterHeader!.Address.Usable.Select(NetAddress.From))
            {
                peers[address] = tunnel;
                if (feeder is not null || Outgoing(address, far.OuterHeader.Teid) is not { IsDownlink: true })
                    outgoing[address, far.OuterHeader.Teid] = tunnel;
            }
        }
    }

    private OutgoingTunnel? Outgoing(NetAddress destination, uint teid) => outgoing[destination, teid];
}
