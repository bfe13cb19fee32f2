using System.Runtime.CompilerServices;

namespace UpfCups.UserPlane.Pipeline;

/// <summary>
/// How many packets got each verdict. <see cref="Verdict.Buffered"/> counts those held right now. Any thread may read them.
/// </summary>
public sealed class PacketCounters
{
    private const int Traffic = 32;

    private readonly PacketCounters[] parts = [];
    private Counts counts;

    public PacketCounters()
    {
    }

    /// <summary>Counters that read as the sum of the given ones.</summary>
    internal PacketCounters(PacketCounters[] parts) => this.parts = parts;

    public long this[Verdict verdict] => (int)verdict < Traffic ? Sum((int)verdict) : 0;

    /// <summary>The user packets that PDRs of one direction have forwarded.</summary>
    public (long Packets, long Octets) Forwarded(bool uplink) => (Sum(Place(uplink)), Sum(Place(uplink) + 1));

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    internal void Add(Verdict verdict, int count = 1) => counts[(int)verdict] += count;

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    internal void AddForwarded(bool uplink, int octets)
    {
        ref long packets = ref Unsafe.Add(ref counts[0], Place(uplink));
        packets++;
        Unsafe.Add(ref packets, 1) += octets;
    }

    /// <summary>Counts buffered packets as discarded.</summary>
    internal void AddDiscarded(int count)
    {
        Add(Verdict.Buffered, -count);
        Add(Verdict.BufferDiscarded, count);
    }

    private static int Place(bool uplink) => Traffic + (2 * (uplink ? 1 : 0));

    private long Sum(int place)
    {
        long sum = counts[place];
        foreach (PacketCounters part in parts)
            sum += part.counts[place];
        return sum;
    }

    /// <summary>Padded, so that no other worker's data shares a cache line with the counters.</summary>
    [InlineArray(Traffic + 16)]
    private struct Counts
    {
        private long element;
    }
}
