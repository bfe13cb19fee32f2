using UpfCups.UserPlane.Detection;

namespace UpfCups.UserPlane.Pipeline;

/// <summary>Looks at chosen packets before and after they are forwarded, one at a time.</summary>
internal interface IPacketObserver
{
    /// <summary>Asked once for each batch. While it is false, nothing else is.</summary>
    bool IsOn { get; }

    bool Wants(in Packet packet, in UserPacket user);

    /// <summary>A packet that goes from UE to UE begins a second time before its first has ended.</summary>
    void Begin(in Batch one);

    void End(in Batch one);
}
