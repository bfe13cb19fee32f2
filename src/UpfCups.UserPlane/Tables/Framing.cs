namespace UpfCups.UserPlane.Tables;

/// <summary>The hot record of a FAR whose packets leave plain, but to the access side, with VLAN tags or over the link.</summary>
internal record struct Framing
{
    /// <summary>A bit for each DSCP that the other point would take for a mark.</summary>
    public ulong MarkedDscps;

    /// <summary>A DSCP, a tag's control information, or a charging key.</summary>
    public uint Mark;

    /// <summary>Those that the FAR gives, but for the mark. They replace the frame's own.</summary>
    public VlanTags Tags;

    /// <summary>None unless it leaves over the link.</summary>
    public MarkingMechanism Mechanism;

    public bool ToAccess;
    public bool HasMark;

    /// <summary>It has a mark, and a URR that charges is counting.</summary>
    public bool IsCharged;
}

/// <summary>What <see cref="Framing"/> comes to for one packet.</summary>
internal struct FramedEgress
{
    public VlanTags Tags;

    /// <summary>What the mark adds to the IP packet.</summary>
    public int Overhead;

    /// <summary>The MTU to which the marked packet must be cut, or zero.</summary>
    public int Cut;
}
