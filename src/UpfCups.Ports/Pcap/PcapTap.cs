using UpfCups.Ports.CaptureFiles;
using UpfCups.Ports.Linux;

namespace UpfCups.Ports.Pcap;

/// <summary>Reads mirror ports. It sends nothing, and the interfaces are promiscuous only while it is open.</summary>
public sealed class PcapTap : IDisposable
{
    private const int BufferSize = 64 << 20, FramesPerRead = 4096;

    // The kernel hands over a frame within two block timeouts, each rounded up to a clock tick of at most 10 ms.
    private const long HoldNs = 25_000_000;

    private readonly StampClock clock = new(TimeProvider.System);
    private readonly Resources resources;
    private readonly Capture[] captures;

    // For each capture: whether it holds a frame not yet handed over, and else when it was found empty.
    private readonly bool[] holds;
    private readonly long[] emptyAt;
    private readonly long[] times;
    private readonly PollEntry[] watched;
    private long latest;
    private bool disposed;

    private PcapTap(IReadOnlyList<string> interfaces, Resources resources)
    {
        this.resources = resources;
        captures = [.. interfaces.Distinct().Select(name => Capture.Open(name, BufferSize, promiscuous: true, resources))];
        (holds, emptyAt, watched) = (new bool[captures.Length], new long[captures.Length], new PollEntry[captures.Length]);
        times = new long[captures.Length];
    }

    /// <summary>Frames that the kernel dropped because they were not read in time.</summary>
    public long Dropped => disposed ? 0 : captures.Sum(capture => capture.Dropped);

    /// <summary>The time on the frames' clock: the wall clock at the start, without its later steps.</summary>
    public long Now => clock.Now;

    /// <exception cref="PortException">The host or the privileges do not allow it, or an interface is missing.</exception>
    public static PcapTap Open(IReadOnlyList<string> interfaces)
    {
        Libc.RequireLinux("Passive capture");
        return interfaces.Count == 0
            ? throw new PortException("There is no interface to listen on: name at least one.")
            : Resources.Build(resources => new PcapTap(interfaces, resources));
    }

    /// <summary>
    /// Hands over the frames that wait, in time order, or sleeps until there are some or the time is up.
    /// <see cref="CapturedFrame.Interface"/> counts in the order of the names.
    /// </summary>
    public void Read(FrameHandler handle, TimeSpan timeout)
    {
        ObjectDisposedException.ThrowIf(disposed, this);
        long start = System.Diagnostics.Stopwatch.GetTimestamp();
        while (HandOver(handle) == 0)
        {
            TimeSpan left = timeout == Timeout.InfiniteTimeSpan
                ? TimeSpan.MaxValue
                : timeout - System.Diagnostics.Stopwatch.GetElapsedTime(start);
            if (left <= TimeSpan.Zero)
                return;
            for (int i = 0; i < captures.Length; i++)
                watched[i] = new PollEntry(holds[i] ? -1 : captures[i].Number);
            TimeSpan pause = TimeSpan.FromMilliseconds(5);
            Libc.Poll(watched, holds.Contains(true) && pause < left ? pause : left);
        }
    }

    public void Dispose()
    {
        disposed = true;
        resources.Dispose();
    }

    private int HandOver(FrameHandler handle)
    {
        clock.Observe();
        for (int i = 0; i < captures.Length; i++)
        {
            if (!holds[i])
                Advance(i);
        }

        int count = 0;
        for (; count < FramesPerRead && Earliest() is >= 0 and int i; count++)
        {
            // Frames from several queues of one card can be a little out of order.
            Capture capture = captures[i];
            latest = Math.Max(latest, times[i]);
            holds[i] = false;
            handle(new CapturedFrame
            {
                Time = latest,
                LinkType = (int)capture.LinkType,
                Interface = i,
                WireLength = capture.WireLength,
                Bytes = capture.Frame,
            });
            Advance(i);
        }

        return count;
    }

    private void Advance(int i)
    {
        holds[i] = captures[i].Next();
        if (holds[i])
            times[i] = clock.Convert(captures[i].Time);
        else
            emptyAt[i] = Now;
    }

    /// <summary>The capture with the earliest frame. Negative if a silent capture may yet bring an earlier frame.</summary>
    private int Earliest()
    {
        int earliest = -1;
        long silentAt = long.MaxValue;
        for (int i = 0; i < captures.Length; i++)
        {
            if (!holds[i])
                silentAt = Math.Min(silentAt, emptyAt[i]);
            else if (earliest < 0 || times[i] < times[earliest])
                earliest = i;
        }

        return earliest >= 0 && times[earliest] <= silentAt - HoldNs ? earliest : -1;
    }
}
