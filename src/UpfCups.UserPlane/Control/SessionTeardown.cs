using UpfCups.Pfcp.Transactions;
using UpfCups.UserPlane.Peers;
using UpfCups.UserPlane.Requests;
using UpfCups.UserPlane.Sessions;
using UpfCups.UserPlane.Storage;

namespace UpfCups.UserPlane.Control;

/// <summary>The ways in which associations end, and in which sessions end without a Deletion Request.</summary>
internal sealed class SessionTeardown(Associations associations, SessionRegistry registry, SmfSets sets, BulkJobs jobs,
    ReportSender reports, RequestSender requests, StoredResponses responses, StateWriter? stateWriter, IEngineOutput output)
{
    /// <param name="news">What has become of the association, and why.</param>
    public void End(Association association, string news, SmfChangeReason reason, long now)
    {
        associations.Remove(association);
        association.IsReleased = true;
        Abandon(association, session => session.Association == association, news, reason, now);
        requests.Release(association, now);
        ForgetResponses(association);
        stateWriter?.Save(associations.All);
    }

    /// <summary>Each session goes to another SMF of the set if there is one, and ends if not.</summary>
    /// <param name="reason">With None, all sessions end, and none moves.</param>
    public void Abandon(Association association, Predicate<Session> selects, string news, SmfChangeReason reason, long now) =>
        Abandon(selects, reason, now, (ended, moved) =>
        {
            string others = (moved > 0 ? $", {moved} moved to another SMF" : "")
                + (association.Sessions is > 0 and int left ? $", {left} kept" : "");
            output.AssociationChanged($"association with {association} {news}; {Associations.Count(ended)} ended{others}",
                isFault: ended > 0 || reason == SmfChangeReason.NotResponding);
        });

    /// <param name="done">Is told how many sessions have ended, and how many have moved.</param>
    public void Abandon(Predicate<Session> selects, SmfChangeReason reason, long now, Action<int, int>? done = null)
    {
        (int ended, int moved) = (0, 0);
        jobs.Start(new BulkJob(Finish)
        {
            Selects = selects,
            Settles = reason == 0 ? null : Moves,
            Loss = reason,
            Done = _ => done?.Invoke(ended, moved),
        }, now);

        // An unanswered report may have moved the session already.
        bool Moves(Session session) => (!selects(session) || sets.MoveAway(session, reason)) && ++moved > 0;

        void Finish(Session session, long at)
        {
            Discard(session, at);
            ended++;
        }
    }

    /// <summary>Deletes all sessions of an association with their final reports, and then calls back.</summary>
    public void TerminateAll(Association association, Request request, Action<long> then) => jobs.Start(
        new BulkJob(Terminate) { Selects = session => session.Association == association, Request = request.Copy(), Done = then },
        request.Now);

    /// <summary>A CP function that starts afresh may repeat a request of its former life, octet for octet.</summary>
    public void ForgetResponses(Association association) => responses.Forget(association.SetUpFrom);

    /// <summary>Other entities keep their stored responses, as a response that is asked for again may carry usage.</summary>
    public void ForgetResponses(PfcpEntity entity) => responses.Forget(
        entity.Association.SetUpFrom is var from && from.Address.Equals(entity.Address) ? from : entity.Path.Remote);

    /// <summary>The specification sends no reports here (clause 6.2.8.3), so the usage is handed out as undeliverable.</summary>
    public void Discard(Session session, long now) =>
        reports.Abandon(session, registry.Close(session, UsageReportTrigger.Termr, now, onlyWithUsage: true), now);

    /// <summary>Clause 5.18.2. A CP function without EPFAR still gets the usage, in a plain report.</summary>
    public void Terminate(Session session, long now)
    {
        bool announced = session.Association.Features.HasFlag(CpFunctionFeatures.Epfar);
        List<UsageReport> last = registry.Close(session, UsageReportTrigger.Tebur, now, onlyWithUsage: true);
        if (last.Count > 0)
            reports.Queue(session, last, now, announced);
        else if (announced)
            reports.Queue(session, ReportType.Uisr, default, now, deleted: true);
    }
}
