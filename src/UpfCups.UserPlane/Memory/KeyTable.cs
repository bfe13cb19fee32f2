using System.Numerics;
using System.Runtime.CompilerServices;
using System.Runtime.InteropServices;

namespace UpfCups.UserPlane.Memory;

/// <summary>
/// A hash table from a 64-bit key to a number, open-addressed so that a lookup can be prefetched. Any thread may read while one
/// writes: a key never leaves its slot, and a table that has filled up is replaced as a whole.
/// </summary>
/// <param name="isHot">Packets use the table. A second probe costs a mispredicted branch, so it is sparse while small.</param>
internal sealed class KeyTable(bool isHot = false)
{
    private const uint Removed = uint.MaxValue;

    private const int Small = 1 << 16;

    private Slot[] slots = new Slot[16];
    private int used;

    public int Count { get; private set; }

    /// <summary>With no reader on another thread, a removal may move keys, and so leaves no tombstone.</summary>
    public bool HasOneThread { get; init; }

    private int Room => (slots.Length / (isHot && slots.Length < Small ? 5 : 2)) - used;

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public void Prefetch(ulong key)
    {
        Slot[] table = slots;
        Slab.Prefetch(ref Unsafe.Add(ref MemoryMarshal.GetArrayDataReference(table), Home(key, table.Length)));
    }

    /// <summary>Zero if the key is absent.</summary>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public uint Find(ulong key)
    {
        Probe(slots, key, out uint value);
        return value == Removed ? 0 : value;
    }

    public void Set(ulong key, uint value)
    {
        Reserve(1);
        ref Slot slot = ref Probe(slots, key, out uint old);
        used += old == 0 ? 1 : 0;
        Count += old is 0 or Removed ? 1 : 0;
        slot.Key = key;
        Volatile.Write(ref slot.Value, value);
    }

    public void Remove(ulong key)
    {
        ref Slot slot = ref Probe(slots, key, out uint old);
        if (old is 0 or Removed)
            return;
        (slot.Value, Count) = (Removed, Count - 1);
        if (HasOneThread)
            CloseGap((int)(Unsafe.ByteOffset(ref slots[0], ref slot) / Unsafe.SizeOf<Slot>()));
    }

    /// <summary>Grows the table now, if so many new keys would not fit.</summary>
    public void Reserve(int keys)
    {
        if (Room >= keys)
            return;
        int needed = Count + keys;
        Slot[] table = HugePages.NewArray<Slot>(Math.Max(isHot ? Math.Min(7 * needed, Small) : 0, 3 * needed));
        foreach (Slot slot in slots)
        {
            if (slot.Value is not (0 or Removed))
                Probe(table, slot.Key, out _) = slot;
        }

        Volatile.Write(ref slots, table);
        used = Count;
    }

    /// <summary>Keys are addresses in the top bits; Fibonacci hashing spreads a run of them with hardly a collision.</summary>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    private static int Home(ulong key, int length) =>
        (int)(((BitOperations.RotateLeft(key, 32) + (uint)key) * 0x9E3779B97F4A7C15 >> 32) * (uint)length >> 32);

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    private static ref Slot Probe(Slot[] table, ulong key, out uint value)
    {
        for (int i = Home(key, table.Length); ; i = i + 1 == table.Length ? 0 : i + 1)
        {
            ref Slot slot = ref table[i];
            if ((value = Volatile.Read(ref slot.Value)) == 0 || slot.Key == key)
                return ref slot;
        }
    }

    /// <summary>Moves back each key whose search would otherwise end at the gap.</summary>
    private void CloseGap(int gap)
    {
        int length = slots.Length;
        for (int i = (gap + 1) % length; slots[i].Value != 0; i = (i + 1) % length)
        {
            if ((i - Home(slots[i].Key, length) + length) % length >= (i - gap + length) % length)
                (slots[gap], gap) = (slots[i], i);
        }

        (slots[gap], used) = (default, used - 1);
    }

    [StructLayout(LayoutKind.Sequential, Pack = 4)]
    private struct Slot
    {
        public ulong Key;
        public uint Value;
    }
}
