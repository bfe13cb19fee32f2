using System.Net;
using System.Runtime.CompilerServices;
using System.Runtime.Intrinsics;
using UpfCups.Charging;
using UpfCups.Charging.Policy;
using UpfCups.Charging.Sessions;
using UpfCups.Hosting.Captures;

namespace UpfCups.Hosting.Charging;

/// <summary>Attaches a policy's subscribers, and finds the session of an address. The longest prefix decides.</summary>
internal sealed class SubscriberDirectory
{
    private readonly CpFunction cp;
    private readonly EndpointMap<ChargingSession> sessions = new();
    private readonly (NetAddress First, Vector128<byte> Mask, Subscriber Subscriber)[] prefixes;

    /// <summary>Attaches those with an address of their own.</summary>
    public SubscriberDirectory(ChargingPolicy policy, CpFunction cp, long now)
    {
        this.cp = cp;
        List<(NetAddress First, int Length, Subscriber Subscriber)> patterns = [];
        foreach (Subscriber subscriber in policy.Subscribers)
        {
            if (subscriber.Prefix is { } prefix)
                patterns.Add((NetAddress.From(prefix.BaseAddress), prefix.PrefixLength, subscriber));
            else
                Attach(subscriber, subscriber.Address, now);
        }

        prefixes = [.. patterns.OrderByDescending(pattern => pattern.Length)
            .Select(pattern => (pattern.First, pattern.First.Mask(pattern.Length), pattern.Subscriber))];
    }

    /// <summary>A subscriber in a prefix is attached when it is first looked for.</summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public ChargingSession? Find(in NetAddress address, long now)
    {
        NetAddress key = SubscriberAddress.Of(address);
        if (sessions[key] is { } session)
            return session;
        foreach ((NetAddress first, Vector128<byte> mask, Subscriber subscriber) in prefixes)
        {
            if ((key.Bits & mask) == first.Bits && key.IsV4 == first.IsV4 && IsHost(key))
                return Attach(subscriber, DualAddress.Of(key.ToIPAddress()), now);
        }

        return null;
    }

    /// <summary>Not unspecified, link-local in IPv6, or a group.</summary>
    private static bool IsHost(in NetAddress address) =>
        address.IsV4 ? address.V4 >> 24 is > 0 and < 224 : address.High >> 48 is > 0 and < 0xFE80;

    private ChargingSession Attach(Subscriber subscriber, DualAddress ue, long now)
    {
        ChargingSession session = cp.Attach(subscriber, ue, now);
        foreach (IPAddress address in ue.Usable)
            sessions[NetAddress.From(address)] = session;
        return session;
    }
}
