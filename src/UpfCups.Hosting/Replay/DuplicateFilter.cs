using System.Runtime.CompilerServices;

namespace UpfCups.Hosting.Replay;

/// <summary>
/// Tells a packet captured at two points from one sent twice. Each sending passes each point once, so a packet was sent as often
/// as any one point saw it.
/// </summary>
internal sealed class DuplicateFilter
{
    private const int PointsKept = 6;
    private const long Window = Nanos.Second / 2;

    private readonly Recent<Sightings> recent = new(Window);

    /// <param name="point">A hash of the interface, the direction and the link header.</param>
    public bool IsCopy(ulong fingerprint, ulong point, long now)
    {
        ref Sightings seen = ref recent.At(fingerprint, now);
        if (now - seen.Last > Window)
            seen = default;
        seen.Last = now;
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
