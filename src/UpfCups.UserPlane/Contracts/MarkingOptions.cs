namespace UpfCups.UserPlane.Marking;

/// <summary>Makes an engine one of two charging points.</summary>
/// <param name="IsTdf">The link to the other is its access side. Otherwise that is the core side of its first network.</param>
public sealed record MarkingOptions(MarkingScheme Scheme, bool IsTdf)
{
    /// <summary>This end of the link's tunnels.</summary>
    public DualAddress Local { get; init; }

    public DualAddress Peer { get; init; }

    /// <summary>For a URR that measures volume or time, and has no Marked Usage IE.</summary>
    public MarkedPackets MarkedPackets { get; init; } = MarkedPackets.Skip;

    /// <summary>For a refund's URR that has no Volume Threshold.</summary>
    public long RefundThreshold { get; init; } = MarkingScheme.DefaultRefundThreshold;

    /// <summary>The TCP MSS is clamped so that a marked segment fits this. Zero leaves it alone.</summary>
    public int LinkMtu { get; init; }

    /// <summary>The most that a mark adds to an IP packet.</summary>
    public int Overhead => Scheme.Mechanism switch
    {
        MarkingMechanism.TunnelDscp => IpHeader.V6Size,
        MarkingMechanism.Ipv6Option => IpHeader.V6Size + MarkOption.Size,
        MarkingMechanism.Vlan => 2 * VlanTags.TagSize,
        _ => 0,
    };
}
