using UpfCups.UserPlane.Detection;
using UpfCups.UserPlane.Packing;
using UpfCups.UserPlane.Tables;

namespace UpfCups.UserPlane.Compiling;

/// <summary>Where the entry of one key lies in its block.</summary>
internal readonly record struct EntrySlot(SessionKey Key, uint Word)
{
    public static EntrySlot Code(Coder c, EntrySlot it) => new(
        new SessionKey(ulong.RotateLeft(c.Number(ulong.RotateLeft(it.Key.Bits, 32)), 32),
            new KeySpace(c.Number(it.Key.Space.Index)), c.Number(it.Key.PrefixLength)),
        c.Number(it.Word));
}

/// <summary>Where the meter or policer of one direction of one rule lies.</summary>
internal readonly record struct RuleSlot(uint Id, bool Uplink, ushort Word)
{
    public static RuleSlot Code(Coder c, RuleSlot it) => new(c.Number(it.Id), c.Flag(it.Uplink), c.Number(it.Word));
}

/// <summary>Where an active PDR's own record lies: its <see cref="Framing"/> with a mark, or its overlap meter.</summary>
internal readonly record struct PdrSlot(ushort Pdr, ushort Word)
{
    public static PdrSlot Code(Coder c, PdrSlot it) => new(c.Number(it.Pdr), c.Number(it.Word));
}
