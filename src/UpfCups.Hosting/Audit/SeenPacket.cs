using UpfCups.Hosting.Replay;

namespace UpfCups.Hosting.Audit;

/// <summary>A side on which packets leave. A capture may show some of a UP function's, and not others.</summary>
internal readonly record struct Exit(PfcpInterface Side, bool Tunnelled);

/// <summary>A user packet that met a PDR.</summary>
internal sealed class SeenPacket(long time, bool isUplink, int length, uint[] urrIds)
{
    /// <summary>When it arrived, or left a buffer.</summary>
    public long Time { get; set; } = time;

    public bool IsUplink { get; } = isUplink;

    public int Length { get; set; } = length;

    public Bytes Bytes => IsUplink ? new Bytes(Length, 0) : new Bytes(0, Length);

    public uint[] UrrIds { get; } = urrIds;

    public int IpHeaderSize { get; init; }

    public int TransportHeaderSize { get; init; }

    /// <summary>The headers of the tunnel that it came in, or else of the one that it left in.</summary>
    public TunnelHeaderSizes Tunnel { get; set; }

    /// <summary>Null if it goes straight on to another UE.</summary>
    public Exit? Exit { get; init; }

    /// <summary>Its gates and FAR do not drop it.</summary>
    public bool MayPass { get; init; }

    /// <summary>Neither its gates and FAR nor its quotas and bit rates drop it, as this engine applies them.</summary>
    public bool WouldPass { get; set; }

    public bool WasBuffered { get; set; }

    /// <summary>The capture shows it leaving the recorded UP function.</summary>
    public bool HasLeft { get; set; }

    /// <summary>The next packet that looks the same, and has not been seen to leave either.</summary>
    public SeenPacket? NextAlike { get; set; }
}

/// <summary>A way of counting that other UP functions are known for.</summary>
internal sealed record Convention(string Name, Func<SeenPacket, int> Size)
{
    public static Convention Exact { get; } = new("", packet => packet.Length);

    public static IReadOnlyList<Convention> Others { get; } =
    [
        new("outer headers included (IP, UDP and GTP-U)", packet => packet.Length + packet.Tunnel.Size),
        new("IP headers left out", packet => packet.Length - packet.IpHeaderSize),
        new("IP and transport headers left out", packet => packet.Length - packet.IpHeaderSize - packet.TransportHeaderSize),
        new("GTP-U header included", packet => packet.Length + packet.Tunnel.Gtpu),
        new("Ethernet header included", packet => packet.Length + Ethernet.HeaderSize),
        new("outer headers included (Ethernet, IP, UDP and GTP-U)",
            packet => packet.Length + packet.Tunnel.Size + Ethernet.HeaderSize),
        new("each packet counted twice", packet => 2 * packet.Length),
    ];
}
