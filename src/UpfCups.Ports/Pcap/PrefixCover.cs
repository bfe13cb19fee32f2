using UpfCups.Ports.Routing;

namespace UpfCups.Ports.Pcap;

/// <summary>
/// A few prefixes that cover very many, as a capture filter has room for few. A capture takes nothing from the kernel, so to
/// cover too much costs only time.
/// </summary>
internal sealed class PrefixCover
{
    private const int MostPrefixes = 32;

    private int users;

    /// <summary>The array is replaced, never changed, so any thread may read it.</summary>
    public Prefix[] Prefixes { get; private set => Volatile.Write(ref field, value); } = [];

    public void Add(Prefix prefix)
    {
        users++;
        if (Array.Exists(Prefixes, wider => wider.Length <= prefix.Length && wider.Overlaps(prefix)))
            return;
        Prefix[] cover = [.. Prefixes, prefix];
        for (int length = 63; cover.Length > MostPrefixes; length--)
            cover = [.. cover.Select(each => each.Length <= length ? each : new(each.Address.Prefix(length), length)).Distinct()];
        Prefixes = cover;
    }

    public void Remove() => Prefixes = --users == 0 ? [] : Prefixes;
}
