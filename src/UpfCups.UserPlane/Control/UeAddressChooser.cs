using System.Net;
using UpfCups.UserPlane.Compiling;
using UpfCups.UserPlane.Rules;

namespace UpfCups.UserPlane.Control;

/// <summary>
/// Answers a PDR's request for UE addresses (clause 5.21.3). All of a session's PDRs that ask get the same one.
/// </summary>
internal sealed class UeAddressChooser(UeAddressPools pools, DataNetworks networks)
{
    public static bool AwaitsChoice(UeIpAddress ue) =>
        (ue.ChooseV4 && ue.Address.V4 is null) || (ue.ChooseV6 && ue.Address.V6 is null);

    /// <param name="known">The session's PDRs, with what has been chosen for them so far.</param>
    public Pdr Choose(Pdr pdr, Pdr[] known, RuleSet rules, Choices? choices)
    {
        UeIpAddress[] recorded = choices?.UeAddresses.GetValueOrDefault(pdr.Id) ?? choices?.UeAddresses.Values.FirstOrDefault()
            ?? [];
        string[] identities = known.Prepend(pdr).Select(each => each.PoolIdentities).FirstOrDefault(named => named.Length > 0)
            ?? [];
        byte network = networks.Of(pdr, rules);
        return pdr with { Pdi = pdr.Pdi with { UeAddresses = Array.ConvertAll(pdr.Pdi.UeAddresses, Answer) } };

        UeIpAddress Answer(UeIpAddress ue)
        {
            UeIpAddress[] chosen =
                [.. known.SelectMany(other => other.Pdi.UeAddresses).Where(other => other.ChooseV4 || other.ChooseV6)];
            if (ue is { ChooseV4: true, Address.V4: null })
            {
                IPAddress v4 = recorded.Select(other => other.Address.V4).FirstOrDefault(address => address is not null)
                    ?? Held(chosen, isV6: false)?.Address.V4 ?? FromPool(isV6: false, 32).Address;
                ue = ue with { Address = ue.Address with { V4 = v4 } };
            }

            if (ue is not { ChooseV6: true, Address.V6: null })
                return ue;
            UeIpAddress? same = Array.FindAll(recorded, other => other.Address.V6 is not null) is [_, ..] prefixes
                ? prefixes.OrderByDescending(other => other.V6PrefixLength == ue.V6PrefixLength != ue.ChoosePrefixLength).First()
                : Held(Array.FindAll(chosen, other => Pdi.AsksForSameLength(ue, other)), isV6: true);
            (IPAddress v6, byte length) = same is { } held
                ? (held.Address.V6!, held.V6PrefixLength)
                : FromPool(isV6: true, ue.ChoosePrefixLength ? null : ue.V6PrefixLength);
            return ue with { Address = ue.Address with { V6 = v6 }, V6PrefixLength = length };
        }

        // The address already chosen, if any. A PDR that names a different pool asks for a further address.
        UeIpAddress? Held(UeIpAddress[] chosen, bool isV6) => chosen.Cast<UeIpAddress?>().FirstOrDefault(other =>
            (isV6 ? other!.Value.Address.V6 : other!.Value.Address.V4) is { } address
            && (pdr.PoolIdentities.Length == 0 || !pools.IsOutside(network, address, Identity(isV6)!)));

        string? Identity(bool isV6) => identities.Length == 0 ? null : identities[isV6 ? ^1 : 0];

        (IPAddress Address, byte Length) FromPool(bool isV6, byte? length)
        {
            string family = isV6 ? "IPv6" : "IPv4";
            return pools.Choose(network, isV6, length, Identity(isV6), known) ?? throw (pools.Has(network, isV6, Identity(isV6))
                ? new PfcpException(Cause.AllDynamicAddressesOccupied, "the UE pools have no address left")
                : Identity(isV6) is { } unknown
                ? PfcpException.RuleFailure(pdr.RuleId,
                    $"asks for the pool '{unknown}', and its network has no such {family} pool",
                    IeType.UeIpAddressPoolIdentity)
                : PfcpException.RuleFailure(pdr.RuleId, $"asks for a UE address, and its network has no {family} pool",
                    IeType.UeIpAddress));
        }
    }
}
