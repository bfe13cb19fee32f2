using System.Net;
using UpfCups.UserPlane;
using UpfCups.UserPlane.Marking;

namespace UpfCups.Hosting.Benchmark;

/// <summary>The standard load with one thing more, to measure what that costs.</summary>
public sealed record LoadVariant(string Name)
{
    private const uint OwnKey = 10, OtherKey = 20;
    private const ushort OtherMark = 7;
    private const string Application = "filtered";

    private static readonly IPAddress Local = IPAddress.Parse("2001:2::1"), Peer = IPAddress.Parse("2001:2::3");

    public static LoadVariant Standard { get; } = new("standard");

    public static IReadOnlyList<LoadVariant> All { get; } =
    [
        new("mark_dscp") { Marking = MarkingMechanism.Dscp },
        new("mark_tunnel_dscp") { Marking = MarkingMechanism.TunnelDscp },
        new("mark_ipv6_option") { Marking = MarkingMechanism.Ipv6Option },
        new("mark_vlan") { Marking = MarkingMechanism.Vlan },
        new("identified_flow") { Identifies = true },
        new("filters_64") { Filters = 64 },
    ];

    /// <summary>Every uplink packet gets a mark. Every downlink packet comes with one, and counts as an overlap too.</summary>
    public MarkingMechanism Marking { get; init; }

    /// <summary>The filtered PDRs name an application from PFD Management, so every packet's flow is looked up.</summary>
    public bool Identifies { get; init; }

    /// <summary>How many SDF filters each filtered PDR has. A packet that matches one matches a random one.</summary>
    public int Filters { get; init; } = 1;

    /// <summary>Each gets packets of all sessions, so with two, half of the packets are handed over.</summary>
    public int Workers { get; init; } = 1;

    /// <summary>Each session has a BAR, and its downlink FAR has what an idle cycle will say again.</summary>
    internal bool Idles { get; init; }

    internal Ie UplinkParameter => Marking == MarkingMechanism.None ? default : ForwardingPolicy.Marking(OwnKey);

    internal Ie Refunds => Marking == MarkingMechanism.None ? default : Ie.Group(IeType.CreateUrr, Ie.Number(IeType.UrrId, 3),
        Ie.Flags(IeType.MeasurementMethod, (long)MeasurementMethod.Volum), Ie.Flags(IeType.ReportingTriggers, 0, 3),
        VendorIes.Default.Write(new MarkedUsage(MarkedPackets.Refund, OtherKey).ToIe()));

    internal Ie[] FilterIes => Identifies
        ? [Ie.Text(IeType.ApplicationId, Application)]
        : [.. Enumerable.Range(0, Filters).Select(filter => new SdfFilter(StandardLoad.Flow(filter)).ToIe())];

    internal EngineOptions Configure(EngineOptions options)
    {
        var scheme = new MarkingScheme(Marking);
        return Marking == MarkingMechanism.None ? options : options with
        {
            Marking = new MarkingOptions(scheme with
            {
                Marks =
                scheme.NeedsMap ? [new(OwnKey, 3), new(OtherKey, OtherMark)] : []
            }, false)
            {
                Local = DualAddress.Of(Local),
                Peer = DualAddress.Of(Peer),
                MarkedPackets = MarkedPackets.Charge,
            },
        };
    }

    /// <summary>The node related requests that it needs after the association.</summary>
    internal IEnumerable<PfcpMessage> Preparation(Ie node, FlowDescription flow)
    {
        if (Marking != MarkingMechanism.None)
        {
            yield return PfcpMessage.Create(MessageType.AssociationUpdateRequest, 0, 0,
                [node, .. MarkingScheme.None.ToIes(VendorIes.Default, isTdf: false)]);
        }

        if (Identifies)
        {
            yield return PfcpMessage.Create(MessageType.PfdManagementRequest, 0, 0, Ie.Group(IeType.ApplicationIdsPfds,
                Ie.Text(IeType.ApplicationId, Application), Ie.Group(IeType.PfdContext, new PfdContents([flow], [], []).ToIe())));
        }
    }

    /// <summary>A downlink packet as the other point sends it.</summary>
    internal byte[] Marked(byte[] user)
    {
        if (Marking == MarkingMechanism.Dscp)
            IpHeader.Mark(user, OtherMark << 2, TrafficClass.DscpMask);
        if (Marking is not (MarkingMechanism.TunnelDscp or MarkingMechanism.Ipv6Option))
            return user;
        bool hasOption = Marking == MarkingMechanism.Ipv6Option;
        byte[] packet = [.. new byte[IpHeader.V6Size + (hasOption ? MarkOption.Size : 0)], .. user];
        IpHeader.Write(packet, NetAddress.From(Peer), NetAddress.From(Local),
            hasOption ? IpProtocol.DestinationOptions : IpProtocol.IPv4,
            (byte)(hasOption ? 0 : OtherMark << 2));
        if (hasOption)
            MarkOption.Write(packet.AsSpan(IpHeader.V6Size), IpProtocol.IPv4, OtherKey);
        return packet;
    }

    /// <summary>What the port says of a downlink packet.</summary>
    internal Packet Downlink => new()
    {
        OnLink = Marking != MarkingMechanism.None,
        Tags = Marking == MarkingMechanism.Vlan ? default(VlanTags).Push(OtherMark) : default,
    };
}
