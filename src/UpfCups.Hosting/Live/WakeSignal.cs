using System.Runtime.InteropServices;
using UpfCups.Ports;

namespace UpfCups.Hosting.Live;

/// <summary>Wakes a thread that sleeps in poll. While the thread is awake, a call to wake it makes no system call.</summary>
internal sealed class WakeSignal : Spaced, IDisposable
{
    private const long LongestSleep = 200 * Nanos.Millisecond;

    private Wakeup? wakeup;
    private int isAsleep;
    private int signals, cleared;

    /// <summary>The sleep must end when this is readable.</summary>
    public SafeHandle Handle => (wakeup ??= new Wakeup()).Handle;

    public static TimeSpan Until(long deadline, long now) => TimeSpan.FromTicks(
        (Math.Clamp(deadline - now, 0, LongestSleep) + TimeSpan.NanosecondsPerTick - 1) / TimeSpan.NanosecondsPerTick);

    /// <summary>Call it before the last check for work, so that work which arrives after that check ends the sleep.</summary>
    public void Announce()
    {
        wakeup ??= new Wakeup();
        Interlocked.Exchange(ref isAsleep, 1);
    }

    public void Awake()
    {
        Volatile.Write(ref isAsleep, 0);
        if (Volatile.Read(ref signals) is int sent && sent != cleared)
            wakeup!.Clear();
        cleared = sent;
    }

    public void Wake()
    {
        Interlocked.MemoryBarrier();
        if (Volatile.Read(ref isAsleep) == 0 || Interlocked.Exchange(ref isAsleep, 0) == 0)
            return;
        wakeup!.Signal();
        Interlocked.Increment(ref signals);
    }

    public void Dispose() => wakeup?.Dispose();
}
