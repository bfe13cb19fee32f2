namespace UpfCups.Pfcp.Elements;

/// <summary>A member of a credit pool (table 7.5.2.4-2), weighing <c>Digits × 10^Exponent</c> (clause 8.2.84).</summary>
public readonly record struct AggregatedUrr(uint UrrId, long Digits, int Exponent)
{
    public static AggregatedUrr Read(IeGroup ies)
    {
        uint id = ies.Require(IeType.AggregatedUrrId).AsUInt32();
        OctetReader multiplier = ies.Require(IeType.Multiplier).Read();
        return new AggregatedUrr(id, (long)multiplier.Number(8), (int)multiplier.Number(4));
    }

    public Ie ToIe() => Ie.Group(IeType.AggregatedUrrs, Ie.Number(IeType.AggregatedUrrId, UrrId),
        new OctetWriter().Number((ulong)Digits, 8).Number((uint)Exponent, 4).ToIe(IeType.Multiplier));
}
