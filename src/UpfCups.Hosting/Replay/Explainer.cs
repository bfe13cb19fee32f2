using UpfCups.Hosting.Captures;
using UpfCups.Hosting.Output;
using UpfCups.UserPlane.Inspection;

namespace UpfCups.Hosting.Replay;

/// <summary>What became of one frame of a capture.</summary>
/// <param name="Story">Null if no engine saw it.</param>
/// <param name="Outcome">The verdict, or why it was skipped.</param>
public sealed record Explanation(long Frame, PacketStory? Story, string Outcome);

/// <summary>Collects the stories of some frames, and of some UEs' packets.</summary>
public sealed class Explainer(IEnumerable<long> frames, IEnumerable<NetAddress> ues) : IPacketTrace
{
    public const int MostExplanations = 10_000;

    private readonly HashSet<long> frames = [.. frames];
    private readonly NetAddress[] ues = [.. ues];
    private readonly List<Explanation> explanations = [];

    /// <summary>By frame. A packet that passes two engines has two.</summary>
    public IEnumerable<Explanation> Explanations => explanations.OrderBy(explanation => explanation.Frame);

    /// <summary>How many of the UEs' packets came past the limit.</summary>
    public long LeftOut { get; private set; }

    /// <summary>The frames that were asked for, and have no explanation.</summary>
    public IEnumerable<long> Unexplained => frames.Except(explanations.Select(explanation => explanation.Frame)).Order();

    bool IPacketTrace.IsOn => ues.Length > 0 || frames.Contains(Frame);

    /// <summary>The number of the frame that is being read or played.</summary>
    internal long Frame { get; set; }

    bool IPacketTrace.Wants(in NetAddress source, in NetAddress destination)
    {
        if (frames.Contains(Frame))
            return true;
        bool isOfUe = false;
        foreach (NetAddress ue in ues)
            isOfUe |= Stories.IsOf(ue, source) || Stories.IsOf(ue, destination);
        LeftOut += isOfUe && explanations.Count >= MostExplanations ? 1 : 0;
        return isOfUe && explanations.Count < MostExplanations;
    }

    void IPacketTrace.Tell(PacketStory story) => explanations.Add(new Explanation(Frame, story, Names.Of(story.Verdict)));

    internal void Skipped(string reason)
    {
        if (frames.Contains(Frame))
            explanations.Add(new Explanation(Frame, null, reason));
    }

    /// <summary>
    /// Wraps a handler so that <see cref="Frame"/> is the packet being played, and not the one being read ahead.
    /// </summary>
    internal PacketHandler Around(PacketHandler play) => (in packet, memory) =>
    {
        (long reading, Frame) = (Frame, packet.Frame);
        if (packet.Pfcp is not null)
            Skipped("pfcp");
        play(packet, memory);
        Frame = reading;
    };
}
