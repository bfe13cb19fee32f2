namespace UpfCups.UserPlane.Rules;

/// <summary>A QoS Enforcement Rule (table 7.5.2.5-1).</summary>
public sealed record Qer(uint Id) : IRule<Qer>
{
    public GateStatus Gates { get; init; }

    /// <summary>Zero is no limit: that is what peers send for a rate they do not have.</summary>
    public BitRate Mbr { get; init; }

    public byte? Qfi { get; init; }

    public bool ReflectiveQos { get; init; }

    /// <summary>In milliseconds; zero for the default.</summary>
    public uint AveragingWindow { get; init; }

    /// <summary>The DL Flow Level Marking, for downlink that leaves as plain IP (clause 5.4.5).</summary>
    public TrafficClass? FlowLevelMarking { get; init; }

    /// <summary>The Paging Policy Indicator of its downlink (clause 5.36.1).</summary>
    internal byte? PagingPolicy { get; init; }

    /// <summary>The Service Class Indicator of its downlink, for GERAN (clause 5.4.12).</summary>
    internal ushort? ServiceClass { get; init; }

    static Qer IRule<Qer>.Create(uint id, RuleReader reader) =>
        new Qer(id) { Gates = GateStatus.Read(reader.Ies.Require(IeType.GateStatus)) }.Read(reader);

    Qer IRule<Qer>.Update(RuleReader reader) => Read(reader);

    internal bool IsClosed(bool uplink) => uplink ? Gates.UplinkClosed : Gates.DownlinkClosed;

    internal ulong Kbps(bool uplink) => uplink ? Mbr.UplinkKbps : Mbr.DownlinkKbps;

    private Qer Read(RuleReader reader)
    {
        DlFlowLevelMarking marking = reader.Optional(IeType.DlFlowLevelMarking,
            new DlFlowLevelMarking(FlowLevelMarking, ServiceClass), DlFlowLevelMarking.Read);
        return this with
        {
            Gates = reader.Value(IeType.GateStatus, Gates, GateStatus.Read),
            Mbr = reader.Value(IeType.Mbr, Mbr, BitRate.Read),
            Qfi = reader.Value(IeType.Qfi, Qfi, ie => (byte)(ie.AsByte() & 0x3F)),
            ReflectiveQos = reader.Value(IeType.Rqi, ReflectiveQos, ie => (ie.AsByte() & 1) != 0),
            PagingPolicy = reader.Value(IeType.PagingPolicyIndicator, PagingPolicy, ie => (byte)(ie.AsByte() & 7)),
            AveragingWindow = reader.Optional(IeType.AveragingWindow, AveragingWindow, ie => ie.AsUInt32()),
            FlowLevelMarking = marking.TrafficClass,
            ServiceClass = marking.ServiceClass,
        };
    }
}
