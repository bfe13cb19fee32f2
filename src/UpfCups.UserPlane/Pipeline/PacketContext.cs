using UpfCups.UserPlane.Memory;
using UpfCups.UserPlane.Rules;
using UpfCups.UserPlane.Tables;
using UpfCups.UserPlane.Usage;

namespace UpfCups.UserPlane.Pipeline;

/// <summary>What the stages have found out about one packet of a batch.</summary>
internal struct PacketContext
{
    public SlabRef<Entry> Entry;

    /// <summary>Its flow's tag, or zero if that is not looked up.</summary>
    public ulong Flow;

    /// <summary>The distance of its PDR's record from the entry, or zero if no PDR matches.</summary>
    public int Pdr;

    /// <summary>Its PDR forwards it, and it has a way out in one piece.</summary>
    public bool IsOpen;

    /// <summary>
    /// It leaves as a <see cref="Framing"/> says, or has or gets unusual GTP-U headers: it has loops of its own.
    /// </summary>
    public bool IsUnusual;

    public FramedEgress FramedEgress;

    public readonly ref PdrRecord Record => ref Tables.Entry.At<PdrRecord>(ref Entry.Record, Pdr);
}
