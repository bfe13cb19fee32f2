using UpfCups.UserPlane.Packing;
using UpfCups.UserPlane.Rules;

namespace UpfCups.UserPlane.Usage;

/// <summary>What a URR measured in one collection interval.</summary>
internal struct UsageCounts(long start)
{
    public long Start = start;
    public long FirstPacket = Nanos.Never;
    public long LastPacket;
    public Amounts Used;
    public TwoWay Packets;

    /// <summary>Measured before QoS enforcement, for MBQE.</summary>
    public TwoWay OfferedOctets;
    public TwoWay OfferedPackets;

    public List<long>? EventTimes;

    /// <summary>The marked octets, by the other charging point's key.</summary>
    public SortedList<uint, TwoWay>? Overlaps;

    public readonly bool HasPackets => FirstPacket != Nanos.Never;

    public readonly bool HasCounted => HasVolume || Used[Amounts.Time] >= Nanos.Second || Used[Amounts.Events] > 0;

    public readonly bool HasUsage => HasCounted || HasOffered;

    /// <summary>A pool rounds total, uplink and downlink separately, so the total can be zero while a direction is not.</summary>
    private readonly bool HasVolume => Used[Amounts.Total] > 0 || Used[Amounts.Uplink] > 0 || Used[Amounts.Downlink] > 0;

    private readonly bool HasOffered => OfferedOctets.Uplink > 0 || OfferedOctets.Downlink > 0;

    /// <summary>Ends the interval at whole seconds of duration, and begins the next with the fraction.</summary>
    public UsageCounts Close(long now)
    {
        UsageCounts closed = this;
        this = new UsageCounts(now);
        Used[Amounts.Time] = closed.Used[Amounts.Time] % Nanos.Second;
        closed.Used[Amounts.Time] -= Used[Amounts.Time];
        return closed;
    }

    public void Code(Coder c)
    {
        (Start, FirstPacket, LastPacket) = (c.Instant(Start), c.Instant(FirstPacket), c.Instant(LastPacket));
        Used.Code(c, 0);
        (Packets, OfferedOctets, OfferedPackets) = (Packets.Code(c), OfferedOctets.Code(c), OfferedPackets.Code(c));
        if (c.Flag(EventTimes is not null))
            EventTimes = [.. c.Array([.. EventTimes ?? []], 0L, static (c, at) => c.Instant(at))];
        if (c.Flag(Overlaps is not null))
        {
            Overlaps = new(c.Array([.. Overlaps ?? []], default,
                static (Coder c, KeyValuePair<uint, TwoWay> it) => new(c.Number(it.Key), it.Value.Code(c))).ToDictionary());
        }
    }

    /// <summary>Adds its report, or two with MBQE. Usage from before an update changed the method is still reported.</summary>
    public readonly void Emit(UsageReport common, Urr rule, long end, ref uint seqn, List<UsageReport> reports)
    {
        // A pool has no packets of its own.
        MeasurementInformation asked = rule.IsCreditPool ? 0 : rule.Information;
        bool volume = rule.Measures(MeasurementMethod.Volum) || HasVolume || HasOffered;
        bool packets = volume && (asked & MeasurementInformation.Mnop) != 0;
        bool twice = volume && (asked & MeasurementInformation.Mbqe) != 0;
        reports.Add(common with
        {
            UrSeqn = seqn++,
            UsageInformation = common.UsageInformation | (twice ? UsageInformation.Uae : 0),
            StartTime = Start,
            EndTime = end,
            Octets = volume
                ? new Counts((ulong)Used[Amounts.Total], (ulong)Used[Amounts.Uplink], (ulong)Used[Amounts.Downlink])
                : null,
            Packets = packets ? Packets.ToCounts() : null,
            Duration = rule.Measures(MeasurementMethod.Durat) || Used[Amounts.Time] > 0
                ? (uint)Math.Min(Used[Amounts.Time] / Nanos.Second, uint.MaxValue)
                : null,
            TimeOfFirstPacket = HasPackets ? FirstPacket : null,
            TimeOfLastPacket = HasPackets ? LastPacket : null,
            EventTimeStamps = EventTimes ?? (IReadOnlyList<long>)[],
            RefundedKey = rule.IsRefund ? rule.Marked!.ChargingKey : null,
            Overlaps = Overlaps is null
                ? []
                : [.. Overlaps.Select(each => new Overlap(each.Key, (ulong)each.Value.Uplink, (ulong)each.Value.Downlink))],
        });
        if (twice)
        {
            reports.Add(common with
            {
                UrSeqn = seqn++,
                UsageInformation = common.UsageInformation | UsageInformation.Ube,
                StartTime = Start,
                EndTime = end,
                Octets = OfferedOctets.ToCounts(),
                Packets = packets ? OfferedPackets.ToCounts() : null,
            });
        }
    }
}

internal struct TwoWay
{
    public long Uplink;
    public long Downlink;

    public void Add(bool uplink, long amount) => (uplink ? ref Uplink : ref Downlink) += amount;

    public readonly TwoWay Code(Coder c) => new() { Uplink = c.Number(Uplink), Downlink = c.Number(Downlink) };

    public readonly Counts ToCounts() => new((ulong)(Uplink + Downlink), (ulong)Uplink, (ulong)Downlink);
}
