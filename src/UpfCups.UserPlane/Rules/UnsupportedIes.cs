namespace UpfCups.UserPlane.Rules;

/// <summary>
/// The IEs that would change forwarding, charging or paging, and that this UP function does not act on. A request with one is
/// refused (clause 5.2.9), so that no CP function believes it to work.
/// </summary>
internal static class UnsupportedIes
{
    private static readonly IeType[] InSession =
    [
        IeType.CreateBridgeRouterInfo, IeType.TscManagementInformation, IeType.TlContainer,
        IeType.ProvideAtsssControlInformation, IeType.AccessAvailabilityInformation, IeType.ProvideRdsConfigurationInformation,
        IeType.L2tpTunnelInformation, IeType.L2tpSessionInformation, IeType.MbsSessionN4mbControlInformation,
        IeType.MbsSessionN4ControlInformation, IeType.DscpToPpiControlInformation, IeType.MoqControlInformation,
        IeType.EthernetContextInformation, IeType.QueryPacketRateStatus,
    ];

    private static readonly (IeType Group, RuleType Rule, IeType Id)[] Rules =
    [
        (IeType.CreateMar, RuleType.Mar, IeType.MarId), (IeType.UpdateMar, RuleType.Mar, IeType.MarId),
        (IeType.RemoveMar, RuleType.Mar, IeType.MarId), (IeType.CreateSrr, RuleType.Srr, IeType.SrrId),
        (IeType.UpdateSrr, RuleType.Srr, IeType.SrrId), (IeType.RemoveSrr, RuleType.Srr, IeType.SrrId),
    ];

    private static readonly IeType[] InPdr =
    [
        IeType.MarId, IeType.PacketReplicationAndDetectionCarryOnInformation, IeType.IpMulticastAddressingInfo,
        IeType.MultipathApplicableIndication,
    ];

    private static readonly IeType[] InPdi =
    [
        IeType.EthernetPacketFilter, IeType.EthernetPduSessionInformation, IeType.LocalIngressTunnel,
        IeType.RedundantTransmissionDetectionParameters, IeType.MappedN6IpAddress, IeType.N6RoutingInformation,
        IeType.IpMulticastAddressingInfo, IeType.DnsQueryResponseFilter, IeType.MbsSessionIdentifier, IeType.AreaSessionId,
        IeType.ExpeditedTransferIndication,
    ];

    private static readonly IeType[] InFar =
    [
        IeType.RedundantTransmissionForwardingParameters, IeType.MbsMulticastParameters, IeType.AddMbsUnicastParameters,
        IeType.RemoveMbsUnicastParameters,
    ];

    private static readonly IeType[] InForwardingParameters =
    [
        IeType.HeaderEnrichment, IeType.HeaderHandlingControlRule, IeType.Metadata, IeType.Proxying,
        IeType.IpAddressAndPortNumberReplacement, IeType.N6RoutingInformation, IeType.OnPathN6ConnectionInformation,
        IeType.ExtendedTransportLevelMarking,
    ];

    private static readonly IeType[] InQer =
        [IeType.PacketRate, IeType.PacketRateStatus, IeType.QerControlIndications, IeType.QerIndications];

    private static readonly IeType[] InBar = [IeType.ExtendedDlBufferingNotificationPolicy];

    /// <summary>For the top level of an Establishment or Modification Request.</summary>
    public static void Refuse(IeGroup request)
    {
        if (FirstOf(InSession, request) is { } service)
            throw new PfcpException(Cause.ServiceNotSupported, $"{service} is not supported", service);
        foreach ((IeType group, RuleType rule, IeType id) in Rules)
        {
            if (request.Group(group) is { } ies)
                throw PfcpException.RuleFailure(RuleReader.IdOf(ies, rule, id), "is a kind of rule that is not supported", group);
        }
    }

    /// <summary>For a grouped IE of a rule.</summary>
    public static void Refuse(IeGroup ies, RuleId rule)
    {
        IeType[] unsupported = ies.Type switch
        {
            IeType.CreatePdr or IeType.UpdatePdr => InPdr,
            IeType.Pdi or IeType.CreateTrafficEndpoint or IeType.UpdateTrafficEndpoint => InPdi,
            IeType.CreateFar or IeType.UpdateFar => InFar,
            IeType.ForwardingParameters or IeType.UpdateForwardingParameters => InForwardingParameters,
            IeType.CreateQer or IeType.UpdateQer => InQer,
            IeType.CreateBar or IeType.UpdateBar => InBar,
            _ => [],
        };
        if (FirstOf(unsupported, ies) is { } type)
            throw PfcpException.RuleFailure(rule, $"has {type}, which is not supported", type);
    }

    private static IeType? FirstOf(IeType[] types, IeGroup ies)
    {
        foreach (IeType type in types)
        {
            if (ies.Find(type) is not null && ies.All(type).Any(AsksForSomething))
                return type;
        }

        return null;
    }

    private static bool AsksForSomething(Ie ie) =>
        !ie.IsEmpty && (FlagsOf(ie.Type) is not { } flags || (ie.AsByte() & flags) != 0);

    /// <summary>For an IE of flags, the bits that ask for something. Spare bits do not count (clause 8.1.2).</summary>
    private static int? FlagsOf(IeType type) => type switch
    {
        IeType.QerControlIndications or IeType.ExtendedDlBufferingNotificationPolicy => 0x01,
        IeType.Proxying or IeType.MultipathApplicableIndication or IeType.ExpeditedTransferIndication
            or IeType.CreateBridgeRouterInfo or IeType.MoqControlInformation => 0x03,
        IeType.PacketRate or IeType.PacketRateStatus => 0x07,
        IeType.PacketReplicationAndDetectionCarryOnInformation => 0x0F,
        IeType.QerIndications => 0x3F,
        _ => null,
    };
}
