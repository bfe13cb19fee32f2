using System.Net;

namespace UpfCups.UserPlane.Routing;

/// <summary>Prefixes of both families, as sorted ranges that do not overlap.</summary>
internal sealed class PrefixSet
{
    private readonly (UInt128 First, UInt128 Last)[] v4, v6;

    public PrefixSet(IReadOnlyList<IPNetwork> prefixes) => (v4, v6) = (RangesOf(prefixes, isV4: true), RangesOf(prefixes, false));

    public bool Contains(in NetAddress address)
    {
        (UInt128 First, UInt128 Last)[] ranges = address.IsV4 ? v4 : v6;
        var number = new UInt128(address.High, address.Low);
        int low = 0;
        for (int high = ranges.Length; low < high;)
        {
            int middle = (low + high) / 2;
            (low, high) = ranges[middle].Last < number ? (middle + 1, high) : (low, middle);
        }

        return low < ranges.Length && ranges[low].First <= number;
    }

    private static (UInt128, UInt128)[] RangesOf(IReadOnlyList<IPNetwork> prefixes, bool isV4)
    {
        List<(UInt128 First, UInt128 Last)> ranges = [];
        foreach ((UInt128 first, UInt128 last) in prefixes.Where(prefix => NetAddress.From(prefix.BaseAddress).IsV4 == isV4)
            .OrderBy(prefix => prefix.PrefixLength).Select(RangeOf).OrderBy(range => range.First))
        {
            // Prefixes nest or are apart, and the wider one comes first.
            if (ranges.Count == 0 || first > ranges[^1].Last)
                ranges.Add((first, last));
        }

        return [.. ranges];
    }

    private static (UInt128 First, UInt128 Last) RangeOf(IPNetwork prefix)
    {
        var address = NetAddress.From(prefix.BaseAddress);
        var first = new UInt128(address.High, address.Low);
        int hostBits = (address.IsV4 ? 32 : 128) - prefix.PrefixLength;
        return (first, first | (hostBits == 128 ? UInt128.MaxValue : (UInt128.One << hostBits) - 1));
    }
}
