using System.Runtime.CompilerServices;
using UpfCups.Packets;
using UpfCups.Ports.Linux;

namespace UpfCups.Ports.Routing;

/// <summary>
/// Maps addresses to numbers with one array read per octet. Nothing is cached, so the number of destinations does not matter.
/// Every address starts at zero.
/// </summary>
internal sealed class PrefixTrie
{
    private const int Fanout = 256, V4Root = 0, V6Root = Fanout;

    // A slot holds a value, or the negated position of the node for the next octet.
    private int[] slots = new int[16 * Fanout];
    private int used = 2 * Fanout;

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public int Find(in NetAddress address)
    {
        int[] slots = this.slots;
        if (!address.IsV4)
            return FindV6(address);
        uint rest = address.V4;
        int slot = slots[V4Root + (int)(rest >> 24)];
        while (slot < 0)
        {
            rest <<= 8;
            slot = slots[(int)(rest >> 24) - slot];
        }

        return slot;
    }

    /// <summary>Overwrites all that the prefix covers. For the longest match to win, set the shorter ones first.</summary>
    public void Set(Prefix prefix, int value)
    {
        NetAddress address = prefix.Address;
        ReadOnlySpan<byte> octets = SocketAddresses.Octets(address);
        int node = address.IsV4 ? V4Root : V6Root;
        int bits = prefix.Length;
        for (; bits > 8; bits -= 8, octets = octets[1..])
            node = Descend(node + octets[0]);
        int count = Fanout >> bits;
        slots.AsSpan(node + (octets[0] & -count), count).Fill(value);
    }

    public void Set(IEnumerable<Prefix> prefixes, int value)
    {
        foreach (Prefix prefix in prefixes)
            Set(prefix, value);
    }

    /// <summary>Reserves room, so that a large trie need not be copied to grow by a few thousand hosts.</summary>
    public void LeaveRoom() => Array.Resize(ref slots, used + Math.Min(used, 8192 * Fanout));

    private int FindV6(NetAddress address)
    {
        int slot = -V6Root;
        foreach (byte octet in SocketAddresses.Octets(address))
        {
            slot = slots[octet - slot];
            if (slot >= 0)
                break;
        }

        return slot;
    }

    private int Descend(int position)
    {
        if (slots[position] >= 0)
        {
            if (used == slots.Length)
                Array.Resize(ref slots, 2 * used);
            slots.AsSpan(used, Fanout).Fill(slots[position]);
            slots[position] = -used;
            used += Fanout;
        }

        return -slots[position];
    }
}
