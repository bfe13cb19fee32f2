using System.Net;

namespace UpfCups.Packets;

/// <summary>Addresses of UEs.</summary>
/// <param name="Gateway">This host's own address in the pool, if it has one.</param>
public sealed record UePool(IPNetwork Prefix, IPAddress? Gateway = null);
