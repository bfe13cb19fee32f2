using System.Net;
using UpfCups.UserPlane.Packing;
using UpfCups.UserPlane.Rules;
using UpfCups.UserPlane.Tables;

namespace UpfCups.UserPlane.Compiling;

/// <summary>A FAR's tunnel, whose TEID and far end may be <see cref="Parameters"/>. A slot of -1 keeps the value here.</summary>
internal readonly record struct TunnelTemplate(Tunnel Tunnel, int TeidSlot, int AddressSlot, bool IsToCpFunction)
{
    /// <param name="parameters">Those of the session that has this FAR. Null leaves the tunnel as it is.</param>
    public static TunnelTemplate Of(in Tunnel tunnel, Far far, Parameters? parameters)
    {
        IPAddress peer = tunnel.Source.IsV4 ? far.OuterHeader!.Address.V4! : far.OuterHeader!.Address.V6!;
        int teidSlot = parameters?.FindTeid(ParameterKind.RemoteTeid, tunnel.Teid) ?? -1;
        int addressSlot = parameters?.Find(ParameterKind.PeerAddress, peer.GetAddressBytes()) ?? -1;
        return new TunnelTemplate(tunnel, teidSlot, addressSlot, far.Destination == PfcpInterface.CpFunction);
    }

    /// <summary>Those of all FARs that have one, whether or not they forward now.</summary>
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
