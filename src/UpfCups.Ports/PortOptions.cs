using System.Net;
using UpfCups.Packets;

namespace UpfCups.Ports;

/// <summary>The core side of one or more Network Instances. The pools of different networks may overlap.</summary>
/// <param name="Device">The core interface, or the TUN device to create.</param>
/// <param name="Table">The kernel routing table that serves it, if not the main one.</param>
public sealed record DataNetwork(string Device, IReadOnlyList<UePool> UePools, uint? Table = null);

/// <param name="Access">The interface on which GTP-U arrives. The TUN port needs none.</param>
/// <param name="Networks">In the order of <see cref="Packet.Network"/> and <see cref="Egress.Network"/>.</param>
public sealed record PortOptions(string Access, IReadOnlyList<IPAddress> GtpuAddresses, IReadOnlyList<DataNetwork> Networks)
{
    /// <summary>Of the path to the base stations. A TUN device gets this less the tunnel's headers.</summary>
    public int Mtu { get; init; } = 1500;
}
