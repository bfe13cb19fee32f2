using System.Numerics;
using System.Runtime.CompilerServices;
using System.Runtime.InteropServices;

namespace UpfCups.UserPlane.Memory;

/// <summary>A hash table from a 64-bit key to a slab index, open-addressed so that a lookup can be prefetched.</summary>
internal sealed class KeyTable
{
    private Slot[] slots = new Slot[16];
    private int shift = 60;

    public int Count { get; private set; }

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public void Prefetch(ulong key) => Slab.Prefetch(ref slots[Home(key)]);

    /// <summary>Zero if the key is absent.</summary>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public uint Find(ulong key) => Probe(key).Value;

    public void Set(ulong key, uint value)
    {
        ref Slot slot = ref Probe(key);
        Count += slot.Value == 0 ? 1 : 0;
        slot = new Slot(key, value);
        if (Count * 2 > slots.Length)
            Grow();
    }

    public void Remove(ulong key)
    {
        int mask = slots.Length - 1;
        int hole = Home(key);
        while (slots[hole].Value != 0 && slots[hole].Key != key)
            hole = (hole + 1) & mask;
        if (slots[hole].Value == 0)
            return;

        // Later keys of the run move back over the hole, so there are no tombstones to slow a search.
        for (int i = (hole + 1) & mask; slots[i].Value != 0; i = (i + 1) & mask)
        {
            if (((i - Home(slots[i].Key)) & mask) >= ((i - hole) & mask))
                (slots[hole], hole) = (slots[i], i);
        }

        slots[hole] = default;
        Count--;
    }

    /// <summary>Keys are addresses in the top bits; Fibonacci hashing spreads a run of them with hardly a collision.</summary>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    private int Home(ulong key) => (int)((BitOperations.RotateLeft(key, 32) + key) * 0x9E3779B97F4A7C15 >> shift);

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    private ref Slot Probe(ulong key)
    {
        Slot[] table = slots;
        for (int i = Home(key); ; i = (i + 1) & (table.Length - 1))
        {
            ref Slot slot = ref table[i];
            if (slot.Key == key || slot.Value == 0)
                return ref slot;
        }
    }

    private void Grow()
    {
        Slot[] old = slots;
        slots = new Slot[old.Length * 2];
        shift--;
        foreach (Slot slot in old)
        {
            if (slot.Value != 0)
                Probe(slot.Key) = slot;
        }
    }

    [StructLayout(LayoutKind.Sequential, Pack = 4)]
    private readonly record struct Slot(ulong Key, uint Value);
}
