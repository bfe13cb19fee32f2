using System.Runtime.CompilerServices;
using System.Runtime.InteropServices;
using UpfCups.UserPlane.Detection;

namespace UpfCups.UserPlane.Tables;

/// <summary>What decides the PDR of one entry's packets.</summary>
/// <param name="Rows">In order of precedence.</param>
/// <param name="Marks">Null unless the entry's packets may come from the other charging point.</param>
/// <param name="Inspects">The session needs its flows' applications.</param>
internal readonly record struct Matcher(MatchRow[] Rows, MarkMap? Marks, bool Inspects, bool IsUplink)
{
    private const int FewRows = 4;

    private readonly int hash = HashOf(Rows, Marks);

    /// <summary>One test for each row. Empty until the matcher is in use.</summary>
    public RowTest[] Tests { get; private init; } = [];

    /// <summary>Null where the rows are so few that all are simply tested.</summary>
    public RowPrefilter? Prefilter { get; private init; }

    /// <summary>The rows are few, and none has session-specific addresses or ports.</summary>
    public bool IsSimple { get; private init; }

    public Matcher Prepared() => this with
    {
        IsSimple = Rows.Length <= FewRows && Array.TrueForAll(Rows, row => row.Own == 0),
        Tests = Array.ConvertAll(Rows, row => new RowTest(row)),
        Prefilter = Rows.Length > FewRows ? new(Rows) : null,
    };

    public bool Equals(Matcher other) => (Marks, Inspects, IsUplink).Equals((other.Marks, other.Inspects, other.IsUplink))
        && MemoryMarshal.AsBytes(Rows.AsSpan()).SequenceEqual(MemoryMarshal.AsBytes(other.Rows.AsSpan()));

    public override int GetHashCode() => hash;

    private static int HashOf(MatchRow[] rows, MarkMap? marks)
    {
        var hash = default(HashCode);
        hash.Add(marks);
        hash.AddBytes(MemoryMarshal.AsBytes(rows.AsSpan()));
        return hash.ToHashCode();
    }
}

/// <summary>Matchers by number. Sessions with the same filters share one, which so stays in the cache.</summary>
internal sealed class Matchers
{
    private readonly Dictionary<Matcher, int> ids = [];
    private readonly Stack<int> freeIds = [];
    private Matcher[] table = new Matcher[16];
    private int[] users = new int[16];

    /// <summary>How many matchers need the flow table.</summary>
    public int Inspecting { get; private set; }

    public ref readonly Matcher this[int id]
    {
        [MethodImpl(MethodImplOptions.AggressiveInlining)]
        get => ref table[id];
    }

    public int Acquire(in Matcher matcher)
    {
        ref int id = ref CollectionsMarshal.GetValueRefOrAddDefault(ids, matcher, out bool exists);
        if (!exists)
        {
            id = freeIds.TryPop(out int free) ? free : ids.Count - 1;
            if (id == table.Length)
            {
                Array.Resize(ref table, 2 * id);
                Array.Resize(ref users, 2 * id);
            }

            table[id] = matcher.Prepared();
            Inspecting += matcher.Inspects ? 1 : 0;
        }

        users[id]++;
        return id;
    }

    public void Release(int id)
    {
        if (--users[id] > 0)
            return;
        ids.Remove(table[id]);
        Inspecting -= table[id].Inspects ? 1 : 0;
        table[id] = default;
        freeIds.Push(id);
    }
}
