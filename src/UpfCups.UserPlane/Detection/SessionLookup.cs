using System.Runtime.CompilerServices;
using UpfCups.UserPlane.Memory;

namespace UpfCups.UserPlane.Detection;

/// <summary>Finds the entry of a packet's session. Where two sessions claim one UE address, the newer has it while it lasts.</summary>
internal sealed class SessionLookup
{
    /// <summary>By kind, the table of its usual key: a TEID, a /32, a /64.</summary>
    private readonly KeyTable[] exact = [new(), new(), new()];

    /// <summary>Tables of shorter prefixes, the longest first.</summary>
    private readonly List<(KeyKind Kind, int Length, KeyTable Table)> prefixes = [];

    private readonly Dictionary<SessionKey, List<uint>> displaced = [];

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public void Prefetch(KeyKind kind, ulong bits) => exact[(int)kind].Prefetch(bits);

    /// <summary>Zero if no session has the TEID, or a prefix that covers the address.</summary>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public uint Find(KeyKind kind, ulong bits) => exact[(int)kind].Find(bits) is not 0 and uint entry ? entry : FindPrefix(kind, bits);

    public uint Owner(SessionKey key) => TableOf(key).Find(key.Bits);

    /// <summary>True if the key was taken from another session.</summary>
    public bool Add(SessionKey key, uint entry)
    {
        uint owner = Owner(key);
        if (owner != 0 && !displaced.TryAdd(key, [owner]))
            displaced[key].Add(owner);
        TableOf(key).Set(key.Bits, entry);
        return owner != 0;
    }

    public void Move(SessionKey key, uint from, uint to)
    {
        if (Owner(key) == from)
            TableOf(key).Set(key.Bits, to);
        else
            displaced[key][displaced[key].IndexOf(from)] = to;
    }

    public void Remove(SessionKey key, uint entry)
    {
        if (!displaced.TryGetValue(key, out List<uint>? waiting))
        {
            TableOf(key).Remove(key.Bits);
            return;
        }

        if (!waiting.Remove(entry))
        {
            TableOf(key).Set(key.Bits, waiting[^1]);
            waiting.RemoveAt(waiting.Count - 1);
        }

        if (waiting.Count == 0)
            displaced.Remove(key);
    }

    private uint FindPrefix(KeyKind kind, ulong bits)
    {
        foreach ((KeyKind tableKind, int length, KeyTable table) in prefixes)
        {
            if (tableKind == kind && table.Find(bits & SessionKey.Mask(length)) is not 0 and uint entry)
                return entry;
        }

        return 0;
    }

    private KeyTable TableOf(SessionKey key)
    {
        if (key.PrefixLength == (key.Kind == KeyKind.V6 ? 64 : 32))
            return exact[(int)key.Kind];
        foreach ((KeyKind kind, int length, KeyTable table) in prefixes)
        {
            if (kind == key.Kind && length == key.PrefixLength)
                return table;
        }

        var added = new KeyTable();
        prefixes.Add((key.Kind, key.PrefixLength, added));
        prefixes.Sort((a, b) => b.Length - a.Length);
        return added;
    }
}
