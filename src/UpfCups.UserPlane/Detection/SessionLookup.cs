using System.Runtime.CompilerServices;
using UpfCups.UserPlane.Memory;

namespace UpfCups.UserPlane.Detection;

/// <summary>The location of a session's entry, packed into 32 bits: its worker, and its index in that worker's slab.</summary>
internal static class Place
{
    public const int MaxWorkers = 64;

    /// <summary>An entry is aligned to a cache line, which frees low bits for the worker's number.</summary>
    public static uint Of(int worker, uint entry) => checked(entry * (MaxWorkers / Slab.WordsPerLine)) | (uint)worker;

    public static int Worker(uint place) => (int)(place % MaxWorkers);

    public static uint Entry(uint place) => place / MaxWorkers * Slab.WordsPerLine;
}

/// <summary>
/// Finds the <see cref="Place"/> of a packet's session, for all workers. Where two sessions claim one UE address, the newer has
/// it while it lasts. Packets only read; whoever writes holds <see cref="Writing"/>.
/// </summary>
internal sealed class SessionLookup
{
    private readonly Space[] spaces = new Space[KeySpace.Of(KeySpace.Access, isV6: true).Index + 1];
    private readonly Dictionary<SessionKey, List<uint>> displaced = [];

    /// <summary>The tables have outgrown the CPU's cache, so prefetching pays.</summary>
    private bool isLarge;

    public SessionLookup() => Array.Fill(spaces, Space.Unused);

    /// <summary>
    /// The numbers of our IPv4 and IPv6 GTP-U addresses. A TEID that is unknown at one of them is looked up at the other.
    /// </summary>
    public (uint V4, uint V6)? DualStack { get; init; }

    public Lock Writing { get; } = new();

    /// <summary>Locates each packet's entry. GTP-U messages too, so that an End Marker stays behind its packets.</summary>
    [MethodImpl(MethodImplOptions.NoInlining)]
    public void Locate(ReadOnlySpan<Packet> packets, Span<UserPacket> parsed)
    {
        parsed = parsed[..packets.Length];

        // Prefetching has its own loop: the shorter the loop, the more cache misses overlap.
        for (int i = 0; isLarge && i < packets.Length; i++)
        {
            if (packets[i].Verdict == Verdict.Forwarded)
                spaces[parsed[i].Space.Index].Exact.Prefetch(parsed[i].Key);
        }

        for (int i = 0; i < packets.Length; i++)
        {
            ref UserPacket user = ref parsed[i];
            user.Place = packets[i].Verdict == Verdict.Forwarded ? FindOrWildcard(user.Space, user.Key)
                : packets[i].Verdict == Verdict.Signalling ? Find(user.Space, user.Key)
                : 0;
            if (user.Place == 0)
                LocateInOtherFamily(packets[i].Verdict, ref user);
        }
    }

    /// <summary>Zero if no session has the TEID, or a prefix that covers the address.</summary>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public uint Find(KeySpace space, ulong bits) =>
        spaces[space.Index].Exact.Find(bits) is not 0 and uint entry ? entry : spaces[space.Index].FindPrefix(bits);

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public uint FindOrWildcard(KeySpace space, ulong bits) =>
        spaces[space.Index].Exact.Find(bits) is not 0 and uint entry ? entry : spaces[space.Index].FindPrefixOrWildcard(bits);

    /// <summary>The entry that gets a key's packets today: its own, or else that of the longest prefix around it.</summary>
    public uint Covering(SessionKey key) =>
        Owner(key) is var owner && owner != 0 ? owner : spaces[key.Space.Index].FindPrefix(key.Bits, key.PrefixLength);

    /// <summary>For addresses that are seldom a UE's: most are ruled out by their range, without touching a table.</summary>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public bool Has(KeySpace space, ulong bits) => spaces[space.Index] is var keys && bits >= keys.Lowest && bits <= keys.Highest
        && Find(space, bits) != 0;

    public uint Owner(SessionKey key) => spaces[key.Space.Index] == Space.Unused ? 0 : TableOf(key).Find(key.Bits);

    /// <summary>Grows a table ahead of time, so that no worker waits for the growth.</summary>
    public void Reserve(SessionKey key, int keys) => TableOf(key).Reserve(keys);

    /// <summary>True if the key was taken from another session.</summary>
    public bool Add(SessionKey key, uint entry)
    {
        uint owner = Owner(key);
        if (owner != 0 && !displaced.TryAdd(key, [owner]))
            displaced[key].Add(owner);
        TableOf(key).Set(key.Bits, entry);
        Space space = spaces[key.Space.Index];
        if (!key.IsWildcard)
            (space.Lowest, space.Highest) = (Math.Min(space.Lowest, key.Bits), Math.Max(space.Highest, key.Last));
        if (space.Exact.Count == 4096)
            isLarge = true;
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

    [MethodImpl(MethodImplOptions.NoInlining)]
    private void LocateInOtherFamily(Verdict verdict, ref UserPacket user)
    {
        bool hasTeid = verdict is Verdict.Forwarded or Verdict.Signalling && user.Space == KeySpace.Teid;
        if (DualStack is not var (v4, v6) || !hasTeid)
            return;
        ulong otherKey = user.Key ^ v4 ^ v6;
        if (((uint)user.Key == v4 || (uint)user.Key == v6) && (user.Place = Find(KeySpace.Teid, otherKey)) != 0)
            user.Key = otherKey;
    }

    private KeyTable TableOf(SessionKey key)
    {
        ref Space space = ref spaces[key.Space.Index];
        if (space == Space.Unused)
            space = new Space();
        return key.PrefixLength == key.Space.UsualLength ? space.Exact
            : key.IsWildcard ? space.Wildcard
            : space.TableOf(key.PrefixLength);
    }

    private sealed class Space
    {
        /// <summary>Tables of shorter prefixes, the longest first.</summary>
        private (int Length, KeyTable Table)[] prefixes = [];

        /// <summary>Never written to, so that a lookup needs no check for null.</summary>
        public static Space Unused { get; } = new();

        public KeyTable Exact { get; } = new(isHot: true);

        /// <summary>Kept apart from the prefixes, as an address that only a wildcard covers is not a UE's.</summary>
        public KeyTable Wildcard { get; } = new();

        public ulong Lowest { get; set; } = ulong.MaxValue;

        public ulong Highest { get; set; }

        [MethodImpl(MethodImplOptions.NoInlining)]
        public uint FindPrefixOrWildcard(ulong bits) => FindPrefix(bits) is not 0 and uint entry ? entry : Wildcard.Find(0);

        public uint FindPrefix(ulong bits, int longest = 64)
        {
            foreach ((int length, KeyTable table) in prefixes)
            {
                if (length <= longest && table.Find(bits & SessionKey.Mask(length)) is not 0 and uint entry)
                    return entry;
            }

            return 0;
        }

        public KeyTable TableOf(int length)
        {
            if (!Array.Exists(prefixes, known => known.Length == length))
                prefixes = [.. prefixes.Append((Length: length, new KeyTable())).OrderByDescending(known => known.Length)];
            return Array.Find(prefixes, known => known.Length == length).Table;
        }
    }
}
