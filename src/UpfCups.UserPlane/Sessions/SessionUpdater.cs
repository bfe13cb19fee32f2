using UpfCups.UserPlane.Compiling;
using UpfCups.UserPlane.Detection;
using UpfCups.UserPlane.Memory;
using UpfCups.UserPlane.Packing;
using UpfCups.UserPlane.Rules;
using UpfCups.UserPlane.Tables;
using UpfCups.UserPlane.Usage;

namespace UpfCups.UserPlane.Sessions;

/// <summary>Makes every change to one worker's sessions. Nothing here can fail: requests were validated before.</summary>
internal sealed class SessionUpdater(SessionTable sessions, RuleStore store, WorkerTables tables, SessionPacker packer,
    SessionCompiler compiler, PacketBuffer buffer, WorkerEvents events)
{
    private readonly Parameters parameters = new();

    public SessionTimers Timers { get; } = new(sessions);

    public Session SessionOf(in Entry entry) => sessions[entry.Session];

    public Session? SessionAt(uint entry) => entry == 0 ? null : SessionOf(tables.Slab.At<Entry>(entry));

    /// <summary>Begins to fetch a session's records from memory.</summary>
    public void Prefetch(Session session, bool withUsage)
    {
        Slab.Prefetch(ref tables.Slab.At<byte>(session.Block.Start), Math.Min(session.Block.Size / Slab.LineSize, 8));
        if (withUsage)
            packer.Records.Prefetch(session.StateRecord);
    }

    /// <summary>The session as objects, for a packet that leaves the fast path.</summary>
    public SessionState OpenForPacket(Session session, long now) => packer.OpenForPacket(session, now);

    /// <summary>Brings the session's counts up to now. <see cref="Conclude"/> must follow before the next packet.</summary>
    /// <param name="rules">The session's rules, if the caller has them at hand.</param>
    public SessionState Settle(Session session, long now, RuleSet? rules = null)
    {
        SessionState state = packer.Open(session, rules);
        state.Settle(now);
        return state;
    }

    /// <summary>Reports what is due, and hands the session back to the fast path.</summary>
    public void Conclude(SessionState state, long now)
    {
        Session session = state.Session;
        if (session.Notifier?.Expire(now) == true)
            DiscardBuffer(state, now);
        Report(state, session.Unsolicited?.TakeDue(state.Usage, now), now);
        Report(state, state.Usage.TakeDueReports(now), now);
        if (now >= state.InactivityDue)
        {
            (state.InactivityTimer, state.MustSave) = (0, true);
            events.Report(session, ReportType.Upir, default, now);
        }

        while (session.Notifier?.TakeDue(now) is { } downlinkData)
            events.Report(session, ReportType.Dldr, downlinkData, now);
        if (session.Notifier is { IsEmpty: true })
            session.Notifier = null;

        long deadline = Math.Min(Math.Min(state.Arm(now), state.InactivityDue), state.NextRuleChange);
        deadline = Math.Min(deadline, session.Notifier?.Deadline ?? Nanos.Never);
        deadline = Math.Min(deadline, session.Unsolicited?.Deadline ?? Nanos.Never);
        state.Block.SetDeadline(deadline);
        Timers.Schedule(session, deadline);
    }

    /// <summary>Refunds a marked packet that was not forwarded, and reports if that reaches a threshold.</summary>
    public void Refund(Session session, in UserPacket user, long now)
    {
        if (OpenForPacket(session, now).Refund(user, now))
            Conclude(Settle(session, now), now);
    }

    /// <summary>Runs a session's due timers. True if rules or quotas changed, so that buffered packets may leave.</summary>
    public bool RunTimers(Session session, long now)
    {
        Prefetch(session, withUsage: false);
        SessionState state = Settle(session, now);
        state.MustSave = true;
        bool changes = now >= Math.Min(state.NextRuleChange, state.Usage.NextTariffChange);
        if (now >= state.NextRuleChange)
            Report(state, Install(state, Recompile(state, now), null, now), now);
        Conclude(state, now);
        return changes;
    }

    /// <summary>Begins a new session. <see cref="Change"/> must follow, to give it its first rules.</summary>
    public void Add(Session session, UsageTimes times, long now)
    {
        Timers.Add(session);
        SessionState state = packer.Open(session);
        (state.Usage.Times, state.LastPacket) = (times, now);
    }

    /// <summary>Gives a session its new rules. Its due timers must have run.</summary>
    /// <param name="record">The new rules in the store.</param>
    /// <returns>The reports for the response, if any.</returns>
    public List<UsageReport>? Change(Session session, ChangePlan plan, uint record, long now, uint? queryReference = null)
    {
        store.Load(record, parameters);
        if (plan.IsOnlyPatch && session is { State: null, Held.Count: 0, Notifier: null })
        {
            plan.Patch!.Apply(tables.Slab.Bytes(session.Block.Start, session.Block.Size), plan.Template, parameters);
            session.InstalledRules = record;
            return null;
        }

        SessionState state = Settle(session, now, plan.Before);
        (state.InactivityTimer, state.MustSave) = (plan.InactivityTimer ?? state.InactivityTimer, true);
        if ((plan.Flags & PfcpSmReqFlags.Drobu) != 0)
            DiscardBuffer(state, now);
        foreach (uint id in plan.QueriedUrrs)
            state.Usage.Find(id)!.Raise(UsageReportTrigger.Immer);
        session.InstalledRules = record;
        List<UsageReport>? due = Install(state, plan.Template, plan, now, queryReference);
        if ((plan.Flags & (PfcpSmReqFlags.Sumpc | PfcpSmReqFlags.Rumuc)) != 0)
            state.Usage.PauseCharging((plan.Flags & PfcpSmReqFlags.Sumpc) != 0);

        foreach ((uint farId, bool stillBuffers) in plan.EndedNotifications)
            session.Notifier?.Restart(farId, stillBuffers);
        foreach (ExtendedBuffering extension in plan.Extensions)
            (session.Notifier ??= new DownlinkNotifier()).Extend(extension, now);
        Conclude(state, now);
        return due;
    }

    /// <summary>
    /// Rebuilds a stored session's block, as at the instant of its last packet. The timers that fell due after that then run as
    /// usual.
    /// </summary>
    public void Recover(SessionState state, RuleTemplate template, IRecords earlier, long now)
    {
        Session session = state.Session;
        long instant = Math.Max(state.Usage.Settled, Math.Min(state.Recover(earlier, now), session.Deadline));
        long displacedAt = state.DisplacedAt;
        Timers.Add(session);
        store.Load(session.InstalledRules, parameters);
        template = Array.Exists(template.Rules.Pdrs, static pdr => pdr.HasTimes) ? Recompile(state, state.CompiledAt) : template;
        Report(state, Install(Settle(session, instant), template, null, instant), instant);
        state.DisplacedAt = displacedAt;
        Conclude(state, instant);
    }

    /// <summary>Ends a settled session, and gives the last report of each URR.</summary>
    public List<UsageReport> Close(SessionState state, UsageReportTrigger trigger, long now, bool onlyWithUsage)
    {
        buffer.Discard(state, now);
        foreach (UrrState urr in state.Usage.Urrs)
            urr.Raise(urr.HasUsage || !onlyWithUsage ? trigger : 0);
        List<UsageReport> last = state.Usage.TakeDueReports(now) ?? [];
        state.Block.Remove();
        Timers.Remove(state.Session);
        state.Session.State = null;
        return last;
    }

    public void DiscardBuffer(SessionState state, long now)
    {
        buffer.Discard(state, now);
        state.Session.Notifier?.RestartAll();
    }

    private static bool Names(RuleTemplate template, uint urrId)
    {
        foreach (ActivePdr pdr in template.Pdrs)
        {
            if (pdr.UrrIds.AsSpan().Contains(urrId))
                return true;
        }

        return false;
    }

    private void Report(SessionState state, List<UsageReport>? reports, long now)
    {
        if (reports is null)
            return;
        events.Report(state.Session, reports, now);
        state.MustSave = true;
    }

    /// <summary>The session's rules, with the PDRs that are active at an instant.</summary>
    private RuleTemplate Recompile(SessionState state, long at)
    {
        store.Load(state.Session.InstalledRules, parameters);
        return compiler.Compile(state.Rules, parameters, at);
    }

    /// <summary>
    /// Installs a template for a settled session whose parameters are loaded. Returns the reports due under the old rules: those
    /// of URRs that were queried, are removed, or lose their last PDR.
    /// </summary>
    /// <param name="plan">Null if the rules stay, and only other PDRs are active.</param>
    private List<UsageReport>? Install(
        SessionState state, RuleTemplate template, ChangePlan? plan, long now, uint? queryReference = null)
    {
        List<UrrState>? ending = null;
        foreach (UrrState urr in state.Usage.Urrs)
        {
            if ((urr.HasPdr && !Names(template, urr.Rule.Id)) || plan?.RemovedUrrs.AsSpan().Contains(urr.Rule.Id) == true)
            {
                urr.Raise(UsageReportTrigger.Termr);
                (ending ??= []).Add(urr);
            }
        }

        List<UsageReport>? due = state.Usage.TakeDueReports(now, queryReference);
        for (int i = 0; i < ending?.Count; i++)
            ending[i].Detach(now);
        if (plan is not null)
            state.Usage.Update(template.Rules.Urrs, plan.Grants, parameters, now);
        state.Join(template, now);

        if (plan?.Patch is { } patch)
        {
            patch.Apply(tables.Slab.Bytes(state.Block.Start, state.Block.Size), template, parameters);
        }
        else if (state.ReplaceBlock(template, parameters, now))
        {
            state.DisplacedAt = now;
            events.Warn("two sessions have one UE address: the newer gets its downlink");
        }

        (state.CompiledAt, state.NextRuleChange) = (template.IsShared ? now : template.CompiledAt, Nanos.Never);
        foreach (Pdr pdr in template.Rules.Pdrs)
            state.NextRuleChange = Math.Min(state.NextRuleChange, Math.Max(now, pdr.NextChange(template.CompiledAt)));
        return due;
    }
}
