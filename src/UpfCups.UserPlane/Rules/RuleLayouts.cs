using System.Net;
using System.Runtime.CompilerServices;
using UpfCups.UserPlane.Packing;

namespace UpfCups.UserPlane.Rules;

/// <summary>How a session's rules lie in a record.</summary>
internal static class RuleLayouts
{
    private static readonly Pdr BlankPdr = new(0, new Pdi(default(PfcpInterface)));
    private static readonly TrafficEndpoint BlankEndpoint = new(0, BlankPdr.Pdi);
    private static readonly Far BlankFar = new(0, default);
    private static readonly Qer BlankQer = new(0);
    private static readonly Urr BlankUrr = new(0, default, default);
    private static readonly Bar BlankBar = new(0);
    private static readonly FTeid BlankTunnel = new(0, default);
    private static readonly OuterHeaderCreation BlankHeader = new(0, default);
    private static readonly TariffChange BlankChange = new(0);
    private static readonly TimeQuotaMechanism BlankMechanism = new(false, 0);
    private static readonly DroppedDlTrafficThreshold BlankThreshold = new();
    private static readonly MarkedUsage BlankMarked = new(default(MarkedPackets));

    public static RuleSet Code(this Coder c, RuleSet it) => new(
        c.Array(it.Pdrs, BlankPdr, Code), c.Array(it.Fars, BlankFar, Code), c.Array(it.Qers, BlankQer, Code),
        c.Array(it.Urrs, BlankUrr, Code), c.Array(it.Bars, BlankBar, Code))
    {
        Marks = c.Array(it.Marks, default, static (c, it) => new MarkMapping(c.Number(it.ChargingKey), c.Number(it.Mark))),
        Endpoints = c.Format >= 2
            ? c.Array(it.Endpoints, BlankEndpoint, static (c, it) => new TrafficEndpoint(c.Number(it.Id), Code(c, it.Fields)))
            : [],
    };

    public static TariffChange[] Code(this Coder c, TariffChange[] changes) => c.Array(changes, BlankChange, Code);

    private static Pdr Code(Coder c, Pdr it) => new(c.Number(it.Id), Code(c, it.Pdi))
    {
        Precedence = c.Number(it.Precedence),
        DeletesContainer = c.Flag(it.DeletesContainer),
        FarId = c.Number(it.FarId),
        UrrIds = c.Numbers(it.UrrIds),
        QerIds = c.Numbers(it.QerIds),
        PredefinedRules = c.Texts(it.PredefinedRules),
        ActivationTime = c.Instant(it.ActivationTime),
        DeactivationTime = c.Instant(it.DeactivationTime),
        KeepsOuterHeader = c.Format >= 2 && c.Flag(it.KeepsOuterHeader),
        WasCreatedForPredefinedRules = c.Format >= 2 && c.Flag(it.WasCreatedForPredefinedRules),
        PoolIdentities = c.Format >= 2 ? c.Texts(it.PoolIdentities) : [],
        GivenPdi = c.Format >= 2 ? c.Optional(it.GivenPdi, BlankPdr.Pdi, Code) : null,
    };

    private static Pdi Code(Coder c, Pdi it) => new((PfcpInterface)c.Number((int)it.Source))
    {
        Tunnel = c.Optional(it.Tunnel, BlankTunnel, ElementLayouts.Code),
        NetworkInstance = c.Text(it.NetworkInstance),
        UeAddresses = c.Array(it.UeAddresses, default, ElementLayouts.Code),
        FramedRoutes = c.Array(it.FramedRoutes, default,
            static (c, it) => new IPNetwork(c.Address(it.BaseAddress)!, c.Number(it.PrefixLength))),
        Filters = c.Code(it.Filters),
        ApplicationId = c.Text(it.ApplicationId),
        Qfis = c.Array(it.Qfis, default, static (c, it) => c.Number(it)),
        InterfaceType = Code(c, it.InterfaceType),
        EndpointIds = c.Format >= 2 ? c.Array(it.EndpointIds, default, static (c, it) => c.Number(it)) : [],
    };

    private static InterfaceType? Code(Coder c, InterfaceType? it) =>
        c.Format >= 2 && c.Number(it?.Value) is { } value ? new InterfaceType(value) : null;

    private static Far Code(Coder c, Far it) => new(c.Number(it.Id), (ApplyAction)c.Number((long)it.Action))
    {
        Destination = (PfcpInterface?)c.Number((uint?)it.Destination),
        NetworkInstance = c.Text(it.NetworkInstance),
        OuterHeader = c.Optional(it.OuterHeader, BlankHeader, static (c, it) =>
            new OuterHeaderCreation(c.Teid(ParameterKind.RemoteTeid, it.Teid), c.Code(ParameterKind.PeerAddress, it.Address))),
        Marking = c.Code(it.Marking),
        Tags = Unsafe.BitCast<uint, VlanTags>(c.Number(Unsafe.BitCast<VlanTags, uint>(it.Tags))),
        MarkedKey = c.Number(it.MarkedKey),
        Redirects = c.Flag(it.Redirects),
        RedirectUrl = c.Text(it.RedirectUrl),
        BarId = c.Number(it.BarId),
        InterfaceType = Code(c, it.InterfaceType),
        CopiesDscp = c.Format >= 2 && c.Flag(it.CopiesDscp),
    };

    private static Qer Code(Coder c, Qer it) => new(c.Number(it.Id))
    {
        Gates = new GateStatus(c.Flag(it.Gates.UplinkClosed), c.Flag(it.Gates.DownlinkClosed)),
        Mbr = new BitRate(c.Number(it.Mbr.UplinkKbps), c.Number(it.Mbr.DownlinkKbps)),
        Qfi = c.Number(it.Qfi),
        ReflectiveQos = c.Flag(it.ReflectiveQos),
        AveragingWindow = c.Number(it.AveragingWindow),
        FlowLevelMarking = c.Code(it.FlowLevelMarking),
        PagingPolicy = c.Format >= 2 ? c.Number(it.PagingPolicy) : null,
        ServiceClass = c.Format >= 2 ? (ushort?)c.Number((uint?)it.ServiceClass) : null,
    };

    private static Urr Code(Coder c, Urr it) => Code(c, c.Number(it.Id), it);

    private static Urr Code(Coder c, uint id, Urr it) =>
        new(id, (MeasurementMethod)c.Number((long)it.Method), (ReportingTriggers)c.Number((long)it.Triggers))
        {
            Information = (MeasurementInformation)c.Number((long)it.Information),
            Threshold = Code(c, id, LimitField.ThresholdTotal, it.Threshold),
            Quota = Code(c, id, LimitField.QuotaTotal, it.Quota),
            MeasurementPeriod = c.Number(it.MeasurementPeriod),
            QuotaHoldingTime = c.Number(it.QuotaHoldingTime),
            QuotaValidityTime = c.Number(it.QuotaValidityTime),
            InactivityDetectionTime = c.Number(it.InactivityDetectionTime),
            UserPlaneInactivityTimer = c.Number(it.UserPlaneInactivityTimer),
            TimeQuotaMechanism = c.Optional(it.TimeQuotaMechanism, BlankMechanism,
                static (c, it) => new TimeQuotaMechanism(c.Flag(it.Discrete), c.Number(it.BaseTimeInterval))),
            DroppedDlTraffic = c.Optional(it.DroppedDlTraffic, BlankThreshold,
                static (c, it) => new DroppedDlTrafficThreshold(c.Number(it.Packets), c.Number(it.Octets))),
            MonitoringTime = c.Optional(it.MonitoringTime, BlankChange, Code),
            AdditionalMonitoringTimes = c.Code(it.AdditionalMonitoringTimes),
            LinkedUrrIds = c.Numbers(it.LinkedUrrIds),
            AggregatedUrrs = c.Array(it.AggregatedUrrs, default,
                static (c, it) => new AggregatedUrr(c.Number(it.UrrId), c.Number(it.Digits), c.Number(it.Exponent))),
            QuotaFarId = c.Number(it.QuotaFarId),
            ExemptedFilters = c.Code(it.ExemptedFilters),
            ExemptedApplications = c.Texts(it.ExemptedApplications),
            NumberOfReports = c.Number(it.NumberOfReports),
            Marked = c.Optional(it.Marked, BlankMarked,
                static (c, it) => new MarkedUsage((MarkedPackets)c.Number((byte)it.Packets), c.Number(it.ChargingKey))),
        };

    private static Bar Code(Coder c, Bar it) => new(c.Number(it.Id))
    {
        SuggestedPackets = (int?)c.Number((uint?)it.SuggestedPackets),
        NotificationDelay = c.Number(it.NotificationDelay),
        Extension = c.Optional(it.Extension, new ExtendedBuffering(0, null),
            static (c, it) => new ExtendedBuffering(c.Number(it.Duration), (int?)c.Number((uint?)it.SuggestedPackets))),
    };

    /// <summary>A threshold or quota whose volumes and time are parameters.</summary>
    private static Limit Code(Coder c, uint urrId, LimitField first, Limit it) => c.Format < 3 ? Code(c, it) : new(
        !c.Flag(it.Volume is not null) ? null : new Volume(c.Limit(urrId, first, it.Volume?.Total),
            c.Limit(urrId, first + 1, it.Volume?.Uplink), c.Limit(urrId, first + 2, it.Volume?.Downlink)),
        (uint?)c.Limit(urrId, first + 3, it.Time), c.Number(it.Events));

    private static Limit Code(Coder c, Limit it) => new(c.Code(it.Volume), c.Number(it.Time), c.Number(it.Events));

    private static TariffChange Code(Coder c, TariffChange it) => new(c.Instant(it.At), Code(c, it.Threshold), Code(c, it.Quota));
}
