using System.Runtime.InteropServices;
using UpfCups.UserPlane.Compiling;
using UpfCups.UserPlane.Detection;
using UpfCups.UserPlane.Rules;

namespace UpfCups.UserPlane.Control;

/// <summary>
/// Tells the host of the framed routes and delegated prefixes that no pool's route covers, as they come and go.
/// </summary>
internal sealed class UeRoutes(DataNetworks networks, IEngineOutput output)
{
    private readonly Dictionary<SessionKey, int> users = [];

    public static SessionKey[] Of(Pdi pdi, byte network) =>
        DataNetworks.Prefixes(pdi with { UeAddresses = [.. pdi.UeAddresses.Where(IsDelegated).Select(OnlyV6)] }, network);

    public void Update(RuleSet before, RuleSet after)
    {
        if (before.Pdrs == after.Pdrs && before.Fars == after.Fars)
            return;

        // Count the new rules first, so that a route which stays is not withdrawn in between.
        Count(after, 1);
        Count(before, -1);
    }

    private static bool IsDelegated(UeIpAddress ue) => ue.V6PrefixLength < 64;

    private static UeIpAddress OnlyV6(UeIpAddress ue) => ue with { Address = ue.Address with { V4 = null } };

    private void Count(RuleSet rules, int change)
    {
        foreach (Pdr pdr in rules.Pdrs)
        {
            if (pdr.Pdi is not { IsFromCore: true, Tunnel: null } pdi
                || (pdi.FramedRoutes.Length == 0 && !Array.Exists(pdi.UeAddresses, IsDelegated)))
            {
                continue;
            }

            foreach (SessionKey key in Of(pdi, networks.Of(pdr, rules)).Where(key => !networks.IsPooled(key)))
            {
                int count = CollectionsMarshal.GetValueRefOrAddDefault(users, key, out _) += change;
                if (count == 0)
                    users.Remove(key);
                if (count == Math.Max(0, change))
                    output.RouteChanged(key.Space.Network, key.ToPrefix(), isInUse: count > 0);
            }
        }
    }
}
