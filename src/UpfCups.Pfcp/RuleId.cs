// PfcpException names a rule, so this file lies below Elements/. The namespace is that of its first release.
namespace UpfCups.Pfcp.Elements;

public enum RuleType : byte
{
    Pdr,
    Far,
    Qer,
    Urr,
    Bar,
    Mar,
    Srr,

    /// <summary>It is created, updated and removed like a rule, but a Failed Rule ID cannot name it.</summary>
    TrafficEndpoint = 31,
}

/// <summary>Names one rule of a session. On the wire it is the Failed Rule ID (clause 8.2.80).</summary>
public readonly record struct RuleId(RuleType Type, uint Id)
{
    public static RuleId Read(Ie ie)
    {
        OctetReader reader = ie.Read();
        var type = (RuleType)(reader.Byte() & 0x1F);
        return new RuleId(type, (uint)reader.Number(Size(type)));
    }

    public Ie ToIe() => new OctetWriter().Number((byte)Type, 1).Number(Id, Size(Type)).ToIe(IeType.FailedRuleId);

    public override int GetHashCode() => (int)((Id * 8) + (uint)Type);

    public override string ToString() =>
        Type == RuleType.TrafficEndpoint ? $"Traffic Endpoint {Id}" : $"{Type.ToString().ToUpperInvariant()} {Id}";

    /// <summary>The octets of a rule type's ID.</summary>
    public static int Size(RuleType type) => type switch
    {
        RuleType.Pdr or RuleType.Mar => 2,
        RuleType.Bar or RuleType.Srr or RuleType.TrafficEndpoint => 1,
        _ => 4,
    };
}
