using System.Net;
using UpfCups.UserPlane.Compiling;
using UpfCups.UserPlane.Detection;
using UpfCups.UserPlane.Rules;

namespace UpfCups.UserPlane.Control;

/// <summary>
/// Chooses UE addresses and prefixes (clause 5.21.3). Each pool is used round-robin, so a freed address rests as long as it can.
/// </summary>
internal sealed class UeAddressPools(EngineOptions options, DataNetworks networks, SessionLookup lookup)
{
    private const int MostReturned = 1 << 16;

    /// <summary>Ranges that overlap compare as equal, so one search finds any lease in the way.</summary>
    private readonly SortedSet<SessionKey> leases = new(Comparer<SessionKey>.Create((a, b) =>
        a.Space != b.Space ? a.Space.Index - b.Space.Index : a.Last < b.Bits ? -1 : a.Bits > b.Last ? 1 : 0));

    private readonly Dictionary<SessionKey, ulong> cursors = [];

    /// <summary>For each pool that was found full, the addresses freed since. This spares further searches.</summary>
    private readonly Dictionary<(SessionKey Range, int Length), Queue<SessionKey>> full = [];

    /// <summary>While this is true, every address that a session frees must be passed to <see cref="Update"/>.</summary>
    public bool HasFullPool => full.Count > 0;

    public bool Has(byte network, bool isV6, string? identity) => PoolsOf(network, isV6, identity).Any();

    /// <summary>The address comes from a pool with another identity.</summary>
    public bool IsOutside(byte network, IPAddress address, string identity) =>
        PoolsOf(network, !NetAddress.From(address).IsV4, null)
            .Any(pool => pool.Identity != identity && pool.Prefix.Contains(address));

    /// <summary>Null if all are taken. The address stays free until a session's rules hold it.</summary>
    /// <param name="asked">The prefix length. Null takes the pool's length for delegated prefixes.</param>
    /// <param name="known">The session's PDRs, whose addresses may not be held yet.</param>
    public (IPAddress Address, byte Length)? Choose(byte network, bool isV6, byte? asked, string? identity, Pdr[] known)
    {
        SessionKey[] promised = [.. known.SelectMany(pdr => DataNetworks.Prefixes(pdr.Pdi with { FramedRoutes = [] }, network))];
        foreach (UePool pool in PoolsOf(network, isV6, identity))
        {
            byte length = asked ?? pool.DelegatedPrefixLength;
            if (Math.Min(pool.Prefix.PrefixLength, 64) > length)
                continue;
            var range = SessionKey.Prefix(pool.Prefix.BaseAddress, pool.Prefix.PrefixLength, network);
            if (full.TryGetValue((range, length), out Queue<SessionKey>? returned))
            {
                while (returned.TryDequeue(out SessionKey key))
                {
                    if (IsTaken(key, range, pool, promised))
                        continue;

                    // The address stays listed, as the request may yet be refused.
                    returned.Enqueue(key);
                    return (AddressOf(key), length);
                }

                continue;
            }

            ulong step = 1UL << (64 - length);
            ulong next = (cursors.GetValueOrDefault(range, range.Bits) + step - 1) & SessionKey.Mask(length);
            for (ulong left = ((range.Last - range.Bits) / step) + 1; left > 0; left--, next += step)
            {
                var key = range with
                {
                    Bits = next = range.Bits | (next & ~SessionKey.Mask(range.PrefixLength)),
                    PrefixLength = length
                };
                if (IsTaken(key, range, pool, promised))
                    continue;
                cursors[range] = next + step;
                return (AddressOf(key), length);
            }

            // A refused request frees its promised addresses without an Update, so the pool must not be marked full.
            if (!Array.Exists(promised, key => Overlap(key, range)))
                full[(range, length)] = [];
        }

        return null;
    }

    public void Update(RuleSet before, RuleSet after)
    {
        if (before.Pdrs == after.Pdrs && before.Fars == after.Fars && before.Endpoints == after.Endpoints)
            return;
        foreach (SessionKey key in Chosen(before))
            leases.Remove(key);
        foreach (SessionKey key in Chosen(after))
            leases.Add(key);
        if (full.Count > 0 && before.Pdrs.Length > 0)
            Return(Named(before).Except(Named(after)));
    }

    /// <summary>The gateway's address or prefix, and an IPv4 pool's network and broadcast addresses.</summary>
    private static bool IsReserved(SessionKey key, SessionKey range, UePool pool) =>
        (pool.Gateway is { } gateway && key.Covers(SessionKey.Prefix(gateway, 64, 0).Bits, key.Space.IsV6))
        || (!key.Space.IsV6 && range.PrefixLength < 31 && (key.Bits == range.Bits || key.Last == range.Last));

    private static bool Overlap(SessionKey a, SessionKey b) => a.Space == b.Space && a.Last >= b.Bits && a.Bits <= b.Last;

    /// <summary>An IPv6 UE gets interface identifier 2, and may use any.</summary>
    private static IPAddress AddressOf(SessionKey key)
    {
        Span<byte> octets = stackalloc byte[16];
        System.Buffers.Binary.BinaryPrimitives.WriteUInt128BigEndian(octets, new UInt128(key.Bits, 2));
        return new IPAddress(key.Space.IsV6 ? octets : octets[..4]);
    }

    private bool IsTaken(SessionKey key, SessionKey range, UePool pool, SessionKey[] promised) =>
        IsReserved(key, range, pool) || leases.Contains(key) || lookup.Find(key.Space, key.Bits) != 0
        || (promised.Length > 0 && Array.Exists(promised, other => Overlap(other, key)));

    private void Return(IEnumerable<SessionKey> keys)
    {
        foreach (SessionKey key in keys)
        {
            foreach (((SessionKey range, int length), Queue<SessionKey> returned) in full)
            {
                if (!Overlap(key, range))
                    continue;

                // After a prefix of another size, or with this many free, it is simpler to search the pool again.
                if (key.PrefixLength == length && returned.Count < MostReturned)
                    returned.Enqueue(key);
                else
                    full.Remove((range, length));
            }
        }
    }

    private IEnumerable<SessionKey> Named(RuleSet rules) =>
        rules.PdrsAndEndpoints.SelectMany(pdr => DataNetworks.Prefixes(pdr.Pdi, networks.Of(pdr, rules)));

    /// <summary>For a request that names no pool, the pools with an identity come last.</summary>
    private IEnumerable<UePool> PoolsOf(byte network, bool isV6, string? identity) =>
        (options.Networks.ElementAtOrDefault(network)?.UePools ?? [])
            .Where(pool => NetAddress.From(pool.Prefix.BaseAddress).IsV4 != isV6 && (identity ?? pool.Identity) == pool.Identity)
            .OrderBy(pool => pool.Identity is not null);

    private IEnumerable<SessionKey> Chosen(RuleSet rules) => Array.FindAll(rules.PdrsAndEndpoints, pdr => pdr.Pdi.AsksForAddress)
        .SelectMany(pdr => DataNetworks.Prefixes(pdr.Pdi with { FramedRoutes = [] }, networks.Of(pdr, rules)));
}
