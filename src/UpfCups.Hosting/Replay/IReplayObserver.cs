using UpfCups.UserPlane.Sessions;

namespace UpfCups.Hosting.Replay;

/// <summary>Sees what the recorded UP functions did, in the order of the capture.</summary>
internal interface IReplayObserver
{
    /// <summary>A request established or modified a session.</summary>
    void Provisioned(ReplayedUpFunction function, Session session, SessionTotals totals, Exchange request);

    /// <summary>The recorded UP function sent a PFCP message.</summary>
    void Said(ReplayedUpFunction function, Exchange exchange);

    /// <summary>An IP packet is about to go through the engine.</summary>
    void Arrives(ReplayedUpFunction function, Span<byte> memory, Packet packet, long now);

    /// <summary>What the engine made of the packet that last arrived.</summary>
    void Judged(Verdict verdict);

    /// <summary>
    /// The recorded UP function forwarded a user packet, behind outer IP and UDP headers and a GTP-U header of these sizes.
    /// </summary>
    void Left(ReplayedUpFunction function, ReadOnlySpan<byte> userPacket, int outerSize, int gtpuSize);
}
