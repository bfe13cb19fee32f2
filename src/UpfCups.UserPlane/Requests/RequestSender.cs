using System.Net;
using System.Runtime.InteropServices;
using UpfCups.Pfcp.Transactions;
using UpfCups.UserPlane.Peers;
using UpfCups.UserPlane.Sessions;
using UpfCups.UserPlane.Storage;

namespace UpfCups.UserPlane.Requests;

/// <summary>One of the UP function's own requests.</summary>
/// <param name="Session">Null for a node related request, and for a report whose session ended in an earlier run.</param>
/// <param name="Records">The usage reports in the request.</param>
internal sealed record OwnRequest(PfcpEntity To, Session? Session, IReadOnlyList<UsageRecord> Records, long Time)
{
    public int Redirections { get; init; }
}

/// <summary>
/// Sends the UP function's own requests, and tracks each report until it is acknowledged or handed out as undeliverable. An
/// unanswered report goes to another SMF of the set, or waits until the CP function is heard again.
/// </summary>
internal sealed class RequestSender
{
    /// <summary>Past this many waiting requests for one CP function, the oldest is handed out as undeliverable.</summary>
    private const int MaxWaiting = 100_000;

    private const int MaxRedirections = 8;

    /// <summary>The IEs of a report that stay the same when it is sent to another SMF.</summary>
    private static readonly IeType[] Contents =
    [
        IeType.ReportType, IeType.DownlinkDataReport, IeType.UsageReportInReportRequest, IeType.ErrorIndicationReport,
        IeType.PfcpSrReqFlags,
    ];

    private readonly IEngineOutput output;
    private readonly Associations associations;
    private readonly SmfSets sets;
    private readonly LoadControl load;
    private readonly StateWriter? stateWriter;
    private readonly PendingRequests<OwnRequest> pending;
    private readonly Queue<(MessageType Type, Ie[] Ies, OwnRequest Request)> outbox = [];
    private readonly Dictionary<Association, Queue<PendingRequest<OwnRequest>>> waiting = [];
    private readonly Dictionary<Association, Ie[]> updatesAfterReports = [];
    private readonly List<Ie> sending = [];

    /// <param name="lastNumber">The sequence number of an earlier run's last request.</param>
    public RequestSender(EngineOptions options, IEngineOutput output, Associations associations, SmfSets sets, LoadControl load,
        StateWriter? stateWriter, uint lastNumber)
    {
        (this.output, this.associations, this.sets) = (output, associations, sets);
        (this.load, this.stateWriter) = (load, stateWriter);
        pending = new PendingRequests<OwnRequest>(options.T1, options.N1, lastNumber,
            (request, now) => output.SendPfcp(request.Message, request.Path, now));
    }

    public long NextDeadline => outbox.TryPeek(out var next) ? next.Request.Time : pending.NextDeadline;

    public int UnansweredReports =>
        outbox.Count + pending.All.Count(request => request.Message.Type == MessageType.SessionReportRequest);

    /// <summary>A node related request. Like a report, it leaves with the next <see cref="Flush"/>.</summary>
    public void Send(PfcpEntity to, MessageType type, long now, params ReadOnlySpan<Ie> ies) =>
        outbox.Enqueue((type, ies.ToArray(), new OwnRequest(to, null, [], now)));

    /// <summary>An Association Update Request that must not overtake a report.</summary>
    public void SendAfterReports(Association association, Ie[] ies, long now)
    {
        updatesAfterReports[association] = ies;
        SendDueUpdate(association, now);
    }

    public void Report(Session session, Ie[] ies, IReadOnlyList<UsageRecord> records, long now, int redirections = 0)
    {
        if (session.Entity.IsSilent)
            sets.MoveAway(session, SmfChangeReason.NotResponding);
        session.UnansweredReports++;
        session.Association.UnansweredReports++;
        outbox.Enqueue((MessageType.SessionReportRequest, ies,
            new OwnRequest(session.Entity, session, records, now) { Redirections = redirections }));
    }

    /// <summary>Sends the queued requests. T1 runs from now, even for a report that fell due earlier.</summary>
    public void Flush(long now)
    {
        while (outbox.TryDequeue(out var next))
        {
            (MessageType type, Ie[] ies, OwnRequest request) = next;
            Session? session = request.Session;
            if (session is not null && session.Entity != request.To)
            {
                request.To.Association.UnansweredReports--;
                (request = request with { To = session.Entity }).To.Association.UnansweredReports++;
            }

            PendingRequest<OwnRequest> sent = session is null
                ? pending.Start(request.To.Path, type, 0, ies, request, now)
                : pending.Start(session.ReportPath, type, HeaderSeid(session), WithTrailer(ies, session, now), request, now);
            stateWriter?.SaveNode(sent.Message.SequenceNumber);
            Save(sent);
            output.SendPfcp(sent.Message, sent.Path, request.Time);
        }
    }

    public void SaveAll()
    {
        foreach (PendingRequest<OwnRequest> sent in pending.All)
            Save(sent);
    }

    /// <summary>A report of an earlier run, to be sent again at once.</summary>
    /// <param name="session">Null if the session has ended.</param>
    public void Resume(ReportRecord stored, Association association, Session? session, long now)
    {
        session?.UnansweredReports += 1;
        association.UnansweredReports++;
        UsageRecord[] records = Array.ConvertAll(stored.Reports,
            report => new UsageRecord(stored.Time, stored.CpNode, session?.CpSeid ?? stored.Message.Seid, stored.Seid, report));
        pending.Resume(stored.Path, stored.Message, new OwnRequest(association.EntityAt(stored.Path), session, records, now),
            now);
    }

    public void RunTimer(long now)
    {
        if (pending.ExpireNext(now) is not { } request)
            return;
        (Association association, MessageType type) = (request.State.To.Association, request.Message.Type);
        associations.NoteSilence(request.State.To, type, request.State.Time);
        if (TryElsewhere(request, now))
            return;
        if (association.IsReleased || !IsWorthKeeping(request))
        {
            if (!association.IsReleased && type != MessageType.HeartbeatRequest)
                output.Warn($"{association.NodeId} does not answer a {type}");
            End(request, delivered: false, now);
            return;
        }

        if (waiting.TryAdd(association, []))
            output.Warn($"{association.NodeId} does not answer reports: they are kept until it is heard again");
        waiting[association].Enqueue(request);
        if (waiting[association].Count > MaxWaiting)
            End(waiting[association].Dequeue(), delivered: false, now);
    }

    /// <summary>The request that a response answers, or null for a duplicate or stray one.</summary>
    public OwnRequest? Receive(PfcpMessage response, IPEndPoint from, long now, out Cause cause)
    {
        cause = 0;
        if (pending.Match(response) is not { State.To.Association: var association } request
            || (!association.Uses(from.Address) && associations.ActingFor(association, from) is null))
        {
            return null;
        }

        if (request.State.To.Address.Equals(from.Address) || response.Type == MessageType.HeartbeatResponse)
            associations.Heard(request.State.To, now);
        cause = response.Type == MessageType.HeartbeatResponse ? Cause.RequestAccepted
            : response.FindCause() ?? FaultOf(response);
        if (cause == Cause.RedirectionRequested && Redirect(request, response, now))
            return null;
        if (cause >= Cause.RequestRejected)
            output.Warn($"{association.NodeId} refused a {request.Message.Type} with cause {(int)cause}");

        // The entity that does not know the session is no longer its owner, so the report goes to the new one.
        if (cause == Cause.SessionContextNotFound && HasMoved(request))
        {
            SendAnew(request, now);
            return null;
        }

        // Congestion and system failure are transient, so the report is retried as if there had been no answer.
        if (cause is not (Cause.PfcpEntityInCongestion or Cause.SystemFailure))
            End(request, delivered: cause is > 0 and < Cause.RequestRejected, now);
        return request.State;
    }

    /// <summary>A message came from this address: send again what waited for its CP function or its SMF set.</summary>
    public void Heard(IPAddress from, long now)
    {
        if (waiting.Count > 0)
            SendWaiting(from, now);
    }

    /// <summary>
    /// For an association that is gone: its waiting reports go to another SMF of the set, or are undeliverable.
    /// </summary>
    public void Release(Association association, long now)
    {
        updatesAfterReports.Remove(association);
        waiting.Remove(association, out Queue<PendingRequest<OwnRequest>>? requests);
        foreach (PendingRequest<OwnRequest> request in requests?.Where(request => !TryElsewhere(request, now)) ?? [])
            End(request, delivered: false, now);
    }

    public void AbandonAll(long now)
    {
        updatesAfterReports.Clear();
        Flush(now);
        waiting.Clear();
        foreach (PendingRequest<OwnRequest> request in pending.All.OrderBy(request => request.Message.SequenceNumber).ToList())
            End(request, delivered: false, now);
    }

    /// <summary>Zero for an SMF that has not taken the session over yet (clause 5.22.2).</summary>
    private static ulong HeaderSeid(Session session) => session.Binding.MovedFor == 0 ? session.CpSeid : 0;

    private static bool HasMoved(PendingRequest<OwnRequest> request) => request.State.Session is { } session
        && (session.Entity != request.State.To || HeaderSeid(session) != request.Message.Seid);

    /// <summary>Whether to keep an unanswered report. Error Indications recur, and dropped packets need no paging.</summary>
    private static bool IsWorthKeeping(PendingRequest<OwnRequest> request) =>
        request.Message.Type == MessageType.SessionReportRequest
        && (ReportType)request.Message.ReadIes().Require(IeType.ReportType).AsByte() switch
        {
            ReportType.Erir => false,
            ReportType.Dldr => request.State.Session?.Held.Count > 0,
            _ => true,
        };

    /// <summary>Why a response has no Cause that can be read.</summary>
    private static Cause FaultOf(PfcpMessage response)
    {
        try
        {
            return (Cause)response.ReadIes().Require(IeType.Cause).AsByte();
        }
        catch (PfcpException fault)
        {
            return fault.Cause;
        }
    }

    private void SendWaiting(IPAddress from, long now)
    {
        foreach ((Association association, Queue<PendingRequest<OwnRequest>> requests) in waiting)
        {
            if (!association.Uses(from) && !associations.Siblings(association).Any(sibling => sibling.Uses(from)))
                continue;
            waiting.Remove(association);
            foreach (PendingRequest<OwnRequest> request in requests.Where(request => !TryElsewhere(request, now)))
            {
                if (IsWorthKeeping(request))
                    pending.Restart(request, now);
                else
                    End(request, delivered: false, now);
            }
        }
    }

    private void Save(PendingRequest<OwnRequest> sent)
    {
        if (stateWriter is null || sent is not { Message.Type: MessageType.SessionReportRequest, State: var request })
            return;
        ulong seid = request.Session?.Seid ?? (request.Records is [var first, ..] ? first.Seid : 0);
        stateWriter.Save(new ReportRecord(request.Time, request.To.Association.NodeId, seid, sent.Path, sent.Message,
            [.. request.Records.Select(record => record.Report)]));
    }

    /// <summary>A report's IEs, and those that depend on when and to whom it is sent. Valid until the next call.</summary>
    private ReadOnlySpan<Ie> WithTrailer(ReadOnlySpan<Ie> ies, Session session, long now)
    {
        sending.Clear();
        sending.AddRange(ies);
        sending.AddRange(load.Load(session.Association), load.Overload(session.Association, now));
        if (session.Binding.MovedFor != 0)
            sending.AddRange(session.CpFSeid.ToIe(), Ie.Flags(IeType.SmfChangeReason, (long)session.Binding.MovedFor));
        return CollectionsMarshal.AsSpan(sending);
    }

    /// <summary>
    /// True if the report has been sent anew, because its session has another entity by now, or can be given one.
    /// </summary>
    private bool TryElsewhere(PendingRequest<OwnRequest> request, long now)
    {
        if (request.State.Session is { Entity: var entity } session && (entity.IsSilent || entity.Association.IsReleased))
            sets.MoveAway(session, SmfChangeReason.NotResponding);
        if (!HasMoved(request) || request.State.Session!.Association.IsReleased)
            return false;
        SendAnew(request, now);
        return true;
    }

    private bool Redirect(PendingRequest<OwnRequest> request, PfcpMessage response, long now)
    {
        try
        {
            if (request.State is not { Session: { } session, Redirections: < MaxRedirections }
                || sets.Named(session.Association, response.ReadIes().Require(IeType.AlternativeSmfIpAddress), request.Path.Local)
                    is not { } to)
            {
                return false;
            }

            sets.Move(session, to, SmfChangeReason.Instructed);
            SendAnew(request, now, request.State.Redirections + 1);
            return true;
        }
        catch (PfcpException)
        {
            return false;
        }
    }

    private void SendAnew(PendingRequest<OwnRequest> request, long now, int redirections = 0)
    {
        if (request.Settled)
            return;
        IeGroup ies = request.Message.ReadIes();
        Report(request.State.Session!, [.. Contents.SelectMany(ies.All)], request.State.Records, now, redirections);
        End(request, delivered: true, now);
    }

    private void End(PendingRequest<OwnRequest> request, bool delivered, long now)
    {
        if (!pending.Settle(request) || request.Message.Type != MessageType.SessionReportRequest)
            return;
        request.State.Session?.UnansweredReports -= 1;
        request.State.To.Association.UnansweredReports--;
        stateWriter?.DeleteReport(request.Message.SequenceNumber);
        foreach (UsageRecord record in delivered ? [] : request.State.Records)
            output.Undeliverable(record);
        SendDueUpdate(request.State.To.Association, now);
    }

    private void SendDueUpdate(Association association, long now)
    {
        if (association.UnansweredReports == 0 && updatesAfterReports.Remove(association, out Ie[]? ies))
            Send(association.Main, MessageType.AssociationUpdateRequest, now, ies);
    }
}
