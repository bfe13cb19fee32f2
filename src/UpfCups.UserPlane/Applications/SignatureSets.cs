using System.Runtime.CompilerServices;
using System.Runtime.InteropServices;
using UpfCups.UserPlane.Detection;

namespace UpfCups.UserPlane.Applications;

/// <summary>
/// The sets of signatures that flows have matched, by number, so that a flow stores one number. Zero is the empty set. Only a set
/// that was never seen before allocates.
/// </summary>
internal sealed class SignatureSets
{
    private const int LeastSweep = 1 << 16;

    private readonly ApplicationCatalog catalog;
    private readonly Dictionary<int[], int> numbers = new(new SameSignatures());
    private readonly List<int[]> signatures = [];
    private readonly Stack<int> free = [];
    private ushort[][] applications = new ushort[16][];
    private int[] onlyApplication = new int[16];
    private int sweepAt = LeastSweep;

    public SignatureSets(ApplicationCatalog catalog)
    {
        this.catalog = catalog;
        NumberOf([]);
    }

    /// <summary>So many sets are stored that the unused ones should be freed.</summary>
    public bool NeedsSweep => numbers.Count >= sweepAt;

    /// <summary>A set's application: zero for none, or <see cref="RowTest.Several"/>.</summary>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public int OnlyApplication(int setNumber) => onlyApplication[setNumber];

    /// <param name="other">A second application that the set must have too, or zero.</param>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public bool Has(int setNumber, ushort application, ushort other)
    {
        // Nearly every flow has one application or none, which needs no loop.
        int only = onlyApplication[setNumber];
        return only >= 0 && other == 0 ? only == application : HasBoth(setNumber, application, other);
    }

    /// <summary>Whether a packet's flow has the applications that a row asks for, if any.</summary>
    public bool Fits(in MatchRow row, in UserPacket packet) =>
        row.Application == 0 || Has(packet.Applications, row.Application, row.OtherApplication);

    public ReadOnlySpan<int> SignaturesOf(int setNumber) => signatures[setNumber];

    /// <param name="found">In any order, and with repeats. It is left sorted.</param>
    public int NumberOf(List<int> found)
    {
        found.Sort();
        Span<int> set = CollectionsMarshal.AsSpan(found);
        int count = 0;
        foreach (int id in set)
        {
            if (count == 0 || set[count - 1] != id)
                set[count++] = id;
        }

        if (numbers.GetAlternateLookup<ReadOnlySpan<int>>().TryGetValue(set[..count], out int number))
            return number;
        if (!free.TryPop(out number))
        {
            number = signatures.Count;
            signatures.Add([]);
        }

        if (number == applications.Length)
        {
            Array.Resize(ref applications, 2 * number);
            Array.Resize(ref onlyApplication, 2 * number);
        }

        numbers[signatures[number] = set[..count].ToArray()] = number;
        Resolve(number);
        return number;
    }

    /// <summary>Call after the catalog has changed: a removed signature no longer names an application.</summary>
    public void Refresh()
    {
        foreach (int number in numbers.Values)
            Resolve(number);
    }

    public void Sweep(HashSet<int> inUse)
    {
        foreach ((int[] set, int number) in numbers)
        {
            if (number == 0 || inUse.Contains(number))
                continue;
            numbers.Remove(set);
            (signatures[number], applications[number]) = ([], []);
            free.Push(number);
        }

        sweepAt = Math.Max(LeastSweep, 2 * numbers.Count);
    }

    private bool HasBoth(int setNumber, ushort application, ushort other) =>
        applications[setNumber].AsSpan() is var ids && ids.Contains(application) && (other == 0 || ids.Contains(other));

    private void Resolve(int number)
    {
        applications[number] = [.. signatures[number].Select(catalog.Find).OfType<Signature>()
            .Select(each => catalog.NumberOf(each.Text.Application)).Distinct()];
        onlyApplication[number] = applications[number].Length > 1 ? RowTest.Several : applications[number].SingleOrDefault();
    }

    private sealed class SameSignatures : IEqualityComparer<int[]>, IAlternateEqualityComparer<ReadOnlySpan<int>, int[]>
    {
        public bool Equals(int[]? x, int[]? y) => x.AsSpan().SequenceEqual(y);

        public bool Equals(ReadOnlySpan<int> alternate, int[] other) => alternate.SequenceEqual(other);

        public int GetHashCode(int[] set) => GetHashCode(set.AsSpan());

        public int GetHashCode(ReadOnlySpan<int> alternate)
        {
            var hash = default(HashCode);
            hash.AddBytes(MemoryMarshal.AsBytes(alternate));
            return hash.ToHashCode();
        }

        public int[] Create(ReadOnlySpan<int> alternate) => alternate.ToArray();
    }
}
