using System.Diagnostics;

namespace UpfCups.Hosting;

/// <summary>A reading of the clock, from which a later process can go on.</summary>
/// <param name="Boot">Tells the host's boots apart. Zero if it is not known.</param>
internal readonly record struct ClockMark(long Boot, long Uptime, long Now);

/// <summary>
/// The wall clock at the start, run on by the monotonic clock, so that a step in the former changes no duration.
/// </summary>
internal sealed class Clock
{
    private const string BootFile = "/proc/sys/kernel/random/boot_id";
    private static readonly double NanosecondsPerTick = (double)Nanos.Second / Stopwatch.Frequency;
    private static readonly Lazy<long> Boot =
        new(() => File.Exists(BootFile) && Guid.TryParse(File.ReadAllText(BootFile), out Guid id)
        ? BitConverter.ToInt64(id.ToByteArray())
        : 0);

    private readonly long startedTicks = Stopwatch.GetTimestamp();
    private long started = Nanos.From(DateTimeOffset.UtcNow);

    public long Now => started + (long)((Stopwatch.GetTimestamp() - startedTicks) * NanosecondsPerTick);

    public ClockMark Mark => new(Boot.Value, Uptime, Now);

    private static long Uptime => (long)(Stopwatch.GetTimestamp() * NanosecondsPerTick);

    public void Skip(long duration) => started += duration;

    /// <summary>Goes on from an earlier process. Only the wall clock can say how long a reboot took.</summary>
    public void Continue(ClockMark mark) => Skip(mark.Boot != 0 && mark.Boot == Boot.Value && Uptime >= mark.Uptime
        ? mark.Now + (Uptime - mark.Uptime) - Now
        : Math.Max(0, mark.Now - Now));
}
