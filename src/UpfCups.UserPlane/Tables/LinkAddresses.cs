using System.Net;

namespace UpfCups.UserPlane.Tables;

/// <summary>The addresses of one end of the link between two charging points, as packets hold them.</summary>
internal readonly struct LinkAddresses(DualAddress given)
{
    /// <summary>Stands for a missing address. No packet may have it (RFC 4291 clause 2.7).</summary>
    private static readonly IPAddress Reserved = IPAddress.Parse("ff00::");

    public readonly NetAddress V4 = NetAddress.From(given.V4 ?? Reserved);
    public readonly NetAddress V6 = NetAddress.From(given.V6 ?? Reserved);
}
