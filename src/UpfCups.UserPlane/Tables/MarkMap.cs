using System.Runtime.CompilerServices;

namespace UpfCups.UserPlane.Tables;

/// <summary>The marks of a session, and the charging keys that they stand for.</summary>
internal sealed class MarkMap : IEquatable<MarkMap>
{
    private readonly ushort[] marks;
    private readonly uint[] keys;

    /// <summary>By mark: its index in the arrays above plus one, or zero.</summary>
    private readonly ushort[] places;

    public MarkMap(IEnumerable<MarkMapping> mappings)
    {
        MarkMapping[] all = [.. mappings.OrderBy(each => each.Mark)];
        (marks, keys) = (Array.ConvertAll(all, each => each.Mark), Array.ConvertAll(all, each => each.ChargingKey));
        places = new ushort[marks.Length > 0 ? marks[^1] + 1 : 0];
        for (int place = marks.Length; place > 0; place--)
            places[marks[place - 1]] = (ushort)place;
        Dscps = marks.Where(mark => mark < 64).Aggregate(0UL, (set, mark) => set | (1UL << mark));
    }

    /// <summary>A bit for each mark that is a valid DSCP.</summary>
    public ulong Dscps { get; }

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public bool TryKeyOf(int mark, out uint key)
    {
        int place = (uint)mark < (uint)places.Length ? places[mark] - 1 : -1;
        key = place >= 0 ? keys[place] : 0;
        return place >= 0;
    }

    public ushort? MarkOf(uint key) => Array.IndexOf(keys, key) is >= 0 and int place ? marks[place] : null;

    public bool Equals(MarkMap? other) =>
        other == this || (other is not null && marks.SequenceEqual(other.marks) && keys.SequenceEqual(other.keys));

    public override bool Equals(object? obj) => Equals(obj as MarkMap);

    public override int GetHashCode() => keys.Take(64).Aggregate(marks.Length, HashCode.Combine);
}
