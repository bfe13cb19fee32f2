using System.Runtime.CompilerServices;

namespace UpfCups.Hosting.Replay;

/// <summary>
/// The engines' time: the capture's, less what was cut out of its jumps. Across a jump of years, timers that repeat would
/// otherwise report for days.
/// </summary>
internal sealed class ReplayClock(ReplayResult result)
{
    private const long NeverCut = 3600 * Nanos.Second;
    private const long MostMessages = 100_000;

    private long messagesBefore;
    private long previous;
    private long behind;

    /// <summary>The time to which the engines are going, or have come.</summary>
    public long Now { get; private set; }

    private long Messages => result.ReportCount + result.PfcpRequests;

    /// <summary>Sets the time to which the engines advance next, from a packet's time in the capture.</summary>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public void GoTo(long captured)
    {
        (previous, messagesBefore) = (Now, Messages);
        Now = Math.Max(Now, captured - behind);
    }

    /// <summary>
    /// Whether a timer is due, now that all up to <paramref name="reached"/> have run. If those sent too many messages since the
    /// last packet, the rest of the gap to the next packet is skipped.
    /// </summary>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public bool Reaches(long due, long reached)
    {
        if (due <= Now && Messages - messagesBefore >= MostMessages)
            Cut(reached);
        return due <= Now;
    }

    private void Cut(long reached)
    {
        long rest = Now - Math.Max(previous, reached);
        if (rest <= NeverCut)
            return;
        result.Warn($"the capture's clock jumps by {(Now - previous) / Nanos.Second:N0} s; after {MostMessages:N0} reports and "
            + $"requests the rest of the jump is left out, so later times are {(behind + rest) / Nanos.Second:N0} s early");
        (Now, behind) = (Now - rest, behind + rest);
    }
}
