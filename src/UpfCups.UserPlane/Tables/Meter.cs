namespace UpfCups.UserPlane.Tables;

/// <summary>
/// Counts one direction of one URR. A packet shorter than the budget needs no slow path. A meter is never reset: the URR
/// remembers how much it has taken in, so a meter and an older record of its URR still add up. The layout is stored on disk.
/// </summary>
internal struct Meter
{
    /// <summary>The difference of two counts is right while the octets between them fit 32 bits.</summary>
    public const int LargestBudget = 1 << 30;

    /// <summary>A flag in <see cref="Tag"/>: new rules have given the URR another meter, which continues the count.</summary>
    public const uint Moved = 1;

    /// <summary>Packets in the high half, and octets in the low.</summary>
    public ulong Count;

    /// <summary>
    /// The low half of the count at which the budget is used up. With <see cref="Moved"/>: the slab index of the next meter.
    /// </summary>
    public uint Limit;

    /// <summary>A hash of the session, URR and direction, by which recovery recognises the meter.</summary>
    public uint Tag;

    public long LastPacket;

    public readonly int Budget => (int)(Limit - (uint)Count);

    public static ulong OnePacket(int octets) => (1UL << 32) + (uint)octets;
}
