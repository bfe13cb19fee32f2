namespace UpfCups.Pfcp;

/// <summary>Instants are nanoseconds since 1970 UTC, and durations are nanoseconds.</summary>
public static class Nanos
{
    public const long Millisecond = 1_000_000;
    public const long Second = 1_000_000_000;
    public const long Never = long.MaxValue;
    private const long NtpSecondsAt1970 = 2_208_988_800;

    public static uint ToNtp(long instant) => (uint)((instant / Second) + NtpSecondsAt1970);

    /// <summary>Values with the top bit clear belong to the era that begins in 2036 (clause 8.2.15).</summary>
    public static long FromNtp(uint seconds) => (seconds + (seconds < 0x80000000 ? 1L << 32 : 0) - NtpSecondsAt1970) * Second;

    public static long From(DateTimeOffset time) => (time - DateTimeOffset.UnixEpoch).Ticks * TimeSpan.NanosecondsPerTick;

    public static DateTimeOffset ToDate(long instant) => DateTimeOffset.UnixEpoch.AddTicks(instant / TimeSpan.NanosecondsPerTick);

    /// <summary>An instant plus a duration, or <see cref="Never"/> where that does not fit.</summary>
    public static long After(long instant, long duration) => instant >= Never - duration ? Never : instant + duration;
}
