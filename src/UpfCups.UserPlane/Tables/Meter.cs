using UpfCups.UserPlane.Rules;

namespace UpfCups.UserPlane.Tables;

/// <summary>
/// One direction of one URR. A packet shorter than the budget cannot make anything happen. It is never reset: the URR remembers
/// how much it has taken in, so a meter and an older record of its URR still add up to the truth. Its layout is stored.
/// </summary>
internal struct Meter
{
    /// <summary>The difference of two counts is right while the octets between them fit 32 bits.</summary>
    public const int LargestBudget = 1 << 30;

    /// <summary>In its tag: new rules have given the URR another meter, which counts on.</summary>
    public const uint Moved = 1;

    /// <summary>Packets in the high half, and octets in the low.</summary>
    public ulong Count;

    /// <summary>
    /// The low half of the count at which the budget is used up. Once it has moved: the index of its successor.
    /// </summary>
    public uint Limit;

    /// <summary>Says whose it is, to one who finds it in a file.</summary>
    public uint Tag;

    public long LastPacket;

    public readonly int Budget => (int)(Limit - (uint)Count);

    public static ulong OnePacket(int octets) => (1UL << 32) + (uint)octets;
}
