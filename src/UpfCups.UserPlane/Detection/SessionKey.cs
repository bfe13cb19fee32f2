using System.Net;

namespace UpfCups.UserPlane.Detection;

internal enum KeyKind : byte
{
    Teid,
    V4,
    V6,
}

/// <summary>What finds a session: a local TEID, or a UE's address or prefix in the top bits of a number.</summary>
internal readonly record struct SessionKey(ulong Bits, KeyKind Kind, byte PrefixLength)
{
    public static SessionKey Tunnel(uint teid) => new((ulong)teid << 32, KeyKind.Teid, 32);

    public static SessionKey Prefix(IPAddress address, int v6PrefixLength)
    {
        var value = NetAddress.From(address);
        int length = Math.Min(v6PrefixLength, 64);
        return value.IsV4
            ? new SessionKey((ulong)value.V4 << 32, KeyKind.V4, 32)
            : new SessionKey(value.High & Mask(length), KeyKind.V6, (byte)length);
    }

    public static ulong Mask(int prefixLength) => ulong.MaxValue << (64 - prefixLength);

    public bool Covers(ulong bits, bool isV6) => (bits & Mask(PrefixLength)) == Bits && isV6 == (Kind == KeyKind.V6);
}
