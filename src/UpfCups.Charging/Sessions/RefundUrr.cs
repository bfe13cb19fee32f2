using UpfCups.Charging.Policy;
using UpfCups.Charging.Records;

namespace UpfCups.Charging.Sessions;

/// <summary>Counts the packets that the other charging point has charged to one key and this one drops, for a refund.</summary>
internal sealed class RefundUrr(uint id, SessionContext session, ChargingIdentity payer) : CpUrr(id)
{
    private readonly Tariff tariff = session.Policy.TariffOf(payer.ChargingKey);
    private long nextSwitch = Nanos.Never;

    public override long NextChange => nextSwitch;

    public override bool MayRefund => payer.IsOnline || payer.Sponsor is not null
        || session.Plan.AllowanceOf(session.Point.Other(), payer.ChargingKey) is not null;

    public override Ie[] Create(long now) =>
    [
        Ie.Group(IeType.CreateUrr, IdIe, Method(MeasurementMethod.Volum), GrantIes.Triggers(ReportingTriggers.Volth),
            GrantIes.Octets(IeType.VolumeThreshold, session.Policy.Marking!.RefundThreshold),
            session.Marked(MarkedPackets.Refund, payer.ChargingKey), ArmSwitch(now)),
    ];

    public override Ie[] Update(long now) => now < nextSwitch ? [] : [Query, Ie.Group(IeType.UpdateUrr, IdIe, ArmSwitch(now))];

    public override void Count(UsageReport report, long now) => session.Other!.Context.TakeBack(payer,
        Clamp(report.Octets?.Uplink), Clamp(report.Octets?.Downlink), report, report.StartTime ?? now, ClosingReason.Refund, now);

    public override void Removed(long now) => nextSwitch = Nanos.Never;

    private Ie ArmSwitch(long now) =>
        (nextSwitch = tariff.NextSwitch(now)) == Nanos.Never ? default : Ie.Time(IeType.MonitoringTime, nextSwitch);
}
