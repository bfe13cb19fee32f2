namespace UpfCups.Charging.Records.Pruning;

/// <summary>A table with numbers for its names, so that what a record says fits a fixed size.</summary>
internal sealed class TableIndex
{
    /// <summary>The number of any name or set that the table does not have.</summary>
    public const int Unlisted = -1;

    private readonly Dictionary<string, int> numbers = new(PruningTable.NameComparer);
    private readonly Dictionary<HashSet<int>, int> rowsBySet = new(HashSet<int>.CreateSetComparer());

    public TableIndex(PruningTable table)
    {
        Key = table.Key;
        foreach (PruningRow row in table.Rows)
        {
            (HashSet<int> keep, HashSet<int> prune) = (Enter(row.Keep), Enter(row.Prune));
            if (keep.Count == 0 || keep.Overlaps(prune) || !rowsBySet.TryAdd(Enter(row.Set), Rows.Count))
                throw new ArgumentException("A row needs a set of its own, and servers that it only keeps.", nameof(table));
            Rows.Add((keep, prune));
        }
    }

    public TableKey Key { get; }

    public List<(HashSet<int> Keep, HashSet<int> Prune)> Rows { get; } = [];

    public int NumberOf(string name) => numbers.GetValueOrDefault(name, Unlisted);

    public int RowOf(HashSet<int> set) => rowsBySet.GetValueOrDefault(set, Unlisted);

    private HashSet<int> Enter(IReadOnlyList<string> names)
    {
        foreach (string name in names)
            numbers.TryAdd(name, numbers.Count);
        return [.. names.Select(NumberOf)];
    }
}
