using System.Numerics;
using System.Runtime.CompilerServices;
using System.Runtime.Intrinsics;

namespace UpfCups.Hosting.Captures;

/// <summary>
/// A hash table for keys that are hashes already, and mostly new. A miss reads only one octet for each slot, which stays in the
/// cache where a dictionary's entries do not, and new entries are written one after the other.
/// </summary>
internal sealed class FingerprintTable<T>
    where T : struct
{
    public const int Capacity = 1 << 16;
    private const int GroupSize = 16;

    /// <summary>For each slot, zero if it is free, or else some bits of its key. At most half are taken.</summary>
    private byte[] tags = new byte[2 * GroupSize];
    private ushort[] places = new ushort[2 * GroupSize];
    private (ulong Key, T Value)[] entries = new (ulong, T)[GroupSize];

    public int Count { get; private set; }

    /// <summary>A null reference if the key is absent. Then <paramref name="free"/> is the slot for it.</summary>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public ref T Find(ulong key, out int free)
    {
        for (int group = (int)key * GroupSize; ; group += GroupSize)
        {
            group &= tags.Length - 1;
            var held = Vector128.Create<byte>(tags.AsSpan(group, GroupSize));
            uint unused = Vector128.Equals(held, Vector128<byte>.Zero).ExtractMostSignificantBits();
            free = group + BitOperations.TrailingZeroCount(unused);
            uint alike = Vector128.Equals(held, Vector128.Create(TagOf(key))).ExtractMostSignificantBits();
            for (; alike != 0; alike &= alike - 1)
            {
                ref (ulong Key, T Value) entry = ref entries[places[group + BitOperations.TrailingZeroCount(alike)]];
                if (entry.Key == key)
                    return ref entry.Value;
            }

            if (unused != 0)
                return ref Unsafe.NullRef<T>();
        }
    }

    /// <summary>The place of a new key's value, which the caller must set.</summary>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public ref T Add(ulong key, int free)
    {
        if (Count == entries.Length)
            free = Grow(key);
        (tags[free], places[free]) = (TagOf(key), (ushort)Count);
        ref (ulong Key, T Value) entry = ref entries[Count++];
        entry.Key = key;
        return ref entry.Value;
    }

    public void Clear()
    {
        if (Count > 0)
            Array.Clear(tags);
        Count = 0;
    }

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    private static byte TagOf(ulong key) => (byte)Math.Max(1, key >> 56);

    /// <summary>Gives the slot that <paramref name="key"/> has in the larger table.</summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private int Grow(ulong key)
    {
        Array.Resize(ref entries, 4 * Count);
        (tags, places) = (new byte[2 * entries.Length], new ushort[2 * entries.Length]);
        for (int place = 0; place < Count; place++)
        {
            Find(entries[place].Key, out int slot);
            (tags[slot], places[slot]) = (TagOf(entries[place].Key), (ushort)place);
        }

        Find(key, out int free);
        return free;
    }
}
