using System.Net;
using UpfCups.UserPlane.Rules;

namespace UpfCups.UserPlane;

/// <summary>An engine's settings. Durations are in <see cref="Nanos"/>.</summary>
/// <param name="GtpuAddresses">Where G-PDUs arrive. The first of each family goes into the F-TEIDs that the engine chooses.</param>
public sealed record EngineOptions(NodeId NodeId, IReadOnlyList<IPAddress> GtpuAddresses)
{
    /// <summary>Take the address of every F-TEID as one of the engine's own, as replay must.</summary>
    public bool AdoptsTunnelAddresses { get; init; }

    /// <summary>Gives candidates for SEIDs and TEIDs. Without it they count up, so that runs repeat.</summary>
    public Func<ulong>? Identifiers { get; init; }

    public long T1 { get; init; } = 3 * Nanos.Second;

    public int N1 { get; init; } = 3;

    /// <summary>Silence that counts as a stop of traffic, for a URR with no Inactivity Detection Time.</summary>
    public long StopOfTrafficTime { get; init; } = 60 * Nanos.Second;

    /// <summary>Usage reports beyond this many octets follow in further messages.</summary>
    public int MaxMessageSize { get; init; } = 8000;

    public int MaxBufferedPacketsPerSession { get; init; } = 1024;

    public long MaxBufferedOctets { get; init; } = 256 << 20;

    public PredefinedRules Predefined { get; init; } = PredefinedRules.None;
}
