using System.Collections.Concurrent;
using UpfCups.UserPlane.Tables;

namespace UpfCups.UserPlane.Sessions;

internal enum WorkerEventKind : byte
{
    UsageReports,
    OtherReport,

    /// <summary>A session's packed state is to be stored.</summary>
    Saved,

    /// <summary>The worker has reached a posted change. The events after this one were caused by the new rules.</summary>
    Applied,
    Warning,
    EchoResponse,
    ErrorIndication,
    ExtensionHeadersNotification,
    UnknownExtensionHeader,

    /// <summary>No later event refers to this page of saved states, so it can be reused.</summary>
    PageUsed,
}

/// <summary>Something that a worker leaves to the control thread.</summary>
/// <param name="Content">By kind: the reports, the page with the saved state, the change's receipt, or the warning.</param>
internal readonly record struct WorkerEvent(WorkerEventKind Kind, long Time, Session? Session = null, object? Content = null)
{
    public NetAddress Peer { get; init; }
    public uint Teid { get; init; }

    /// <summary>Where a saved state lies in its page.</summary>
    public Range Place { get; init; }
}

internal sealed record OtherReport(ReportType Type, Ie Report);

/// <summary>
/// The queue from one worker to the control thread. Events wait for <see cref="Publish"/>, so no report leaves before the packets
/// that it counts.
/// </summary>
internal sealed class WorkerEvents : Spaced
{
    private const int PageSize = 16 << 10;

    private readonly ConcurrentQueue<WorkerEvent> queue = [];
    private readonly ConcurrentQueue<byte[]> sparePages = [];
    private byte[] page = [];
    private int used;
    private RateLimit signallingLimit = new(50_000);
    private long posted, published, taken;

    public long Waiting => Volatile.Read(ref published) - Volatile.Read(ref taken);

    public void Report(Session session, List<UsageReport> reports, long now) =>
        Post(new(WorkerEventKind.UsageReports, now, session, reports));

    public void Report(Session session, ReportType type, Ie report, long now) =>
        Post(new(WorkerEventKind.OtherReport, now, session, new OtherReport(type, report)));

    /// <summary>Queues a packed state, prefixed with the number of the worker whose slab has its counters.</summary>
    public void Save(Session session, ReadOnlySpan<byte> state)
    {
        if (used + 1 + state.Length > page.Length)
        {
            if (page.Length == PageSize)
                Post(new(WorkerEventKind.PageUsed, 0, Content: page));
            (page, used) = (state.Length >= PageSize ? new byte[1 + state.Length]
                : sparePages.TryDequeue(out byte[]? spare) ? spare : new byte[PageSize], 0);
        }

        page[used] = session.Worker;
        state.CopyTo(page.AsSpan(used + 1));
        Post(new(WorkerEventKind.Saved, 0, session, page) { Place = used..(used += 1 + state.Length) });
    }

    public void Applied(object receipt, long now) => Post(new(WorkerEventKind.Applied, now, Content: receipt));

    public void Warn(string message) => Post(new(WorkerEventKind.Warning, 0, Content: message));

    /// <summary>Queues received GTP-U signalling. A peer can send any amount, so it is dropped past a rate limit.</summary>
    public void Heard(WorkerEventKind kind, in NetAddress peer, long now, uint teid = 0)
    {
        if (signallingLimit.Allows(now))
            Post(new(kind, now) { Peer = peer, Teid = teid });
    }

    /// <summary>True if there was something new.</summary>
    public bool Publish()
    {
        if (published == posted)
            return false;
        Volatile.Write(ref published, posted);
        return true;
    }

    /// <summary>On the control thread: delivers the events published so far, and none that come meanwhile.</summary>
    public void Deliver(Action<WorkerEvent> take)
    {
        for (long end = Volatile.Read(ref published); taken < end && queue.TryDequeue(out WorkerEvent next); taken++)
        {
            if (next.Kind != WorkerEventKind.PageUsed)
                take(next);
            else if (sparePages.Count < 64)
                sparePages.Enqueue((byte[])next.Content!);
        }
    }

    private void Post(in WorkerEvent posting)
    {
        queue.Enqueue(posting);
        posted++;
    }
}
