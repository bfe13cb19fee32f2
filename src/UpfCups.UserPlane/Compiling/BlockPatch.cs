using System.Runtime.CompilerServices;
using System.Runtime.InteropServices;
using UpfCups.UserPlane.Memory;
using UpfCups.UserPlane.Packing;
using UpfCups.UserPlane.Tables;

namespace UpfCups.UserPlane.Compiling;

/// <summary>
/// Turns a block of one template into one of another, in place. That is possible when both have the same keys, filters, meters
/// and policers, as after an idle transition, a handover or a new grant. Counts and bucket levels then stay where they are.
/// </summary>
/// <param name="Words">The words of the block to copy from the new template.</param>
/// <param name="Fixups">The gaps to fill with parameters afterwards.</param>
internal sealed record BlockPatch(int[] Words, Fixup[] Fixups)
{
    /// <summary>Null if the block must be replaced.</summary>
    /// <param name="sources">For each parameter of the new template, its old slot, or any other number if it is new.</param>
    public static BlockPatch? Between(RuleTemplate from, RuleTemplate to, int[] sources)
    {
        if (from.Block.Length != to.Block.Length || !HaveSameMatching(from, to, sources) || !HaveSameCounting(from, to))
            return null;

        // A tunnel that is no longer used must not keep its old values either.
        HashSet<int> words = [.. from.Fixups.Where(fixup => fixup.IsOfTunnel)
            .SelectMany(fixup => Enumerable.Range(fixup.Word, (fixup.Size + Slab.WordSize - 1) / Slab.WordSize))];
        int size = to.Block.Length / Slab.WordSize;
        words.UnionWith(Enumerable.Range(0, size).Where(word => !IsSame(from, to, word, Slab.WordSize)));
        return new BlockPatch([.. words], Array.FindAll(to.Fixups, fixup => fixup.IsOfTunnel));
    }

    public void Apply(Span<byte> block, RuleTemplate to, Parameters parameters)
    {
        Span<ulong> target = MemoryMarshal.Cast<byte, ulong>(block);
        ReadOnlySpan<ulong> source = MemoryMarshal.Cast<byte, ulong>(to.Block);
        foreach (int word in Words)
            target[word] = source[word];
        to.Fill(block, Fixups, parameters);
    }

    private static bool HaveSameMatching(RuleTemplate from, RuleTemplate to, int[] sources)
    {
        return from.Entries.SequenceEqual(to.Entries) && from.Matchers.SequenceEqual(to.Matchers)
            && from.KeySlots.SequenceEqual(to.KeySlots.Select(slot => slot < 0 ? slot : sources[slot]))
            && Kept(from).Select(fixup => (fixup.Kind, fixup.Word, (int)fixup.Slot))
                .SequenceEqual(Kept(to).Select(fixup => (fixup.Kind, fixup.Word, sources[fixup.Slot])));

        static IEnumerable<Fixup> Kept(RuleTemplate template) => template.Fixups.Where(fixup => !fixup.IsOfTunnel);
    }

    private static bool HaveSameCounting(RuleTemplate from, RuleTemplate to) =>
        from.Meters.SequenceEqual(to.Meters) && from.Policers.SequenceEqual(to.Policers)
        && Array.TrueForAll(to.Policers, policer => IsSame(from, to, policer.Word, Unsafe.SizeOf<Policer>()))
        && from.Marks.Length + from.Overlaps.Length + to.Marks.Length + to.Overlaps.Length == 0
        && from.Pdrs.Length == to.Pdrs.Length
        && from.Pdrs.Zip(to.Pdrs).All(pair => pair.First.UrrIds.SequenceEqual(pair.Second.UrrIds));

    private static bool IsSame(RuleTemplate from, RuleTemplate to, int word, int size) =>
        from.Block.AsSpan(word * Slab.WordSize, size).SequenceEqual(to.Block.AsSpan(word * Slab.WordSize, size));
}
