using System.Net;

namespace UpfCups.Ports.Xdp;

/// <param name="Access">The interface toward the base stations.</param>
/// <param name="Core">The interface toward the data network. It may be the same one.</param>
/// <param name="GtpuAddresses">This host's addresses that serve GTP-U.</param>
/// <param name="UePools">Packets to these networks are taken from the core interface.</param>
public sealed record XdpOptions(string Access, string Core, IReadOnlyList<IPAddress> GtpuAddresses,
    IReadOnlyList<IPNetwork> UePools);
