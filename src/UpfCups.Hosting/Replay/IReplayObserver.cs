using UpfCups.UserPlane.Sessions;

namespace UpfCups.Hosting.Replay;

/// <summary>Sees what the recorded UP functions did, in the order of the capture.</summary>
internal interface IReplayObserver
{
    /// <summary>A request established or modified a session.</summary>
    void Provisioned(ReplayedUpFunction function, Session session, SessionTotals totals, PfcpMessage request, long now);

    /// <summary>The recorded UP function sent a PFCP message.</summary>
    void Said(ReplayedUpFunction function, Exchange exchange, long now);

    /// <summary>An IP packet is about to go through the engine.</summary>
    /// <param name="rebuilt">It is known only because the recorded UP function forwarded it.</param>
    void Arrives(ReplayedUpFunction function, Span<byte> memory, Packet packet, bool rebuilt, long now);

    /// <summary>The recorded UP function forwarded a user packet.</summary>
    void Left(ReplayedUpFunction function, ReadOnlySpan<byte> userPacket, long now);
}
