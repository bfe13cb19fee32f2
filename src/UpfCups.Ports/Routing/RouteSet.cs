using System.Collections;
using System.Runtime.InteropServices;
using UpfCups.Packets;

namespace UpfCups.Ports.Routing;

/// <summary>
/// Routes, found by table and prefix. A full table has a million prefixes but few next hops, so each route is a prefix and the
/// number of a shared path, in one sorted list. An object for each would make every collection stop the workers for longer.
/// </summary>
internal sealed class RouteSet : IEnumerable<Route>
{
    private const int NoPath = -1;

    private readonly List<Entry> entries = [];

    // Each is a route without its prefix.
    private readonly List<Route> paths = [];
    private readonly Dictionary<Route, int> pathNumbers = [];

    private readonly Dictionary<(RouteOrigin, bool IsV4), List<int>> lengths = [];
    private readonly List<Route> toHost = [];
    private bool isSorted;

    public RouteSet(IEnumerable<Route> routes)
    {
        foreach (Route route in routes)
            Add(route);
    }

    /// <summary>The local and broadcast routes.</summary>
    public IReadOnlyList<Route> ToHost => toHost;

    /// <summary>The prefixes of the routes and of <see cref="AddBoundary"/>, each once, the shortest first.</summary>
    public IEnumerable<Prefix> Boundaries =>
        Sorted.Where((entry, i) => i == 0 || !entry.HasPrefixOf(entries[i - 1])).Select(entry => entry.Prefix);

    private List<Entry> Sorted
    {
        get
        {
            if (!isSorted)
                entries.Sort();
            isSorted = true;
            return entries;
        }
    }

    public void Add(Route route)
    {
        Route path = route with { Prefix = default };
        ref int number = ref CollectionsMarshal.GetValueRefOrAddDefault(pathNumbers, path, out bool isKnown);
        if (!isKnown)
        {
            number = paths.Count;
            paths.Add(path);
        }

        Add(route.Prefix, number);
        if (route.Kind is RouteKind.Local or RouteKind.Broadcast)
            toHost.Add(route);
        List<int> known = CollectionsMarshal.GetValueRefOrAddDefault(lengths, (route.Table, route.Prefix.Address.IsV4), out _)
            ??= [];
        if (known.BinarySearch(route.Prefix.Length) is < 0 and int place)
            known.Insert(~place, route.Prefix.Length);
    }

    /// <summary>A prefix that need have no route, such as that of a rule.</summary>
    public void AddBoundary(Prefix prefix) => Add(prefix, NoPath);

    /// <summary>The lengths of the prefixes that a table has in one family, the shortest first.</summary>
    public ReadOnlySpan<int> LengthsIn(RouteOrigin table, bool isV4) =>
        CollectionsMarshal.AsSpan(lengths.GetValueOrDefault((table, isV4)));

    /// <summary>Appends the routes of exactly this prefix, in the order in which they were added.</summary>
    public void Find(RouteOrigin table, Prefix prefix, List<Route> found)
    {
        ReadOnlySpan<Entry> all = CollectionsMarshal.AsSpan(Sorted);
        Entry before = new(prefix.Address.High, prefix.Address.Low, prefix.Length, Order: -1, NoPath);
        for (int at = ~all.BinarySearch(before); at < all.Length && all[at].HasPrefixOf(before); at++)
        {
            if (all[at].Path != NoPath && paths[all[at].Path].Table == table)
                found.Add(RouteOf(all[at]));
        }
    }

    public IEnumerator<Route> GetEnumerator() => Sorted.Where(entry => entry.Path != NoPath).Select(RouteOf).GetEnumerator();

    IEnumerator IEnumerable.GetEnumerator() => GetEnumerator();

    private void Add(Prefix prefix, int path)
    {
        NetAddress first = prefix.Address.Prefix(prefix.Length);
        entries.Add(new Entry(first.High, first.Low, prefix.Length, entries.Count, path));
        isSorted = false;
    }

    private Route RouteOf(Entry entry) => paths[entry.Path] with { Prefix = entry.Prefix };

    private readonly record struct Entry(ulong High, ulong Low, int Length, int Order, int Path) : IComparable<Entry>
    {
        public Prefix Prefix => new(NetAddress.From(High, Low), Length);

        public bool HasPrefixOf(Entry other) => (High, Low, Length) == (other.High, other.Low, other.Length);

        public int CompareTo(Entry other) => Length != other.Length ? Length - other.Length
            : High != other.High ? High.CompareTo(other.High)
            : Low != other.Low ? Low.CompareTo(other.Low) : Order - other.Order;
    }
}
