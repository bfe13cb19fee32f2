using System.Net;

namespace UpfCups.Hosting.Captures;

/// <summary>Where a capture does not say which end of a flow is the UE, it is likely the one with a private address.</summary>
internal static class PrivateAddresses
{
    /// <summary>RFC 1918, RFC 6598 and RFC 4193.</summary>
    public static readonly IPNetwork[] Prefixes =
        [.. "10.0.0.0/8 172.16.0.0/12 192.168.0.0/16 100.64.0.0/10 fc00::/7".Split(' ').Select(text => IPNetwork.Parse(text))];

    private static readonly (NetAddress First, int Length)[] Ranges =
        [.. Prefixes.Select(prefix => (NetAddress.From(prefix.BaseAddress), prefix.PrefixLength))];

    public static bool Has(in NetAddress address)
    {
        foreach ((NetAddress first, int length) in Ranges)
        {
            if (address.IsIn(first, length))
                return true;
        }

        return false;
    }
}
