using System.Net;

namespace UpfCups.UserPlane.Detection;

/// <summary>Which table a key is looked up in: TEIDs, or one address family of one data network.</summary>
internal readonly record struct KeySpace(ushort Index)
{
    /// <summary>In place of a data network's index: UEs as the sources of plain uplink.</summary>
    public const int Access = byte.MaxValue + 1;

    public static KeySpace Teid => default;

    public bool IsAccess => Index > 2 * Access;

    /// <summary>The data network. Meaningless for the spaces of TEIDs and of the access side.</summary>
    public byte Network => (byte)((Index - 1) / 2);

    public bool IsV6 => Index != 0 && Index % 2 == 0;

    /// <summary>The length of its usual key: a TEID, a /32, a /64.</summary>
    public int UsualLength => IsV6 ? 64 : 32;

    public static KeySpace Of(int network, bool isV6) => new((ushort)((2 * network) + (isV6 ? 2 : 1)));
}

/// <summary>What finds a session: a local tunnel, or a UE's address or prefix in the top bits of a number.</summary>
internal readonly record struct SessionKey(ulong Bits, KeySpace Space, byte PrefixLength)
{
    public ulong Last => Bits | ~Mask(PrefixLength);

    public bool IsWildcard => PrefixLength == 0;

    /// <param name="address">The number of the UP function's own address at which the tunnel ends.</param>
    public static SessionKey Tunnel(uint teid, int address) => new(((ulong)teid << 32) | (uint)address, KeySpace.Teid, 32);

    /// <summary>For the packets that no other key finds (clause 5.2.1).</summary>
    public static SessionKey Wildcard(KeySpace space) => new(0, space, 0);

    public static SessionKey Prefix(IPAddress address, int prefixLength, int network) =>
        Prefix(NetAddress.From(address), prefixLength, network);

    /// <summary>A length beyond the family's usual one is cut to it.</summary>
    public static SessionKey Prefix(in NetAddress address, int prefixLength, int network)
    {
        var space = KeySpace.Of(network, !address.IsV4);
        int length = Math.Clamp(prefixLength, 1, space.UsualLength);
        return new SessionKey((address.IsV4 ? (ulong)address.V4 << 32 : address.High) & Mask(length), space, (byte)length);
    }

    /// <summary>For the key of a UE's address or prefix.</summary>
    public IPNetwork ToPrefix() =>
        new((Space.IsV6 ? NetAddress.From(Bits, 0) : NetAddress.FromV4((uint)(Bits >> 32))).ToIPAddress(), PrefixLength);

    public static ulong Mask(int prefixLength) => ulong.MaxValue << (64 - prefixLength);

    public bool Covers(ulong bits, bool isV6) => (bits & Mask(PrefixLength)) == Bits && isV6 == Space.IsV6;
}
