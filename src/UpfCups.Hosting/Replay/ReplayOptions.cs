using System.Net;
using UpfCups.UserPlane;

namespace UpfCups.Hosting.Replay;

public sealed record ReplayOptions
{
    /// <summary>Replay only the UP function that has this PFCP address.</summary>
    public IPAddress? UpFunction { get; init; }

    /// <summary>Gets what the engines send, as pcap.</summary>
    public Stream? Sent { get; init; }

    /// <summary>Gets each usage report, as JSON Lines.</summary>
    public Stream? Reports { get; init; }

    /// <summary>Changes the settings of each engine.</summary>
    public Func<EngineOptions, EngineOptions> Configure { get; init; } = options => options;

    /// <summary>Called now and then with the number of packets read.</summary>
    public Action<long>? Progress { get; init; }
}
