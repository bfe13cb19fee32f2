namespace UpfCups.UserPlane.Inspection;

/// <param name="Stage">One word: session, pdr, gate, far, quota, urr or mark.</param>
public readonly record struct StoryStep(string Stage, string Text);

/// <summary>What became of one packet, and why.</summary>
/// <param name="Packet">Its protocol, ends and length.</param>
public sealed record PacketStory(long Time, string Node, string Packet, IReadOnlyList<StoryStep> Steps, Verdict Verdict);

/// <summary>Chooses the packets to trace, and receives their stories. Each worker calls it on its own thread.</summary>
public interface IPacketTrace
{
    /// <summary>Read once for each batch. While it is false, no other member is called.</summary>
    bool IsOn { get; }

    /// <summary>Chooses by the user packet's addresses, which are zero if the packet is malformed.</summary>
    bool Wants(in NetAddress source, in NetAddress destination);

    void Tell(PacketStory story);
}
