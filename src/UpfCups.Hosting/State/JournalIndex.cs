using System.Runtime.CompilerServices;

namespace UpfCups.Hosting.State;

/// <summary>
/// Where the latest entry of each record is. Keys that lie close together share a page, and so take eight octets each. An empty
/// page is used again, so a window of keys that moves on allocates nothing.
/// </summary>
internal sealed class JournalIndex
{
    private const int PageBits = 10, PageSize = 1 << PageBits, MostSparePages = 64;

    private readonly Table[] tables = [.. Enumerable.Range(0, Tables.Count).Select(table => new Table(Tables.IsHashed(table)))];
    private readonly Stack<Page> spare = new(MostSparePages);

    /// <summary>The size of all latest entries together.</summary>
    public long LiveOctets { get; private set; }

    public EntryPlace Find(int table, long key)
    {
        Table keys = tables[table];
        return keys.IsHashed || key < 0 ? keys.Scattered.GetValueOrDefault(key)
            : keys.PageOf(key)?.Places[(int)key & (PageSize - 1)] ?? default;
    }

    /// <param name="place">The default deletes.</param>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public void Set(int table, long key, EntryPlace place)
    {
        Table keys = tables[table];
        if (keys.IsHashed || key < 0)
        {
            keys.Scattered.Remove(key, out EntryPlace before);
            if (place.Exists)
                keys.Scattered.Add(key, place);
            LiveOctets += place.Size - before.Size;
            return;
        }

        Page page = keys.PageOf(key) ?? (keys.Pages[key >> PageBits] = spare.TryPop(out Page? empty) ? empty : new Page());
        ref EntryPlace slot = ref page.Places[(int)key & (PageSize - 1)];
        LiveOctets += place.Size - slot.Size;
        page.Count += (place.Exists ? 1 : 0) - (slot.Exists ? 1 : 0);
        slot = place;
        if (page.Count > 0)
            return;
        keys.Remove(key);
        if (spare.Count < MostSparePages)
            spare.Push(page);
    }

    /// <summary>It reads all the slots first, so that their cache misses overlap.</summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public void SetAll(ReadOnlySpan<(int Table, long Key, EntryPlace Place)> changes)
    {
        foreach ((int table, long key, _) in changes)
        {
            if (tables[table].PageOf(key) is { } page)
                _ = Volatile.Read(ref Unsafe.As<EntryPlace, ulong>(ref page.Places[(int)key & (PageSize - 1)]));
        }

        foreach ((int table, long key, EntryPlace place) in changes)
            Set(table, key, place);
    }

    /// <summary>In the order of the keys.</summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public EntryPlace[] ToArray(int table)
    {
        Table keys = tables[table];
        (long[] scattered, long[] pages) = ([.. keys.Scattered.Keys], [.. keys.Pages.Keys]);
        Array.Sort(scattered);
        Array.Sort(pages);
        var places = new EntryPlace[scattered.Length + keys.Pages.Values.Sum(page => page.Count)];
        int count = 0;
        foreach (long key in scattered)
            places[count++] = keys.Scattered[key];
        foreach (long number in pages)
        {
            foreach (EntryPlace place in keys.Pages[number].Places)
            {
                if (place.Exists)
                    places[count++] = place;
            }
        }

        return places;
    }

    [InlineArray(PageSize)]
    private struct Slots
    {
        private EntryPlace first;
    }

    private sealed class Page
    {
        public int Count;
        public Slots Places;
    }

    private sealed class Table(bool isHashed)
    {
        public readonly bool IsHashed = isHashed;
        public readonly Dictionary<long, Page> Pages = [];

        /// <summary>Hashes, and negative keys.</summary>
        public readonly Dictionary<long, EntryPlace> Scattered = [];

        private (long Number, Page? Page) latest;

        [MethodImpl(MethodImplOptions.AggressiveInlining)]
        public Page? PageOf(long key)
        {
            if (latest.Page is null || latest.Number != key >> PageBits)
                Pages.TryGetValue(latest.Number = key >> PageBits, out latest.Page);
            return latest.Page;
        }

        public void Remove(long key)
        {
            Pages.Remove(key >> PageBits);
            latest = default;
        }
    }
}

/// <summary>
/// An entry's position, counted from the start of the journal as this process found it, and its size. The position wraps after a
/// terabyte, which is far more than the journal holds at one time.
/// </summary>
internal readonly record struct EntryPlace
{
    private const int SizeBits = 24, LargestSize = (1 << SizeBits) - 1;

    private readonly ulong bits;

    public EntryPlace(long position, int size) => bits = ((ulong)position << SizeBits) | (uint)Math.Min(size, LargestSize);

    public bool Exists => bits != 0;

    public long Position => (long)(bits >> SizeBits);

    /// <summary>It stops at 16 MiB, as it serves only to tell how much of the journal is live.</summary>
    public int Size => (int)bits & LargestSize;
}
