using System.Runtime.CompilerServices;
using UpfCups.UserPlane.Compiling;
using UpfCups.UserPlane.Detection;
using UpfCups.UserPlane.Packing;
using UpfCups.UserPlane.Pipeline;
using UpfCups.UserPlane.Routing;
using UpfCups.UserPlane.Sessions;
using UpfCups.UserPlane.Tables;

namespace UpfCups.UserPlane.Workers;

/// <summary>
/// Runs the timers of a worker's sessions and the changes that requests make to them, with the packets that those send: End
/// Markers, and what was buffered.
/// </summary>
internal sealed class SessionDriver(NodeContext node, RuleStore store, WorkerTables tables, SessionUpdater updater,
    BufferRelease release, GtpuSender gtpu)
{
    private readonly Parameters before = new();

    /// <summary>Runs a session's timers up to now, each at its own instant.</summary>
    public void CatchUp(Session session, long now)
    {
        while (session.Deadline <= now)
        {
            // Buffered packets are offered again only when rules or quotas have changed. Otherwise their fate would depend on
            // when some unrelated timer happens to run.
            long instant = session.Deadline;
            if (updater.RunTimers(session, instant))
                release.Run(session, instant);
        }
    }

    /// <summary>Runs the due timers of a batch's sessions. A batch has one instant, so no more fall due during it.</summary>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public void CatchUp(in Batch batch)
    {
        if (updater.Timers.NextDeadline <= batch.Now)
            CatchUpEach(batch);
    }

    /// <summary>Begins to fetch what some changes will touch: first the sessions, and then the records that they name.</summary>
    public void Prefetch(ReadOnlySpan<PostedChange> changes)
    {
        foreach (ref readonly PostedChange change in changes)
        {
            change.Session.Prefetch();
            store.Prefetch(change.Record);
        }

        foreach (ref readonly PostedChange change in changes)
        {
            updater.Prefetch(change.Session, withUsage: !change.Plan.IsOnlyPatch);
            if (!change.Plan.IsOnlyPatch || change.Plan.EndMarkers.Length > 0)
                store.Prefetch(change.Session.InstalledRules);
        }
    }

    /// <summary>Gives a session its new rules, and returns the reports for the response. Its due timers must have run.</summary>
    /// <param name="record">The new rules in the store.</param>
    public List<UsageReport>? Change(Session session, ChangePlan plan, uint record, long now, uint? queryReference = null)
    {
        if (plan.EndMarkers.Length > 0)
            store.Load(session.InstalledRules, before);
        foreach ((TunnelTemplate tunnel, PduSessionContainer container) in plan.EndMarkers)
            gtpu.Send(new EndMarker(tunnel.For(before, node.Local), container), now);
        List<UsageReport>? due = updater.Change(session, plan, record, now, queryReference);
        if (session.Held.Count > 0 && !plan.LeavesBuffer)
        {
            release.Run(session, now);
            updater.Conclude(session.State!, now);
        }

        return due;
    }

    private void CatchUpEach(in Batch batch)
    {
        foreach (ref UserPacket user in batch.Parsed)
        {
            if (tables.EntryAt(user.Place) is not (> 0 and uint entry) || tables.Slab.At<Entry>(entry).Deadline > batch.Now)
                continue;
            CatchUp(updater.SessionAt(entry)!, batch.Now);

            // A PDR that becomes active or inactive gives the session a new block.
            tables.Lookup.Locate(batch.Packets, batch.Parsed);
        }
    }
}
