using UpfCups.Hosting.Captures;
using UpfCups.UserPlane.Sessions;

namespace UpfCups.Hosting.Replay;

/// <summary>The sizes of a G-PDU's outer IP and UDP headers, and of its GTP-U header.</summary>
internal readonly record struct TunnelHeaderSizes(int Outer, int Gtpu)
{
    public int Size => Outer + Gtpu;
}

/// <summary>
/// Sees what the recorded UP functions did, in the order of the capture. With an observer the engines follow the record: they
/// are not given a request that it shows refused, and a session ends when its deletion is confirmed.
/// </summary>
internal interface IReplayObserver
{
    /// <summary>A request established or modified a session.</summary>
    void Provisioned(ReplayedUpFunction function, Session session, SessionTotals totals, PfcpExchange request);

    /// <summary>The engine refused to establish or modify a session, and the recorded UP function did not.</summary>
    void Refused(ReplayedUpFunction function, Session? session, PfcpExchange request);

    /// <summary>The recorded UP function sent a PFCP message.</summary>
    void Said(ReplayedUpFunction function, PfcpExchange exchange);

    /// <summary>An IP packet is about to go through the engine.</summary>
    void Arrives(ReplayedUpFunction function, Span<byte> memory, Packet packet, long now);

    /// <summary>What the engine made of the packet that last arrived.</summary>
    void Judged(Verdict verdict);

    /// <summary>The recorded UP function forwarded a user packet.</summary>
    void Left(ReplayedUpFunction function, ReadOnlySpan<byte> userPacket, TunnelHeaderSizes headers, long now);
}
