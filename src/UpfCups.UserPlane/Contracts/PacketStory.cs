namespace UpfCups.UserPlane.Inspection;

/// <param name="Stage">One word: session, pdr, gate, far, quota, urr or mark.</param>
public readonly record struct StoryStep(string Stage, string Text);

/// <summary>What became of one packet, and why.</summary>
/// <param name="Packet">Its protocol, ends and length.</param>
public sealed record PacketStory(long Time, string Node, string Packet, IReadOnlyList<StoryStep> Steps, Verdict Verdict);

/// <summary>Says which packets' stories are wanted, and takes them. Each worker calls it on its own thread.</summary>
public interface IPacketTrace
{
    /// <summary>Asked once for each batch. While it is false, nothing else is.</summary>
    bool IsOn { get; }

    /// <summary>By the user packet's addresses, which are zero if it has none.</summary>
    bool Wants(in NetAddress source, in NetAddress destination);

    void Tell(PacketStory story);
}
