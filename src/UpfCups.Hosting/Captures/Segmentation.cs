using System.Runtime.CompilerServices;

namespace UpfCups.Hosting.Captures;

/// <summary>A packet may leave a UP function as fragments, or as the TCP segments that a NIC had merged it from.</summary>
internal static class Segmentation
{
    /// <summary>No link fragments a packet up to this size.</summary>
    private const int SmallestMtu = 1280;

    /// <summary>The default MSS of RFC 9293.</summary>
    private const int SmallestSegment = 536;

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public static bool MayBeCut(ReadOnlySpan<byte> packet, in IpHeader ip) =>
        packet.Length > SmallestMtu || (ip.Protocol == IpProtocol.Tcp && PayloadOf(packet, ip) > SmallestSegment);

    /// <summary>The transport payload's size. The fragments or segments of a packet add up to the same.</summary>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public static int PayloadOf(ReadOnlySpan<byte> packet, in IpHeader ip) =>
        Math.Max(0, ip.Length - ip.PayloadOffset - ip.TransportHeaderSize(packet));
}
