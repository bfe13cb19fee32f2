using System.Net;
using UpfCups.Pfcp.Transactions;

namespace UpfCups.UserPlane;

/// <summary>A usage report with what identifies it outside its message.</summary>
public sealed record UsageRecord(long Time, NodeId CpNode, ulong CpSeid, ulong Seid, UsageReport Report);

/// <summary>
/// Everything that an engine puts out, other than the verdicts in a batch. No method may call back into the engine.
/// </summary>
public interface IEngineOutput
{
    void SendPfcp(PfcpMessage message, PfcpPath path, long now);

    /// <summary>
    /// Sends a response whose buffer the engine reuses as soon as this returns. The default copies the message; an output that
    /// keeps no message can override it to save the copy.
    /// </summary>
    void LendPfcp(PfcpMessage message, PfcpPath path, long now) => SendPfcp(message.Copy(), path, now);

    /// <summary>An IP packet from outside any batch: one released from a buffer, or GTP-U signalling.</summary>
    void SendPacket(ReadOnlySpan<byte> packet, int hop, long now);

    /// <summary>The overload that the engine calls. An output without VLAN tags need not implement it.</summary>
    void SendPacket(ReadOnlySpan<byte> packet, int hop, VlanTags tags, long now) => SendPacket(packet, hop, now);

    /// <summary>Called once for each usage report, when it is generated.</summary>
    void Reported(UsageRecord record);

    /// <summary>A report that the CP function will never acknowledge. This is the last chance to keep it.</summary>
    void Undeliverable(UsageRecord record);

    /// <summary>A refusal, or something accepted that is not acted on. Never called per packet.</summary>
    void Warn(string message);

    /// <summary>
    /// A framed route or a delegated prefix outside its network's pools has got its first session, or lost its last.
    /// </summary>
    void RouteChanged(byte network, IPNetwork prefix, bool isInUse)
    {
    }

    /// <summary>An association was set up, replaced, lost or released. Each call is a new event, even with equal text.</summary>
    /// <param name="isFault">The CP function is silent, or sessions have ended.</param>
    void AssociationChanged(string message, bool isFault)
    {
        if (isFault)
            Warn(message);
    }
}
