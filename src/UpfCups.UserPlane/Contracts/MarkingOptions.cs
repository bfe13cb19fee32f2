namespace UpfCups.UserPlane.Marking;

/// <summary>Makes an engine one of two charging points.</summary>
/// <param name="IsTdf">True if the link to the other point is on the access side; else on the first network's core side.</param>
public sealed record MarkingOptions(MarkingScheme Scheme, bool IsTdf)
{
    /// <summary>This end of the link's tunnels.</summary>
    public DualAddress Local { get; init; }

    public DualAddress Peer { get; init; }

    /// <summary>The default for a URR that measures volume or time, and has no Marked Usage IE.</summary>
    public MarkedPackets MarkedPackets { get; init; } = MarkedPackets.Skip;

    /// <summary>The default for a refund URR that has no Volume Threshold.</summary>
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
