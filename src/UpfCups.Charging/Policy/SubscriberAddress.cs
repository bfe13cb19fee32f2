using System.Net;

namespace UpfCups.Charging.Policy;

public static class SubscriberAddress
{
    /// <summary>What one subscriber has: all of an IPv4 address, or an IPv6 /64.</summary>
    public static NetAddress Of(in NetAddress address) => address.IsV4 ? address : address.Prefix(64);

    /// <summary>How many subscribers a prefix stands for.</summary>
    public static UInt128 CountIn(IPNetwork prefix) =>
        UInt128.One << ((NetAddress.From(prefix.BaseAddress).IsV4 ? 32 : 64) - prefix.PrefixLength);

    public static NetAddress In(IPNetwork prefix, uint index)
    {
        var first = NetAddress.From(prefix.BaseAddress);
        if (first.IsV4)
            return NetAddress.FromV4(first.V4 + index);
        Span<byte> octets = stackalloc byte[16];
        System.Buffers.Binary.BinaryPrimitives.WriteUInt64BigEndian(octets, first.High + index);
        return NetAddress.FromV6(octets);
    }
}
