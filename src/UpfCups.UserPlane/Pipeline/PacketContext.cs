using UpfCups.UserPlane.Memory;
using UpfCups.UserPlane.Tables;

namespace UpfCups.UserPlane.Pipeline;

/// <summary>What the stages have found out about one packet of a batch.</summary>
internal struct PacketContext
{
    public SlabRef<Entry> Entry;

    /// <summary>Its flow's tag, or zero if that is not looked up.</summary>
    public ulong Flow;

    /// <summary>The distance of its PDR's record from the entry, or zero if no PDR matches.</summary>
    public int Pdr;

    /// <summary>The PDR forwards the packet, which has a route and needs no fragmenting.</summary>
    public bool IsOpen;

    /// <summary>The packet has a <see cref="Framing"/> or unusual GTP-U headers, so separate loops handle it.</summary>
    public bool IsUnusual;

    public FramedEgress FramedEgress;

    public readonly ref PdrRecord Record => ref Tables.Entry.At<PdrRecord>(ref Entry.Record, Pdr);
}
