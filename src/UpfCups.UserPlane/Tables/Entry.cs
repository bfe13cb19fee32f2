using System.Runtime.CompilerServices;
using System.Runtime.InteropServices;
using UpfCups.UserPlane.Memory;

namespace UpfCups.UserPlane.Tables;

/// <summary>
/// Where a lookup lands: one for each TEID and UE prefix of a session, followed by its <see cref="PdrRecord"/>s. All records of a
/// session that packets touch lie in one slab block, and refer to each other by their distance from the entry, in words.
/// </summary>
[StructLayout(LayoutKind.Sequential, Size = Size)]
internal struct Entry
{
    public const int Size = 24;

    /// <summary>The session's next timer. If that is due when a packet comes, the session's timers run first.</summary>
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
