using System.Runtime.CompilerServices;

namespace UpfCups.UserPlane.Tables;

/// <summary>Carries Explicit Congestion Notification across a tunnel (RFC 6040, in its normal mode).</summary>
internal static class Ecn
{
    public const byte Mask = 3;

    private const int NotEct = 0, Ect1 = 1, Ect0 = 2, Ce = 3;

    /// <summary>The outer Traffic Class: the DSCP of one octet, and the ECN field of the user's packet.</summary>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public static byte Encapsulate(byte dscp, byte inner) => (byte)((dscp & TrafficClass.DscpMask) | (inner & Mask));

    /// <summary>Gives the user's packet the outer header's mark (figure 4). False if it must be dropped instead.</summary>
    public static bool TryDecapsulate(byte outer, Span<byte> packet, ref IpHeader ip)
    {
        (int tunnel, int user) = (outer & Mask, ip.TrafficClass & Mask);
        if (user == NotEct)
            return tunnel != Ce;
        if (tunnel == Ce || (tunnel == Ect1 && user == Ect0))
        {
            IpHeader.Mark(packet, outer, Mask);
            ip.TrafficClass = Encapsulate(ip.TrafficClass, outer);
        }

        return true;
    }
}
