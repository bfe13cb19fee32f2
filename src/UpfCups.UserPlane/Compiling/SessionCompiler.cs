using System.Runtime.InteropServices;
using UpfCups.UserPlane.Detection;
using UpfCups.UserPlane.Packing;
using UpfCups.UserPlane.Rules;
using UpfCups.UserPlane.Tables;

namespace UpfCups.UserPlane.Compiling;

/// <summary>Compiles a rule set into a template. It touches no live state, so it may refuse. Each thread has its own.</summary>
internal sealed class SessionCompiler(NodeContext node)
{
    private const int MaxRowsPerEntry = 16384;

    private readonly BlockWriter writer = new();
    private readonly List<ResolvedPdr> pdrs = [];
    private readonly OrderedDictionary<SessionKey, List<int>> entries = [];
    private readonly OrderedDictionary<(uint Id, bool Uplink), int> meters = [];
    private readonly OrderedDictionary<(uint Id, bool Uplink), int> policers = [];
    private readonly Dictionary<(uint FarId, TunnelOptions Options), int> tunnels = [];
    private readonly Dictionary<int, int> framings = [];
    private readonly Dictionary<int, int> overlaps = [];
    private readonly Dictionary<(int Slot, bool Uplink), int> ownFlows = [];
    private List<short> links = [], previousLinks = [];

    /// <summary>The PDRs that are active at an instant, without compiling a block.</summary>
    public ActivePdr[] ActivePdrs(RuleSet rules, long at)
    {
        Resolve(new PdrResolver(rules, node, parameters: null), rules, at);
        return ActivePdrs();
    }

    /// <param name="parameters">The values in the rules that are the session's own.</param>
    /// <param name="now">Decides which PDRs are active. Null compiles them all, to check that they would fit.</param>
    public RuleTemplate Compile(RuleSet rules, Parameters parameters, long? now)
    {
        (var resolver, var fixups) = (new PdrResolver(rules, node, parameters), new FixupList(writer, parameters));
        Resolve(resolver, rules, now);
        writer.Reset();
        meters.Clear();
        policers.Clear();
        tunnels.Clear();
        framings.Clear();
        overlaps.Clear();

        var slots = new EntrySlot[entries.Count];
        var keySlots = new int[entries.Count];
        var matchers = new Matcher[entries.Count];
        for (int i = 0; i < slots.Length; i++)
        {
            (SessionKey key, List<int> members) = entries.GetAt(i);
            int entry = writer.AddEntry(members.Count);
            MarkMap? marks = node.Marking.TakesMarks(key.Space) ? resolver.Marks : null;
            matchers[i] = MatcherOf(entry, members, marks, resolver.Inspects, fixups);
            WritePdrs(entry, key, members, rules, fixups);
            keySlots[i] = fixups.SlotOf(key);
            SessionKey blank = keySlots[i] < 0 ? key : key with { Bits = key.Space.IsV6 ? 0 : (uint)key.Bits };
            slots[i] = new EntrySlot(blank, (uint)entry);
        }

        foreach (Urr urr in rules.Urrs)
        {
            if (urr.IsRefund)
                Shared(meters, (urr.Id, node.Options.Marking?.IsTdf == true), default(Meter));
        }

        return new RuleTemplate(node.Local)
        {
            Rules = rules,
            CompiledAt = now ?? 0,
            Block = writer.ToArray(),
            Fixups = [.. fixups.All],
            Entries = slots,
            KeySlots = keySlots,
            Matchers = matchers,
            Meters = Slots(meters),
            Policers = Slots(policers),
            Marks = framings.Count == 0 ? [] : Slots(framings.Where(each => pdrs[each.Key].Action.Framing.HasMark)),
            Overlaps = overlaps.Count == 0 ? [] : Slots(overlaps),
            Pdrs = ActivePdrs(),
            Tunnels = TunnelTemplate.All(rules, parameters, node.Local),
            CanBeShared = fixups.IsComplete && !resolver.HasFixedOwnFlow && Array.TrueForAll(rules.Pdrs, CanBeShared),
            HasSharedPdrs = pdrs.TrueForAll(static pdr =>
                pdr.Active.Redirect is null && !Array.Exists(pdr.Active.QuotaPolicies, static policy => policy.Action.HasTunnel)),
            HasChosenAddress = Array.Exists(rules.PdrsAndEndpoints, static pdr => pdr.Pdi.AsksForAddress),
        };
    }

    private static bool CanBeShared(Pdr pdr) => !pdr.HasTimes && pdr.Pdi.FramedRoutes.Length == 0
        && Array.TrueForAll(pdr.Pdi.UeAddresses, static ue => ue.V6PrefixLength == 64);

    /// <summary>Whether the PDR forwards uplink out of its tunnel, as plain IP.</summary>
    private static bool IsAnchored(ResolvedPdr pdr) => pdr.Active.IsUplink
        && pdr.Action.Forwarding is { Verdict: Verdict.Forwarded, Encapsulation: Encapsulation.None or Encapsulation.Framed };

    /// <summary>An idle UE's downlink keeps room for a tunnel, so that waking up patches the block in place.</summary>
    private static bool MayGetTunnel(ResolvedPdr pdr) =>
        pdr is { Active.IsUplink: false, Action: { Far: not null, Forwarding.Verdict: not Verdict.Forwarded } };

    private static PdrSlot[] Slots(IEnumerable<KeyValuePair<int, int>> records) =>
        [.. records.Select(record => new PdrSlot((ushort)record.Key, (ushort)record.Value))];

    private static RuleSlot[] Slots(OrderedDictionary<(uint Id, bool Uplink), int> records)
    {
        var slots = new RuleSlot[records.Count];
        for (int i = 0; i < slots.Length; i++)
            slots[i] = new RuleSlot(records.GetAt(i).Key.Id, records.GetAt(i).Key.Uplink, (ushort)records.GetAt(i).Value);
        return slots;
    }

    /// <summary>Some peers give all PDRs one precedence. Then a PDR with filters must come before the catch-all.</summary>
    private static Pdr[] InOrder(Pdr[] given)
    {
        Pdr[] ordered = [.. given];
        Span<ulong> ranks = stackalloc ulong[ordered.Length];
        for (int i = 0; i < ranks.Length; i++)
            ranks[i] = ((ulong)ordered[i].Precedence << 32) | (MatchesAll(ordered[i]) ? 1u << 31 : 0) | ordered[i].Id;
        ranks.Sort(ordered.AsSpan());
        return ordered;
    }

    private static bool MatchesAll(Pdr pdr) => pdr.PredefinedRules.Length == 0 && pdr.Pdi.ApplicationId is null
        && (pdr.Pdi.Filters.Length == 0 || Array.Exists(pdr.Pdi.Filters, static filter => filter is
        {
            TrafficClass: null or { Mask: 0 }, FlowLabel: null, Spi: null,
            Flow: null or { Protocol: null, Remote: { Address: null, Ports.Count: 0 }, Ue: { Address: null, Ports.Count: 0 } },
        }));

    private void Resolve(PdrResolver resolver, RuleSet rules, long? now)
    {
        pdrs.Clear();
        entries.Clear();
        foreach (Pdr pdr in InOrder(rules.Pdrs))
        {
            int first = pdrs.Count;
            SessionKey[] keys = node.Keys.KeysOf(pdr, rules);
            if (now is null || pdr.IsActive(now.Value))
                resolver.Resolve(pdr, keys, pdrs);

            // An inactive PDR keeps its entry, so that no other session is given its TEID.
            foreach (SessionKey key in keys)
            {
                if (!entries.TryGetValue(key, out List<int>? members))
                    entries.Add(key, members = []);
                for (int index = first; index < pdrs.Count; index++)
                    members.Add(index);
            }
        }

        // A Traffic Endpoint that no PDR names yet also reserves its TEID.
        foreach (TrafficEndpoint endpoint in rules.Endpoints)
        {
            foreach (SessionKey key in endpoint.Fields.Tunnel is { } tunnel ? node.Local.KeysOf(tunnel) : [])
                entries.TryAdd(key, []);
        }
    }

    private ActivePdr[] ActivePdrs()
    {
        var active = new ActivePdr[pdrs.Count];
        for (int i = 0; i < active.Length; i++)
            active[i] = pdrs[i].Active;
        return active;
    }

    /// <summary>A session's own addresses and ports go right behind the entry, where they are fetched with it.</summary>
    private Matcher MatcherOf(int entry, List<int> members, MarkMap? marks, bool inspects, FixupList fixups)
    {
        ownFlows.Clear();
        (int count, bool isUplink) = (0, false);
        foreach (int index in members)
            (count, isUplink) = (count + pdrs[index].Rows.Length, isUplink || pdrs[index].Active.IsUplink);
        MatchRow[] rows = count <= MaxRowsPerEntry ? new MatchRow[count] : throw new PfcpException(Cause.NoResourcesAvailable,
            $"one tunnel or address has more than {MaxRowsPerEntry} filter rows");
        for (int place = 0, at = 0; place < members.Count; place++)
        {
            ResolvedPdr pdr = pdrs[members[place]];
            foreach (ref readonly MatchRow row in pdr.Rows.AsSpan())
            {
                (int Slot, bool Uplink) flow = (row.Own - 1, pdr.Active.IsUplink);
                if (row.Own != 0 && !ownFlows.ContainsKey(flow))
                    ownFlows[flow] = fixups.AddFlow(flow.Slot, flow.Uplink) - entry;
                MatchRow shared = row.Own == 0 ? row : row.With(new OwnFlow(MatchRow.Any)) with { Own = (ushort)ownFlows[flow] };
                rows[at++] = shared with { Pdr = (ushort)place };
            }
        }

        return new Matcher(rows, marks, inspects, isUplink);
    }

    private void WritePdrs(int entry, SessionKey key, List<int> members, RuleSet rules, FixupList fixups)
    {
        (SessionKey[] Keys, int Word) addresses = ([], 0);
        int linksAt = 0;
        links.Clear();
        for (int place = 0; place < members.Count; place++)
        {
            int index = members[place];
            ResolvedPdr pdr = pdrs[index];

            // A packet found by its UE address needs no second address check. Adjacent PDRs often share prefixes and links.
            SessionKey[] prefixes = key.Space != KeySpace.Teid || key.IsWildcard
                ? []
                : node.Keys.UePrefixesOf(pdr.Active.Rule, rules, IsAnchored(pdr));
            if (prefixes.Length > byte.MaxValue)
                throw PfcpException.RuleFailure(new RuleId(RuleType.Pdr, pdr.Active.Rule.Id), "has more than 255 UE addresses");
            if (!prefixes.AsSpan().SequenceEqual(addresses.Keys))
                addresses = (prefixes, fixups.AddPrefixes(prefixes));
            (links, previousLinks) = (previousLinks, links);
            FindLinks(index, entry);
            if (!CollectionsMarshal.AsSpan(links).SequenceEqual(CollectionsMarshal.AsSpan(previousLinks)))
                linksAt = writer.Add<short>(CollectionsMarshal.AsSpan(links));

            FarAction action = pdr.Action;
            writer.SetPdr(entry, place, new PdrRecord
            {
                Forwarding = action.Forwarding,
                Exit = (short)(action.Forwarding.Encapsulation switch
                {
                    Encapsulation.None when MayGetTunnel(pdr) => TunnelOf(action, fixups) - entry,
                    Encapsulation.None or Encapsulation.Prebuilt => 0,
                    Encapsulation.Framed => Shared(framings, FirstAlike(index), action.Framing) - entry,
                    _ => TunnelOf(action, fixups) - entry,
                }),
                Links = (short)(linksAt - entry),
                Addresses = (short)(pdr.Traits.HasFlag(PdrTraits.CountsOverlap)
                    ? Shared(overlaps, FirstAlike(index), default(OverlapMeter)) - entry
                    : addresses.Word - entry),
                AddressCount = (byte)prefixes.Length,
                Index = checked((ushort)index),
                Traits = pdr.Traits,
            });
        }
    }

    private int TunnelOf(in FarAction action, FixupList fixups) =>
        tunnels.TryGetValue((action.Far!.Id, action.Tunnel.Options), out int word) ? word
        : tunnels[(action.Far.Id, action.Tunnel.Options)] = fixups.AddTunnel(action);

    private void FindLinks(int index, int entry)
    {
        ResolvedPdr pdr = pdrs[index];
        bool uplink = pdr.Active.IsUplink;
        links.Clear();
        links.Add((short)pdr.Active.UrrIds.Length);
        links.Add(0);
        foreach (uint id in pdr.Active.UrrIds)
            links.Add((short)(Shared(meters, (id, uplink), default(Meter)) - entry));
        foreach (Qer qer in pdr.Qers)
        {
            if (qer.Kbps(uplink) == 0)
                continue;
            links.Add((short)(Shared(policers, (qer.Id, uplink), Policer.For(qer, uplink)) - entry));
            links[1]++;
        }
    }

    /// <summary>Nearby PDRs that count and mark alike share their marking records, which saves cache lines.</summary>
    private int FirstAlike(int index)
    {
        ResolvedPdr pdr = pdrs[index];
        for (int other = Math.Max(0, index - 8); other < index; other++)
        {
            if (pdrs[other].Active.IsUplink == pdr.Active.IsUplink && pdrs[other].Action.Framing == pdr.Action.Framing
                && pdrs[other].Active.UrrIds.AsSpan().SequenceEqual(pdr.Active.UrrIds))
            {
                return other;
            }
        }

        return index;
    }

    private int Shared<TKey, TRecord>(IDictionary<TKey, int> written, TKey key, TRecord record)
        where TKey : notnull
        where TRecord : unmanaged => written.TryGetValue(key, out int word) ? word : written[key] = writer.Add(record);
}
