namespace UpfCups.Ports.Pcap;

/// <summary>
/// The kernel stamps captured frames by the wall clock. This takes that clock's steps out of the stamps, so that they change no
/// duration. Times are nanoseconds since 1970.
/// </summary>
public sealed class StampClock
{
    /// <summary>A smaller difference between the two clocks may come from reading one after the other.</summary>
    private const long Tolerance = 1_000_000;

    private readonly TimeProvider time;
    private readonly long started;
    private readonly long startedTicks;

    // How far the wall clock is ahead of ours, and how far it was before its last step.
    private long offset, earlierOffset;
    private long observedAt, steppedAt;

    public StampClock(TimeProvider time)
    {
        this.time = time;
        (startedTicks, started) = (time.GetTimestamp(), Wall);
    }

    public long Now => started + (time.GetElapsedTime(startedTicks).Ticks * TimeSpan.NanosecondsPerTick);

    private long Wall => (time.GetUtcNow() - DateTimeOffset.UnixEpoch).Ticks * TimeSpan.NanosecondsPerTick;

    /// <summary>Looks for a step. Once for each batch of frames is enough.</summary>
    public void Observe()
    {
        (long before, long wall, observedAt) = (Now, Wall, Now);
        if (wall - offset < before - Tolerance || wall - offset > observedAt + Tolerance)
            (earlierOffset, offset, steppedAt) = (offset, wall - observedAt, observedAt);
    }

    /// <summary>Never later than <see cref="Now"/>.</summary>
    public long Convert(long stamp)
    {
        if (stamp - offset > observedAt)
            Observe();

        // A frame that waited may bear a stamp from before the step. Of the two readings, the later possible one is true.
        long after = stamp - offset <= observedAt + Tolerance ? stamp - offset : 0;
        long before = stamp - earlierOffset <= steppedAt ? stamp - earlierOffset : 0;
        return Math.Max(after, before) is > 0 and long latest ? Math.Min(latest, observedAt) : observedAt;
    }
}
