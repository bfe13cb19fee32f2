using UpfCups.UserPlane.Detection;

namespace UpfCups.UserPlane.Pipeline;

/// <summary>Looks at chosen packets before and after they are forwarded, one at a time.</summary>
internal interface IPacketObserver
{
    /// <summary>Read once for each batch. While it is false, no other member is called.</summary>
    bool IsOn { get; }

    bool Wants(in Packet packet, in UserPacket user);

    /// <summary>For a UE-to-UE packet, this is called a second time before the first <see cref="End"/>.</summary>
    void Begin(in Batch one);

    void End(in Batch one);
}
