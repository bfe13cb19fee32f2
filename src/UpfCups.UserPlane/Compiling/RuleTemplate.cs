using System.Runtime.CompilerServices;
using System.Runtime.InteropServices;
using UpfCups.UserPlane.Detection;
using UpfCups.UserPlane.Memory;
using UpfCups.UserPlane.Packing;
using UpfCups.UserPlane.Rules;
using UpfCups.UserPlane.Tables;

namespace UpfCups.UserPlane.Compiling;

internal enum FixupKind : byte
{
    RemoteTeid,
    PeerAddress,
    UePrefix,
    UplinkFlow,
    DownlinkFlow,
}

/// <summary>A place in a template's block that is filled from one of a session's <see cref="Parameters"/>.</summary>
internal readonly record struct Fixup(FixupKind Kind, ushort Word, byte Slot)
{
    public bool IsOfTunnel => Kind <= FixupKind.PeerAddress;

    public int Size => Kind switch
    {
        FixupKind.RemoteTeid => sizeof(uint),
        FixupKind.PeerAddress or FixupKind.UePrefix => Unsafe.SizeOf<NetAddress>(),
        _ => Unsafe.SizeOf<OwnFlow>(),
    };
}

/// <summary>
/// Compiled rules: a block of records with gaps for a session's own <see cref="Parameters"/>. Sessions whose rules differ only in
/// those share one template, so most sessions are never compiled. What is compiled never changes, and any thread may read it.
/// </summary>
internal sealed class RuleTemplate(LocalAddresses local)
{
    /// <summary>The rules of the first session. Other sessions have their own TEIDs, addresses, limits and filters.</summary>
    public required RuleSet Rules { get; init; }

    /// <summary>The instant that decided which PDRs are active.</summary>
    public required long CompiledAt { get; init; }

    public required byte[] Block { get; init; }
    public required Fixup[] Fixups { get; init; }

    /// <summary>The entries' keys lack the bits that <see cref="KeyOf"/> takes from a parameter.</summary>
    public required EntrySlot[] Entries { get; init; }

    /// <summary>For each entry, the slot of its key's parameter, or -1.</summary>
    public required int[] KeySlots { get; init; }

    /// <summary>One for each entry.</summary>
    public required Matcher[] Matchers { get; init; }

    public required RuleSlot[] Meters { get; init; }
    public required RuleSlot[] Policers { get; init; }
    public required PdrSlot[] Marks { get; init; }
    public required PdrSlot[] Overlaps { get; init; }
    public required ActivePdr[] Pdrs { get; init; }
    public required TunnelTemplate[] Tunnels { get; init; }

    /// <summary>Every session-specific value is a parameter, and no PDR has an Activation or Deactivation Time.</summary>
    public required bool CanBeShared { get; init; }

    /// <summary>The slow path may use <see cref="Pdrs"/> for any session: no quota action or redirect has a tunnel.</summary>
    public required bool HasSharedPdrs { get; init; }

    /// <summary>The UP function has chosen a UE address, which is leased from a pool.</summary>
    public required bool HasChosenAddress { get; init; }

    /// <summary>The source rules with their parameters, as the rule store packs them.</summary>
    public byte[] Packed { get; set; } = [];

    /// <summary>The template's number in the rule store. Zero if it is not shared.</summary>
    public int Number { get; set; }

    /// <summary>How many records in the rule store use the template.</summary>
    public int Users { get; set; }

    public bool IsShared => Number != 0;

    public SessionKey KeyOf(int entry, Parameters parameters)
    {
        (SessionKey key, int slot) = (Entries[entry].Key, KeySlots[entry]);
        return slot < 0 ? key
            : key.Space.IsV6 ? key with { Bits = parameters.Address(slot).High }
            : key with { Bits = key.Bits | ((ulong)parameters.Number(slot) << 32) };
    }

    /// <summary>Fills the given gaps in a copy of the block.</summary>
    public void Fill(Span<byte> block, Fixup[] fixups, Parameters parameters)
    {
        foreach ((FixupKind kind, ushort word, byte slot) in fixups)
        {
            Span<byte> gap = block[(word * Slab.WordSize)..];
            if (kind == FixupKind.RemoteTeid)
                MemoryMarshal.Write(gap, parameters.Number(slot));
            else if (kind == FixupKind.PeerAddress)
                MemoryMarshal.Write(gap, local.Roles.LocalOf(parameters.Address(slot)));
            else if (kind == FixupKind.UePrefix)
                MemoryMarshal.Write(gap, parameters.Address(slot));
            else
                MemoryMarshal.Write(gap, OwnFlow.Of(parameters.Flow(slot), uplink: kind == FixupKind.UplinkFlow));
        }
    }
}
