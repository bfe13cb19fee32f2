using System.Runtime.InteropServices;
using UpfCups.UserPlane.Compiling;
using UpfCups.UserPlane.Memory;
using UpfCups.UserPlane.Packing;
using UpfCups.UserPlane.State;
using UpfCups.UserPlane.Tables;
using UpfCups.UserPlane.Usage;

namespace UpfCups.UserPlane.Sessions;

/// <summary>Joins a session's URRs to their meters, and remembers how much of each they have taken in.</summary>
internal sealed class MeterLinks(WorkerTables tables)
{
    private const int MostMoves = 100_000;
    private const int LargestPacket = ushort.MaxValue + IpHeader.V6Size;

    private List<Link> links = [], earlierLinks = [];
    private ulong seid;

    private uint Block { get; set; }

    public void Clear(ulong sessionSeid)
    {
        (seid, Block) = (sessionSeid, 0);
        links.Clear();
    }

    public void Settle()
    {
        foreach (ref Link link in CollectionsMarshal.AsSpan(links))
            Take(ref link, tables.Slab.At<Meter>(Block + link.Slot.Word));
    }

    /// <summary>A URR's packets on its meters. A trace compares this to see whether the URR has counted a packet.</summary>
    public uint PacketsOf(UrrState urr) => (uint)links.Where(link => link.Urr == urr)
        .Sum(link => (long)(tables.Slab.At<Meter>(Block + link.Slot.Word).Count >> 32));

    public void Arm()
    {
        foreach (ref Link link in CollectionsMarshal.AsSpan(links))
        {
            long budget = link.Urr.AwaitsPacket ? 0 : Math.Min(Budget(link.Urr, link.Slot.Uplink), Meter.LargestBudget);
            tables.Slab.At<Meter>(Block + link.Slot.Word).Limit = (uint)link.Taken + (uint)budget;
        }
    }

    /// <summary>Adds a packet that the slow path has counted to the meter too, as only meters survive a crash.</summary>
    public void Mirror(UrrState urr, bool uplink, int octets, long now)
    {
        foreach (ref Link link in CollectionsMarshal.AsSpan(links))
        {
            if (link.Urr != urr || link.Slot.Uplink != uplink)
                continue;
            ref Meter meter = ref tables.Slab.At<Meter>(Block + link.Slot.Word);

            // A refund gets no undo entry: undoing it after a crash would be against the subscriber.
            if (!urr.Rule.IsRefund)
                tables.Undo?.Keep(Block + link.Slot.Word, meter.Count);
            (meter.Count, meter.LastPacket) = (meter.Count + Meter.OnePacket(octets), now);
            link.Taken += Meter.OnePacket(octets);
        }
    }

    /// <summary>Links the URRs to the meters of a new block. The old meters must be settled.</summary>
    public void Bind(RuleSlot[] slots, uint block, SessionUsage usage)
    {
        uint oldBlock = Block;
        (links, earlierLinks, Block) = (earlierLinks, links, block);
        links.Clear();
        foreach (RuleSlot slot in slots)
        {
            links.Add(new Link { Urr = usage.Find(slot.Id)!, Slot = slot });
            tables.Slab.At<Meter>(block + slot.Word) = new Meter { Tag = TagOf(slot) };
        }

        if (tables.Undo is { } undo && earlierLinks.Count > 0)
            LinkSuccessors(CollectionsMarshal.AsSpan(earlierLinks), oldBlock, CollectionsMarshal.AsSpan(links), undo);
    }

    /// <summary>Takes in what an earlier run counted after it had last saved the session, and lets go of its meters.</summary>
    /// <param name="lastPacket">Is raised to the time of the last packet so recovered.</param>
    /// <returns>Whether the block still was the session's.</returns>
    public bool Recover(IRecords earlier, ref long lastPacket)
    {
        bool isOwn = false;
        foreach (ref Link link in CollectionsMarshal.AsSpan(links))
        {
            uint tag = TagOf(link.Slot);
            Meter meter = earlier.Read<Meter>(Block + link.Slot.Word);
            if ((meter.Tag & ~Meter.Moved) != tag)
                continue;
            isOwn = true;
            for (int moves = 0; meter.Tag != tag && moves < MostMoves; moves++)
            {
                Meter next = earlier.Read<Meter>(meter.Limit);
                if ((next.Tag & ~Meter.Moved) != tag || (long)(next.Count - meter.Count) < 0)
                    break;
                meter = next;
            }

            // After a power loss the meter may be older than the record. Counts that no packets could give mean damage.
            ulong more = meter.Count - link.Taken;
            if ((long)more <= 0 || (uint)more < (more >> 32) * IpHeader.V4Size || (uint)more > (more >> 32) * LargestPacket)
                continue;
            Take(ref link, meter);
            lastPacket = Math.Max(lastPacket, meter.LastPacket);
        }

        links.Clear();
        return isOwn;
    }

    public void Code(Coder c, SessionUsage usage)
    {
        Block = c.Number(Block);
        c.List(links, static (c, it) =>
            it with { Slot = RuleSlot.Code(c, it.Slot), Taken = c.Number(it.Taken) });
        foreach (ref Link link in CollectionsMarshal.AsSpan(links))
            link.Urr ??= usage.Find(link.Slot.Id)!;
    }

    private static void Take(ref Link link, in Meter meter)
    {
        ulong more = meter.Count - link.Taken;
        if (more == 0)
            return;
        link.Urr.Observe(link.Slot.Uplink, (uint)more, (long)(more >> 32), meter.LastPacket);
        link.Urr.Count(link.Slot.Uplink, (uint)more, (long)(more >> 32), meter.LastPacket);
        link.Taken = meter.Count;
    }

    /// <summary>Both directions draw on the total, and all members on a pool, so each gets a share of what is left.</summary>
    private static long Budget(UrrState urr, bool uplink)
    {
        int direction = Amounts.Direction(uplink);
        long budget = Math.Min(urr.Room(direction), urr.Room(Amounts.Total) / 2);
        foreach ((UrrState pool, decimal weight) in urr.IsActive ? urr.Shares : [])
        {
            if (pool.AwaitsMemberPacket)
                return 0;
            CreditPool credit = pool.Pool!;
            long toFill = Math.Min(credit.UsageToFill(direction, pool.Room(direction), weight),
                credit.UsageToFill(Amounts.Total, pool.Room(Amounts.Total), weight));
            budget = Math.Min(budget, (toFill - 1) / (2 * credit.MemberCount));
        }

        return Math.Max(0, budget);
    }

    private uint TagOf(RuleSlot slot) =>
        ((uint)((seid + ((ulong)slot.Id << 33) + (slot.Uplink ? 1UL << 32 : 0)) * 0x9E3779B97F4A7C15 >> 32) | 2) & ~Meter.Moved;

    /// <summary>
    /// Points each old meter to its successor, as the stored session names the old ones until it is saved again.
    /// </summary>
    private void LinkSuccessors(Span<Link> old, uint oldBlock, Span<Link> fresh, UndoLog undo)
    {
        for (int i = 0, j = 0; i < fresh.Length; i++)
        {
            // Meters seldom change their order, so the search goes on where the last one ended.
            for (int tried = 0; tried < old.Length; tried++, j = (j + 1) % old.Length)
            {
                if (old[j].Urr != fresh[i].Urr || old[j].Slot.Uplink != fresh[i].Slot.Uplink)
                    continue;
                (uint from, uint to) = (oldBlock + old[j].Slot.Word, Block + fresh[i].Slot.Word);
                fresh[i].Taken = (tables.Slab.At<Meter>(to) = tables.Slab.At<Meter>(from)).Count;

                // The successor and the Moved tag share one word, so that a crash leaves both or neither.
                undo.Keep(from + 1, tables.Slab.At<ulong>(from + 1));
                Volatile.Write(ref tables.Slab.At<ulong>(from + 1), to | ((ulong)(TagOf(fresh[i].Slot) | Meter.Moved) << 32));
                break;
            }
        }
    }

    private struct Link
    {
        public UrrState Urr;
        public RuleSlot Slot;

        /// <summary>The meter's count that the URR has taken in.</summary>
        public ulong Taken;
    }
}
