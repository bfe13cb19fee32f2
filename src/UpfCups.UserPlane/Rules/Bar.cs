namespace UpfCups.UserPlane.Rules;

/// <summary>A Buffering Action Rule (table 7.5.2.6-1).</summary>
public sealed record Bar(uint Id, int? SuggestedPackets = null) : IRule<Bar>
{
    static Bar IRule<Bar>.Create(uint id, RuleReader reader) => new Bar(id).Read(reader);

    Bar IRule<Bar>.Update(RuleReader reader) => Read(reader);

    private Bar Read(RuleReader reader) =>
        this with { SuggestedPackets = reader.Optional(IeType.SuggestedBufferingPacketsCount, SuggestedPackets, ie => ie.AsByte()) };
}
