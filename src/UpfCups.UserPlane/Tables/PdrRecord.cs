using System.Runtime.CompilerServices;
using System.Runtime.InteropServices;
using System.Runtime.Intrinsics;
using UpfCups.UserPlane.Detection;

namespace UpfCups.UserPlane.Tables;

/// <summary>One PDR of an entry: what becomes of its packets, and where its other records lie.</summary>
[StructLayout(LayoutKind.Sequential, Size = Size)]
internal struct PdrRecord
{
    public const int Size = 16;

    public Forwarding Forwarding;

    /// <summary>The distance to its <see cref="Tunnel"/> or <see cref="Framing"/>, as the encapsulation says.</summary>
    public short Exit;

    /// <summary>The distance to 16-bit numbers: the counts of meters and of policers, then the distance to each.</summary>
    public short Links;

    /// <summary>
    /// The distance to the <see cref="UePrefix"/>es, of which a tunnelled packet must match one. A twin for marked packets is
    /// never matched itself, and keeps its <see cref="OverlapMeter"/> here instead.
    /// </summary>
    public short Addresses;

    /// <summary>Its index among the session's active PDRs.</summary>
    public ushort Index;

    public byte AddressCount;
    public PdrTraits Traits;

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public readonly void ReadLinks(ref Entry entry, out ReadOnlySpan<short> meters, out ReadOnlySpan<short> policers)
    {
        ref short counts = ref Entry.At<short>(ref entry, Links);
        meters = MemoryMarshal.CreateReadOnlySpan(ref Unsafe.Add(ref counts, 2), counts);
        policers = MemoryMarshal.CreateReadOnlySpan(ref Unsafe.Add(ref counts, 2 + counts), Unsafe.Add(ref counts, 1));
    }

    /// <summary>Where a key's <see cref="OverlapCount"/> lies, or zero if there is no room for it.</summary>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public readonly int OverlapAt(ref Entry entry, uint key) =>
        OverlapMeter.PlaceOf(Entry.At<OverlapMeter>(ref entry, Addresses), key) is >= 0 and int place ? Addresses + place : 0;
}

internal readonly struct UePrefix
{
    private readonly Vector128<byte> first, mask;

    public UePrefix(SessionKey key)
    {
        NetAddress address = key.Space.IsV6 ? NetAddress.From(key.Bits, 0) : NetAddress.FromV4((uint)(key.Bits >> 32));

        // An IPv6 prefix of nothing but zeros must not cover the IPv4-mapped addresses.
        first = address.Bits;
        mask = address.Mask(key.Space.IsV6 && key.Bits == 0 ? 96 : key.PrefixLength);
    }

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public bool Covers(in NetAddress address) => ((address.Bits ^ first) & mask) == Vector128<byte>.Zero;
}

[Flags]
internal enum PdrTraits : byte
{
    None = 0,
    Uplink = 1,

    /// <summary>A packet that is not forwarded still needs the slow path.</summary>
    WatchesDrops = 2,

    /// <summary>The next record is this PDR's twin, which takes its marked packets.</summary>
    HasMarkedTwin = 4,
    CountsOverlap = 8,

    /// <summary>The <see cref="UePrefix"/>es are matched against a packet's source, and not its destination.</summary>
    MatchesSource = 16,
}
