using UpfCups.Charging.Credit;
using UpfCups.Charging.Policy;
using UpfCups.Charging.Records;

namespace UpfCups.Charging.Sessions;

/// <summary>The URR of one charging identity. Each of its reports closes a container, and online it is paid for.</summary>
internal sealed class ChargingUrr : CpUrr
{
    private readonly SessionContext session;
    private readonly ChargingIdentity identity;
    private readonly MeasurementMethod measures;

    /// <summary>Null offline, and in a pool.</summary>
    private readonly CreditLine? line;
    private readonly QuotaExemptions? exemptions;

    private long nextSwitch = Nanos.Never;
    private long lastReport;

    public ChargingUrr(uint id, SessionContext session, ChargingIdentity identity, MeasurementMethod measures, PoolUrr? pool)
        : base(id)
    {
        (this.session, this.identity, Pool) = (session, identity, pool);
        Tariff = session.Policy.TariffOf(identity.ChargingKey);
        this.measures = measures | MeasurementMethod.Volum | Tariff.HighestPrice.Kinds;
        if (!identity.IsOnline || pool is not null)
            return;
        line = new CreditLine(session.Account, Tariff.Terms, Tariff.HighestPrice.Kinds, Gaps);
        exemptions = new QuotaExemptions(session, line);
        line.Exhausted += now => session.Notify(now, NoticeKind.CreditExhausted, $"no credit for key {identity.ChargingKey}");
        session.Account.Lines.Add(line);
    }

    public uint ChargingKey => identity.ChargingKey;

    public Tariff Tariff { get; }

    public PoolUrr? Pool { get; }

    public override long NextChange => nextSwitch;

    public override bool MayRefund => session.Policy.Marking?.MarkedPackets == MarkedPackets.Charge;

    public override Ie[] Create(long now)
    {
        lastReport = now;
        Ie inactivity = Tariff.InactivityTime > 0 ? Ie.Number(IeType.InactivityDetectionTime, Tariff.InactivityTime) : default;
        List<Ie> limits = line is not null ? Decide(now, isUpdate: false)
            : Pool is not null ? [GrantIes.Triggers(ReportingTriggers.Liusa), Ie.Number(IeType.LinkedUrrId, Pool.Id)]
            : ContainerLimits();
        Ie marked = session.Marked(session.Policy.Marking?.MarkedPackets ?? default);
        return [Ie.Group(IeType.CreateUrr, [IdIe, Method(measures), inactivity, .. limits, .. ArmSwitch(now), marked])];
    }

    public override Ie[] Update(long now)
    {
        bool switches = now >= nextSwitch;
        if (switches)
            line?.Return();
        bool queries = switches || line?.NeedsReport == true;
        List<Ie> ies = [.. Decide(now, isUpdate: true), .. switches ? ArmSwitch(now) : []];
        if (ies.Count == 0)
            return [];
        return [queries ? Query : default, Ie.Group(IeType.UpdateUrr, [IdIe, .. ies])];
    }

    public override void Count(UsageReport report, long now)
    {
        Units usage = UsageOf(report);
        long began = report.StartTime ?? lastReport;
        lastReport = now;
        line?.Date(report, now);
        if (usage == default)
            return;

        // Before the debit, which may need what comes back.
        foreach (Overlap overlap in report.Overlaps)
        {
            if (session.OtherPayers.GetValueOrDefault(overlap.ChargingKey) is { } first && session.Policy.Marking is { } marking)
            {
                (SessionContext point, ChargingIdentity loser) = marking.SecondWins(first.ChargingKey, identity.ChargingKey)
                    ? (session.Other!.Context, ChargingIdentity.Of(first))
                    : (session, identity);
                point.TakeBack(loser, Clamp(overlap.Uplink), Clamp(overlap.Downlink), report, began, ClosingReason.Overlap, now);
            }
        }

        decimal? paid = null;
        if (identity.IsOnline)
        {
            decimal cost = Tariff.PriceAt(began).Of(usage);
            paid = session.Account.Debit(cost);
            (line ?? Pool?.Line)?.Use(cost);
            if (paid < cost)
                session.Notify(now, NoticeKind.Overdrawn, $"usage for {Credits.Plain(cost - paid.Value)} is past the balance");
        }

        long uplink = Math.Min(usage.Octets, Clamp(report.Octets?.Uplink));
        session.Close(new Container(session.Name, identity, uplink, usage.Octets - uplink, usage, paid,
            report.TimeOfFirstPacket, report.TimeOfLastPacket, report.EndTime ?? now, ReasonOf(report)));
    }

    public override void React(UsageReportTrigger trigger, long now) => line?.Hear(trigger, now);

    public override void Confirm(long now) => line?.Confirm(now);

    public override void Removed(long now)
    {
        line?.Close();
        nextSwitch = Nanos.Never;
    }

    /// <summary>A grant of time or events runs on across a tariff switch, so it is held at the highest price.</summary>
    private List<Ie> Decide(long now, bool isUpdate)
    {
        Grant? grant = line?.Decide(line.IsByVolume ? Tariff.PriceAt(now) : Tariff.HighestPrice, now);
        return
        [
            .. grant is null ? [] : GrantIes.Of(grant, line!, session, isUpdate),
            .. exemptions?.Changes(grant, [ChargingKey], isUpdate, now) ?? [],
        ];
    }

    /// <summary>A grant of volume ends at the switch, as it was held at the old price.</summary>
    private Ie[] ArmSwitch(long now) => (nextSwitch = NextSwitch(now)) == Nanos.Never ? [] :
    [
        Ie.Time(IeType.MonitoringTime, nextSwitch),
        line is { IsByVolume: true } ? GrantIes.Octets(IeType.SubsequentVolumeQuota, 1) : default,
    ];

    /// <summary>An overlap may be refunded at another key's price, so that key's switches split the reports too.</summary>
    private long NextSwitch(long now) =>
        (MayRefund ? session.OtherPayers.Keys : []).Select(session.Policy.TariffOf).Append(Tariff)
        .Min(tariff => tariff.NextSwitch(now));

    private List<Ie> ContainerLimits()
    {
        (long octets, uint seconds) = (session.Policy.ContainerOctets, session.Policy.ContainerSeconds);
        return
        [
            GrantIes.Triggers((octets > 0 ? ReportingTriggers.Volth : 0) | (seconds > 0 ? ReportingTriggers.Perio : 0)),
            octets > 0 ? GrantIes.Octets(IeType.VolumeThreshold, octets) : default,
            seconds > 0 ? Ie.Number(IeType.MeasurementPeriod, seconds) : default,
        ];
    }

    private ClosingReason ReasonOf(UsageReport report)
    {
        return report.UsageInformation.HasFlag(UsageInformation.Bef) ? ClosingReason.TariffSwitch
            : Has(UsageReportTrigger.Tebur) || (Has(UsageReportTrigger.Termr) && session.IsEnding) ? ClosingReason.SessionEnd
            : Has(UsageReportTrigger.Termr) ? (identity.Icid is null ? ClosingReason.RuleRemoved : ClosingReason.CallEnd)
            : Has(UsageReportTrigger.Volqu | UsageReportTrigger.Timqu | UsageReportTrigger.Evequ) ? ClosingReason.QuotaExhausted
            : Has(UsageReportTrigger.Quhti) ? ClosingReason.HoldingTime
            : Has(UsageReportTrigger.Quvti) ? ClosingReason.ValidityTime
            : Has(UsageReportTrigger.Perio) ? ClosingReason.TimeLimit
            : Has(UsageReportTrigger.Volth) && !identity.IsOnline ? ClosingReason.VolumeLimit
            : Has(UsageReportTrigger.Volth | UsageReportTrigger.Timth | UsageReportTrigger.Eveth) ? ClosingReason.Threshold
            : ClosingReason.Reauthorisation;

        bool Has(UsageReportTrigger any) => (report.Trigger & any) != 0;
    }
}
