using System.Runtime.CompilerServices;
using System.Runtime.InteropServices;
using UpfCups.UserPlane.Memory;

namespace UpfCups.UserPlane.Tables;

// All that a packet touches. One session's records lie together in one slab block, and name each other by their distance
// from the entry, in words.

/// <summary>Where a lookup lands: one for each TEID and UE prefix of a session. Its <see cref="PdrRecord"/>s follow it.</summary>
[StructLayout(LayoutKind.Sequential, Size = Size)]
internal struct Entry
{
    public const int Size = 24;

    /// <summary>The session's next timer. A packet that finds it past lets the session catch up first.</summary>
    public long Deadline;

    public long LastPacket;
    public int Session;
    public int Matcher;

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public static ref T At<T>(ref Entry entry, int words)
        where T : unmanaged => ref Slab.Near<Entry, T>(ref entry, words);

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public static int PdrAt(int place) => (Size / Slab.WordSize) + (place * (PdrRecord.Size / Slab.WordSize));
}
