using System.Net;
using UpfCups.Pfcp.Transactions;
using UpfCups.UserPlane.Peers;
using UpfCups.UserPlane.Sessions;
using UpfCups.UserPlane.Storage;

namespace UpfCups.UserPlane.Requests;

/// <summary>What a procedure does to each of many sessions.</summary>
/// <param name="Finish">Does the work for one session, given the time.</param>
internal sealed record BulkJob(Action<Session, long> Finish)
{
    /// <summary>The sessions to mark. With null, the job takes each session it reaches, and requests may overtake it.</summary>
    public Predicate<Session>? Selects { get; init; }

    /// <summary>Tried before <see cref="Finish"/>, without the session's worker. True if nothing is left to do.</summary>
    public Predicate<Session>? Settles { get; init; }

    /// <summary>Set if the CP function has lost the sessions: it must get no report of them, even after our restart.</summary>
    public SmfChangeReason? Loss { get; init; }

    /// <summary>The request that began the job, which is run again after a crash. A job with a loss needs none.</summary>
    public (PfcpMessage Message, PfcpPath Path)? Request { get; init; }

    public Action<long>? Done { get; init; }
}

/// <summary>
/// Runs <see cref="BulkJob"/>s in slices, between which other requests are answered. A job first marks its sessions. A marked
/// session that a request or report needs is finished at once, so the outcome is as if the whole job had run at its start.
/// </summary>
internal sealed class BulkJobs(int sessionsPerSlice, SessionTable sessions, StateWriter? stateWriter)
{
    private const int LostPerRecord = 1024, PrefetchDistance = 16;

    /// <summary>Passing over this many unmarked sessions takes about as long as finishing one.</summary>
    private const int PassedPerSession = 64;

    private readonly OrderedDictionary<int, Progress> running = [];
    private int lastNumber;
    private long lastKey;

    public bool AreRunning => running.Count > 0;

    /// <summary>Set during a restart, until the jobs of the earlier run have marked their sessions again.</summary>
    public Predicate<Session>? WasLost { get; set; }

    /// <summary>Identifies a session with the PFCP entity that lost it, as the session may have moved on since.</summary>
    public static ulong FingerprintOf(ulong seid, IPAddress entity) =>
        NetAddress.From(entity) is var address ? seid ^ address.High ^ (address.Low * 0x9E3779B97F4A7C15) : 0;

    /// <summary>Starts a job, and runs its first slice.</summary>
    public void Start(BulkJob job, long now)
    {
        (lastNumber, lastKey) = AreRunning ? (lastNumber + 1, lastKey) : (1, 0);
        var progress = new Progress(lastNumber, job) { End = job.Selects is null ? sessions.End : 0 };
        running.Add(progress.Number, progress);
        if (job.Selects is not null)
            Mark(progress, now);
        if (stateWriter is not null && job.Request is var (message, path))
        {
            stateWriter.SaveUnfinished(++lastKey, message, path);
            progress.Records.Enqueue((lastKey, progress.End));
        }

        RunSlice(progress, now);
    }

    public void RunSlice(long now)
    {
        if (AreRunning)
            RunSlice(running.GetAt(0).Value, now);
    }

    public void RunAll(long now)
    {
        while (AreRunning)
            RunSlice(now);
    }

    /// <summary>Does now what a job has yet to do to a session. False if the session has ended.</summary>
    public bool Finish(Session session, long now)
    {
        if (session.Job != 0 && !TrySettle(session))
        {
            running[session.Job].Job.Finish(session, now);
            session.Job = 0;
        }

        return sessions.Has(session);
    }

    /// <summary>Whether the CP function has lost the session, and no other SMF takes it over.</summary>
    public bool IsLost(Session session) => session.Job == 0 ? WasLost?.Invoke(session) == true
        : !TrySettle(session) && running[session.Job].Job.Loss is not null;

    private bool TrySettle(Session session)
    {
        if (running[session.Job].Job.Settles?.Invoke(session) == true)
            session.Job = 0;
        return session.Job == 0;
    }

    private void Mark(Progress progress, long now)
    {
        (Predicate<Session> selects, int count) = (progress.Job.Selects!, 0);
        Span<ulong> lost = stateWriter is null || progress.Job.Loss is null ? [] : stackalloc ulong[LostPerRecord];
        (PfcpEntity? Entity, ulong Fingerprint) last = default;
        for (int index = 0; index < sessions.End; index++)
        {
            sessions.At(Math.Min(index + PrefetchDistance, sessions.End - 1))?.Prefetch();
            if (sessions.At(index) is not { } session)
                continue;

            // An earlier job may yet move a session, and this one selects by where it belongs then.
            if (session.Job != 0)
                TrySettle(session);
            if (!selects(session) || (session.Job != 0 && !(Finish(session, now) && selects(session))))
                continue;
            (session.Job, progress.End) = (progress.Number, index + 1);
            if (lost.IsEmpty)
                continue;
            last = session.Entity == last.Entity ? last : (session.Entity, FingerprintOf(0, session.Entity.Address));
            lost[count++] = session.Seid ^ last.Fingerprint;
            if (count == lost.Length)
                count = SaveLost(progress, lost);
        }

        if (count > 0)
            SaveLost(progress, lost[..count]);
    }

    private int SaveLost(Progress progress, ReadOnlySpan<ulong> fingerprints)
    {
        stateWriter!.SaveLost(++lastKey, progress.Job.Loss!.Value, fingerprints);
        progress.Records.Enqueue((lastKey, progress.End));
        return 0;
    }

    private void RunSlice(Progress progress, long now)
    {
        for (long left = (long)sessionsPerSlice * PassedPerSession; left > 0 && progress.Next < progress.End; left--)
        {
            Session? session = sessions.At(progress.Next++);
            if (session is null || (progress.Job.Selects is not null && session.Job != progress.Number))
                continue;
            left -= PassedPerSession - 1;
            if (progress.Job.Selects is null)
                progress.Job.Finish(session, now);
            else
                Finish(session, now);
        }

        while (progress.Records.TryPeek(out (long Key, int End) record) && record.End <= progress.Next)
            stateWriter!.DeleteJob(progress.Records.Dequeue().Key);
        if (progress.Next < progress.End)
            return;
        running.Remove(progress.Number);
        progress.Job.Done?.Invoke(now);
    }

    private sealed record Progress(int Number, BulkJob Job)
    {
        /// <summary>The range of session indexes that the job has yet to handle.</summary>
        public int Next, End;

        /// <summary>The job's stored records, each with the session index at which it can be deleted.</summary>
        public Queue<(long Key, int End)> Records { get; } = [];
    }
}
