namespace UpfCups.Hosting.Benchmark;

/// <summary>Packets that are laid into frames, <see cref="Traffic.RoundSize"/> at a time.</summary>
internal interface IRounds
{
    byte[] Frames { get; }

    Packet[] Packets { get; }

    void NextRound();
}
