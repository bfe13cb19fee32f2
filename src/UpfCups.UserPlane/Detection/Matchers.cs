using System.Runtime.CompilerServices;
using System.Runtime.InteropServices;

namespace UpfCups.UserPlane.Detection;

/// <summary>Compiled filter tables, by number. Sessions with the same filters share one, which so stays in the cache.</summary>
internal sealed class Matchers
{
    private readonly Dictionary<MatchRow[], (int Id, int Users)> shared = new(new SameRows());
    private readonly Stack<int> freeIds = [];
    private MatchRow[][] tables = new MatchRow[16][];

    public int Count => shared.Count;

    public MatchRow[] this[int id]
    {
        [MethodImpl(MethodImplOptions.AggressiveInlining)]
        get => tables[id];
    }

    public int Acquire(MatchRow[] rows)
    {
        ref (int Id, int Users) matcher = ref CollectionsMarshal.GetValueRefOrAddDefault(shared, rows, out bool exists);
        if (!exists)
        {
            matcher.Id = freeIds.TryPop(out int id) ? id : shared.Count - 1;
            if (matcher.Id == tables.Length)
                Array.Resize(ref tables, tables.Length * 2);
            tables[matcher.Id] = rows;
        }

        matcher.Users++;
        return matcher.Id;
    }

    public void Release(int id)
    {
        if (--CollectionsMarshal.GetValueRefOrNullRef(shared, tables[id]).Users > 0)
            return;
        shared.Remove(tables[id]);
        tables[id] = [];
        freeIds.Push(id);
    }

    private sealed class SameRows : IEqualityComparer<MatchRow[]>
    {
        public bool Equals(MatchRow[]? x, MatchRow[]? y) => x == y || x.AsSpan().SequenceEqual(y);

        public int GetHashCode(MatchRow[] rows)
        {
            var hash = default(HashCode);
            foreach (ref readonly MatchRow row in rows.AsSpan())
            {
                hash.Add(new NetAddress(row.Source));
                hash.Add(new NetAddress(row.Destination));
                hash.Add((row.Fields, row.SourcePorts, row.DestinationPorts));
            }

            return hash.ToHashCode();
        }
    }
}
