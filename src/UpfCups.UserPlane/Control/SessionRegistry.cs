using UpfCups.UserPlane.Compiling;
using UpfCups.UserPlane.Requests;
using UpfCups.UserPlane.Rules;
using UpfCups.UserPlane.Sessions;
using UpfCups.UserPlane.Storage;
using UpfCups.UserPlane.Usage;
using UpfCups.UserPlane.Workers;

namespace UpfCups.UserPlane.Control;

/// <summary>A session with its timers run and counts taken in, while its worker is held. Dispose reports and re-arms.</summary>
internal readonly struct OpenSession(WorkerHold hold, SessionUpdater updater, SessionState state) : IDisposable
{
    public SessionState State { get; } = state;
    public SessionUpdater Updater { get; } = updater;
    public long Now => hold.Now;

    public void Dispose()
    {
        using WorkerHold held = hold;
        State.MustSave = true;
        if (State.Session.State == State)
            Updater.Conclude(State, Now);
    }
}

/// <summary>
/// The control thread's side of the sessions. It does all that can be done without a session's worker. The rest is posted to the
/// worker, or else done while the worker is held for a few microseconds.
/// </summary>
internal sealed class SessionRegistry(NodeContext node, WorkerPool workers, RemoteTunnels tunnels, UeAddressPools pools,
    UeRoutes? routes, WorkerEventHandler workerEvents, PostedChanges posted, StateWriter? stateWriter)
{
    private readonly SessionRules closing = new(workers.Rules, node.Local);
    private readonly SessionRules none = new(workers.Rules, node.Local);

    public SessionTable Sessions { get; } = workers.Sessions;

    /// <summary>Holds the worker and unpacks a session. Reports that were already due are queued first.</summary>
    /// <param name="rules">The session's rules, if the caller has them at hand.</param>
    public OpenSession Open(Session session, long now, RuleSet? rules = null)
    {
        (WorkerHold hold, SessionUpdater updater) = (Hold(session, now), workers.Of(session).Updater);
        try
        {
            return new OpenSession(hold, updater, updater.Settle(session, hold.Now, rules));
        }
        catch
        {
            hold.Dispose();
            throw;
        }
    }

    /// <summary>Gives a new session its first rules.</summary>
    public void Add(Session session, PreparedChange change, UsageTimes times, long now)
    {
        Sessions.Add(session);
        Provision(session, change);
        Worker worker = workers.Of(session);
        using WorkerHold hold = worker.Hold(now);
        worker.Updater.Add(session, times, hold.Now);
        worker.Driver.Change(session, change.Plan, session.RulesRecord, hold.Now);
    }

    /// <summary>Makes a change now, and returns the reports for its response. Reports due earlier are queued.</summary>
    public List<UsageReport>? Change(Session session, PreparedChange change, long now, uint? queryReference = null)
    {
        uint old = Provision(session, change);
        List<UsageReport>? due;
        using (WorkerHold hold = Hold(session, now))
            due = workers.Of(session).Driver.Change(session, change.Plan, session.RulesRecord, hold.Now, queryReference);
        workers.Rules.Release(old);
        return due;
    }

    /// <summary>Posts a change that only patches the session to its worker, and saves the session.</summary>
    public Receipt Post(Session session, PreparedChange change, long now)
    {
        if (posted.WaitingFor(session.Worker) == ChangeRing.Capacity)
            AwaitWorkers(now);
        uint old = Provision(session, change);
        Save(session);
        return posted.Post(session, change.Plan, old, now);
    }

    /// <summary>Waits until all posted changes are made, and handles all of the workers' events.</summary>
    public void AwaitWorkers(long now)
    {
        foreach (Worker worker in workers.All)
            worker.Changes.Publish();
        foreach (Worker worker in workers.All)
        {
            worker.AwaitChanges(now);
            workerEvents.Collect(worker);
        }
    }

    /// <summary>Notes the tunnels, addresses and routes that a new session's rules name.</summary>
    public void Index(Session session, SessionRules rules) => Index(session, none, rules);

    /// <summary>Stores a session that a request has changed.</summary>
    public void Save(Session session) => stateWriter?.SaveRules(session);

    /// <summary>Ends a session, and gives the last report of each URR.</summary>
    public List<UsageReport> Close(Session session, UsageReportTrigger trigger, long now, bool onlyWithUsage = false)
    {
        closing.Load(session.RulesRecord);
        List<UsageReport> last;
        using (OpenSession open = Open(session, now, closing.Template is null ? closing.Rules : null))
            last = open.Updater.Close(open.State, trigger, open.Now, onlyWithUsage);
        Index(session, closing, none);
        workers.Rules.Release(session.RulesRecord);
        session.RulesRecord = session.InstalledRules = 0;
        Sessions.Remove(session);
        stateWriter?.Delete(session);
        return last;
    }

    /// <summary>Holds a session's worker, runs the session's due timers, and queues their reports.</summary>
    private WorkerHold Hold(Session session, long now)
    {
        Worker worker = workers.Of(session);
        workerEvents.Collect(worker);
        worker.Updater.Prefetch(session, withUsage: true);
        WorkerHold hold = worker.Hold(now);
        try
        {
            worker.Driver.CatchUp(session, hold.Now);
            worker.Events.Publish();
            workerEvents.Collect(worker);
            return hold;
        }
        catch
        {
            // Otherwise the worker would wait for ever, and the process could not end.
            hold.Dispose();
            throw;
        }
    }

    /// <summary>Stores and indexes a session's new rules. Returns the old record, which the worker still reads.</summary>
    private uint Provision(Session session, PreparedChange change)
    {
        (ChangePlan plan, _, SessionRules before, SessionRules after) = change;
        session.RulesRecord = after.Store();
        if (plan.ChangesPdrs || plan.Patch is null)
            Index(session, before, after);
        else if (plan.ChangesFars)
            tunnels.Update(session, before, after);

        if (plan.Patch is null)
        {
            // A table that must grow does so now, and not while the worker is held.
            lock (workers.Lookup.Writing)
            {
                foreach (EntrySlot entry in plan.Template.Entries)
                    workers.Lookup.Reserve(entry.Key, plan.Template.Entries.Length);
            }
        }

        return before.Record;
    }

    private void Index(Session session, SessionRules before, SessionRules after)
    {
        tunnels.Update(session, before, after);
        if (before.MayHaveLeaseOrRoute || after.MayHaveLeaseOrRoute || pools.HasFullPool)
        {
            pools.Update(before.Rules, after.Rules);
            routes?.Update(before.Rules, after.Rules);
        }
    }
}
