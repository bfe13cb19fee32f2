namespace UpfCups.UserPlane.Tables;

/// <summary>The hot record of a FAR that sends plain IP to the access side, with tags, or to the other charging point.</summary>
internal record struct Framing
{
    /// <summary>A bit for each DSCP that the other charging point would take for a mark.</summary>
    public ulong MarkedDscps;

    /// <summary>A DSCP, a tag's control information, or a charging key.</summary>
    public uint Mark;

    /// <summary>The FAR's VLAN tags, without the mark. They replace the received frame's tags.</summary>
    public VlanTags Tags;

    /// <summary>None unless the packets go to the other charging point.</summary>
    public MarkingMechanism Mechanism;

    public bool ToAccess;
    public bool HasMark;

    /// <summary>The FAR has a mark, and a charging URR is counting, so packets get the mark.</summary>
    public bool IsCharged;
}

/// <summary>The result of applying a <see cref="Framing"/> to one packet.</summary>
internal struct FramedEgress
{
    public VlanTags Tags;

    /// <summary>What the mark adds to the IP packet.</summary>
    public int Overhead;

    /// <summary>The MTU to which the marked packet must be fragmented, or zero.</summary>
    public int Cut;
}
