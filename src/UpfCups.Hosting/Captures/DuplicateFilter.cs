using System.Runtime.CompilerServices;

namespace UpfCups.Hosting.Captures;

/// <summary>
/// Tells a packet captured at two points from one sent twice. Each sending passes each point once, so a packet was sent as often
/// as any one point saw it.
/// </summary>
internal sealed class DuplicateFilter
{
    private const int PointsKept = 6;
    private const long Window = Nanos.Second / 2;

    /// <summary>A capture of several interfaces is written in bursts, so a copy can lie seconds further on in the file.</summary>
    public const long Disorder = 5 * Nanos.Second;

    private readonly FingerprintCache<Sightings> recent = new(Disorder);

    /// <param name="point">A hash of the interface, the direction and the link header.</param>
    /// <param name="stamped">The frame's own time, which may be before <paramref name="now"/>.</param>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public bool IsCopy(ulong fingerprint, ulong point, long stamped, long now)
    {
        ref Sightings seen = ref recent.At(fingerprint, now);
        if (stamped - seen.Last > Window)
            seen = default;
        seen.Last = Math.Max(seen.Last, stamped);
        foreach (ref (uint Point, int Count) at in seen.Points)
        {
            if (at.Count != 0 && at.Point != (uint)point)
                continue;
            at = ((uint)point, at.Count + 1);
            bool copy = at.Count <= seen.Sent;
            seen.Sent = Math.Max(seen.Sent, at.Count);
            return copy;
        }

        return true;
    }

    private struct Sightings
    {
        public long Last;
        public int Sent;
        public Points Points;
    }

    [InlineArray(PointsKept)]
    private struct Points
    {
        private (uint Point, int Count) element;
    }
}
