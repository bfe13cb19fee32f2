using System.Net;
using UpfCups.UserPlane.Packing;
using UpfCups.UserPlane.Rules;
using UpfCups.UserPlane.Tables;

namespace UpfCups.UserPlane.Compiling;

/// <summary>A FAR's tunnel, whose TEID and far end may be <see cref="Parameters"/>. A slot is -1 for a fixed value.</summary>
internal readonly record struct TunnelTemplate(Tunnel Tunnel, int TeidSlot, int AddressSlot, bool IsToCpFunction)
{
    /// <param name="parameters">The session's parameters. With null, the TEID and address stay fixed.</param>
    public static TunnelTemplate Of(in Tunnel tunnel, Far far, Parameters? parameters)
    {
        IPAddress peer = tunnel.Source.IsV4 ? far.OuterHeader!.Address.V4! : far.OuterHeader!.Address.V6!;
        int teidSlot = parameters?.FindTeid(ParameterKind.RemoteTeid, tunnel.Teid) ?? -1;
        int addressSlot = parameters?.Find(ParameterKind.PeerAddress, peer.GetAddressBytes()) ?? -1;
        return new TunnelTemplate(tunnel, teidSlot, addressSlot, far.Destination == PfcpInterface.CpFunction);
    }

    /// <summary>The tunnels of all FARs, whether or not they forward now.</summary>
    public static TunnelTemplate[] All(RuleSet rules, Parameters? parameters, LocalAddresses local)
    {
        List<TunnelTemplate> all = [];
        foreach (Far far in rules.Fars)
        {
            if (far.OuterHeader is not null && local.TunnelOf(far, rules) is { } tunnel)
                all.Add(Of(tunnel, far, parameters));
        }

        return [.. all];
    }

    public Tunnel For(Parameters parameters, LocalAddresses local) => Tunnel with
    {
        Teid = TeidSlot < 0 ? Tunnel.Teid : parameters.Number(TeidSlot),
        Destination = AddressSlot < 0 ? Tunnel.Destination : local.Roles.LocalOf(parameters.Address(AddressSlot)),
    };
}
