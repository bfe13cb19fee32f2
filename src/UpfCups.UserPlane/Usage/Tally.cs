using UpfCups.UserPlane.Rules;

namespace UpfCups.UserPlane.Usage;

/// <summary>What a URR measured in one collection interval.</summary>
internal struct Tally(long start)
{
    public long Start = start;
    public long FirstPacket = Nanos.Never;
    public long LastPacket;
    public Amounts Used;
    public TwoWay Packets;

    /// <summary>Before enforcement, for MBQE.</summary>
    public TwoWay OfferedOctets;
    public TwoWay OfferedPackets;

    public List<long>? EventTimes;

    public readonly bool HasPackets => FirstPacket != Nanos.Never;

    public readonly bool HasUsage => Used[Amounts.Total] > 0 || Used[Amounts.Time] >= Nanos.Second || Used[Amounts.Events] > 0;

    /// <summary>Ends the interval at whole seconds of duration, and begins the next with the fraction.</summary>
    public Tally Close(long now)
    {
        Tally closed = this;
        this = new Tally(now);
        Used[Amounts.Time] = closed.Used[Amounts.Time] % Nanos.Second;
        closed.Used[Amounts.Time] -= Used[Amounts.Time];
        return closed;
    }

    /// <summary>Usage measured before an update changed the method is still reported.</summary>
    public readonly UsageReport Fill(UsageReport report, Urr rule, long end)
    {
        bool volume = rule.Measures(MeasurementMethod.Volum) || Used[Amounts.Total] > 0;
        return report with
        {
            StartTime = Start,
            EndTime = end,
            Octets = volume ? new Counts((ulong)Used[Amounts.Total], (ulong)Used[Amounts.Uplink], (ulong)Used[Amounts.Downlink]) : null,
            Packets = volume && rule.Information.HasFlag(MeasurementInformation.Mnop) ? Packets.ToCounts() : null,
            Duration = rule.Measures(MeasurementMethod.Durat) || Used[Amounts.Time] > 0
                ? (uint)Math.Min(Used[Amounts.Time] / Nanos.Second, uint.MaxValue)
                : null,
            TimeOfFirstPacket = HasPackets ? FirstPacket : null,
            TimeOfLastPacket = HasPackets ? LastPacket : null,
            EventTimeStamps = EventTimes ?? (IReadOnlyList<long>)[],
        };
    }
}

internal struct TwoWay
{
    public long Uplink;
    public long Downlink;

    public void Add(bool uplink, long amount) => (uplink ? ref Uplink : ref Downlink) += amount;

    public readonly Counts ToCounts() => new((ulong)(Uplink + Downlink), (ulong)Uplink, (ulong)Downlink);
}
