using System.Runtime.CompilerServices;
using UpfCups.UserPlane.Detection;

namespace UpfCups.UserPlane.Pipeline;

/// <summary>Finds where a packet would go, before it is counted.</summary>
internal sealed class Router(IRoutes? routes, SessionLookup lookup, bool hairpins)
{
    /// <summary>The hop of a packet from one UE to another, which goes through the pipeline again as downlink.</summary>
    public const int Hairpin = int.MaxValue;

    /// <summary>A hop, or a refusal from <see cref="IRoutes"/>.</summary>
    /// <param name="released">From a buffer. It leaves for the core side even if it is for a UE, as timers must not nest.</param>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public int Route(in Forwarding forwarding, in Tunnel tunnel, in UserPacket user, bool released = false)
    {
        ref readonly IpHeader ip = ref user.Ip;
        if (forwarding.Encapsulation != Encapsulation.None)
            return Route(tunnel, ip.Length + forwarding.Overhead(tunnel, user.Container));
        if (hairpins && !released && user.Space == KeySpace.Teid
            && lookup.Has(KeySpace.Of(forwarding.Network, ip.IsV6), ip.NetworkBits(ip.Destination)))
        {
            return Hairpin;
        }

        return routes?.Resolve(ip.Destination, ip.Length, Egress.Plain(forwarding.Network, ip.MayFragment)) ?? 0;
    }

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public int Route(in Tunnel tunnel, int length) =>
        length > ushort.MaxValue ? IRoutes.NoRoute : routes?.Resolve(tunnel.Destination, length, Egress.Tunnel) ?? 0;
}
