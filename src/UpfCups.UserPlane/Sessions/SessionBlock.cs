using System.Runtime.InteropServices;
using UpfCups.UserPlane.Compiling;
using UpfCups.UserPlane.Detection;
using UpfCups.UserPlane.Memory;
using UpfCups.UserPlane.Packing;
using UpfCups.UserPlane.Tables;

namespace UpfCups.UserPlane.Sessions;

/// <summary>The records of one session that packets touch: where they lie, and how they are replaced.</summary>
internal sealed class SessionBlock(WorkerTables tables)
{
    private readonly List<RuleSlot> policers = [];
    private List<EntrySlot> entries = [], earlierEntries = [];

    public uint Start { get; private set; }
    public int Size { get; private set; }

    public void Clear()
    {
        (Start, Size) = (0, 0);
        entries.Clear();
        policers.Clear();
    }

    /// <summary>When the session's latest packet came.</summary>
    /// <param name="memory">The worker's slab, or what an earlier run has left of it.</param>
    public long LastPacket(IRecords memory)
    {
        long last = 0;
        foreach (EntrySlot slot in entries)
            last = Math.Max(last, memory.Read<Entry>(Start + slot.Word).LastPacket);
        return last;
    }

    public void SetDeadline(long deadline)
    {
        foreach (EntrySlot slot in entries)
            EntryAt(Start, slot).Deadline = deadline;
    }

    /// <summary>Makes a new block from a template, and points the session's keys at it. The caller frees the old block.</summary>
    /// <returns>Whether it took a UE address from another session.</returns>
    public bool Replace(int session, RuleTemplate template, Parameters parameters, long now)
    {
        uint old = Start;
        (Start, Size) = (tables.Slab.Allocate(template.Block.Length), template.Block.Length);
        template.Block.CopyTo(tables.Slab.Bytes(Start, Size));
        template.Fill(tables.Slab.Bytes(Start, Size), template.Fixups, parameters);

        (entries, earlierEntries) = (earlierEntries, entries);
        entries.Clear();
        for (int i = 0; i < template.Entries.Length; i++)
        {
            entries.Add(template.Entries[i] with { Key = template.KeyOf(i, parameters) });
            EntryAt(Start, entries[i]) = new Entry { Session = session, Matcher = tables.Matchers.Acquire(template.Matchers[i]) };
        }

        foreach (RuleSlot policer in template.Policers)
        {
            foreach (RuleSlot earlier in policers)
            {
                if (earlier.Id == policer.Id && earlier.Uplink == policer.Uplink)
                    tables.Slab.At<Policer>(Start + policer.Word).Continue(tables.Slab.At<Policer>(old + earlier.Word), now);
            }
        }

        policers.Clear();
        policers.AddRange(template.Policers.AsSpan());
        return MoveKeys(old);
    }

    public void Remove()
    {
        (entries, earlierEntries) = (earlierEntries, entries);
        entries.Clear();
        MoveKeys(Start);
        tables.Free(Start, Size);
    }

    public void Code(Coder c)
    {
        (Start, Size) = (c.Number(Start), c.Number(Size));
        c.List(entries, EntrySlot.Code);
        c.List(policers, RuleSlot.Code);
    }

    private ref Entry EntryAt(uint block, in EntrySlot slot) => ref tables.Slab.At<Entry>(block + slot.Word);

    /// <summary>Moves the keys that stay, adds the new ones, and removes the rest. True if one was another session's.</summary>
    private bool MoveKeys(uint old)
    {
        Span<EntrySlot> left = CollectionsMarshal.AsSpan(earlierEntries);
        foreach (EntrySlot slot in left)
            tables.Matchers.Release(EntryAt(old, slot).Matcher);

        bool displaces = false;
        lock (tables.Lookup.Writing)
        {
            foreach ((SessionKey key, uint word) in entries)
            {
                // Keys seldom change their order, so the match is nearly always the first that is left.
                int found = 0;
                while (found < left.Length && left[found].Key != key)
                    found++;
                if (found == left.Length)
                {
                    displaces |= tables.Lookup.Add(key, Place.Of(tables.Worker, Start + word));
                    continue;
                }

                tables.Lookup.Move(key, Place.Of(tables.Worker, old + left[found].Word), Place.Of(tables.Worker, Start + word));
                left[found] = left[0];
                left = left[1..];
            }

            foreach ((SessionKey key, uint word) in left)
                tables.Lookup.Remove(key, Place.Of(tables.Worker, old + word));
        }

        return displaces;
    }
}
