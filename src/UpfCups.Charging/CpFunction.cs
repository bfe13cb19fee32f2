using System.Net;
using UpfCups.Charging.Control;
using UpfCups.Charging.Policy;
using UpfCups.Charging.Records;
using UpfCups.Charging.Sessions;
using UpfCups.Pfcp.Transactions;

namespace UpfCups.Charging;

/// <param name="Local">Where the CP function takes PFCP, on port 8805.</param>
public sealed record CpOptions(IPAddress Local, IPAddress UpFunction)
{
    /// <summary>Zero sends none.</summary>
    public long HeartbeatInterval { get; init; }

    /// <summary>Requests are numbered from after this, so that a UP function does not take them for an earlier run's.</summary>
    public uint LastSequenceNumber { get; init; }
}

/// <summary>
/// A CP function that charges by a policy. Like the engine it has no socket, thread or clock, and it reaches a UP function only
/// through PFCP bytes.
/// </summary>
public sealed class CpFunction
{
    /// <summary>So that a burst of requests fits the UP function's socket.</summary>
    private const int MostRequestsUnderWay = 32;
    private const int LargestRequest = 65000;

    private readonly ChargingPolicy policy;
    private readonly CpOptions options;
    private readonly IChargingOutput output;
    private readonly long start;
    private readonly Association association;
    private readonly StoredResponses responses = new();
    private readonly List<ChargingSession> sessions = [];
    private readonly Dictionary<Subscriber, RulePlan> plans = new(ReferenceEqualityComparer.Instance);
    private readonly Queue<ChargingSession> waiting = [];
    private readonly PriorityQueue<ChargingSession, (long Time, uint Number)> timers = new();
    private bool isStopping;

    /// <param name="now">The instant from which the policy's times count.</param>
    public CpFunction(ChargingPolicy policy, CpOptions options, IChargingOutput output, long now)
    {
        (this.policy, this.options, this.output, start) = (policy, options, output, now);
        association = new Association(options, output, now);
        association.Changed += StartOver;
    }

    public IReadOnlyList<ChargingSession> Sessions => sessions;

    public Totals Totals { get; } = new();

    /// <summary>Why there is no association, once there is no more hope of one.</summary>
    public string? Fault => association.Fault;

    /// <summary>After <see cref="Stop"/>: every session is deleted, and the association is released.</summary>
    public bool IsStopped => isStopping && !association.IsUp;

    public long NextDeadline =>
        Math.Min(IsStopped ? Nanos.Never : association.NextDeadline,
            timers.TryPeek(out _, out var next) ? next.Time : Nanos.Never);

    /// <summary>An IPv6 subscriber is its /64.</summary>
    public static string NameOf(IPAddress address) => NetAddress.From(address).IsV4 ? $"{address}" : $"{address}/64";

    /// <summary>Starts a session, as an attach would.</summary>
    /// <param name="ue">The subscriber's addresses, or one in its prefix.</param>
    public ChargingSession Attach(Subscriber subscriber, DualAddress ue, long now)
    {
        if (!plans.TryGetValue(subscriber, out RulePlan? plan))
            plans[subscriber] = plan = new RulePlan(policy, subscriber);
        string name = subscriber.Name ?? NameOf(ue.Usable.First());
        var context = new SessionContext(policy, name, subscriber.Balance ?? 0, Totals, output);
        foreach (PccRule rule in plan.Refused)
        {
            string text = $"rule {rule.Id} is refused: the profile does not authorise {rule.Sponsor}";
            context.Notify(new Notice(now, name, NoticeKind.SponsorRefused, text) { Sponsor = rule.Sponsor });
        }

        sessions.Add(new ChargingSession((uint)sessions.Count + 1, subscriber, ue, context, plan, start));
        Wake(sessions[^1]);
        SendRequests(now);
        return sessions[^1];
    }

    public void HandlePfcp(ReadOnlyMemory<byte> datagram, IPEndPoint from, long now)
    {
        while (PfcpMessage.TryTake(ref datagram, out PfcpMessage message) && message.Version == PfcpMessage.SupportedVersion)
        {
            try
            {
                if (message.Type.IsRequest())
                    HandleRequest(message, message.ReadIes(), from, now);
                else
                    HandleResponse(message, message.ReadIes(), now);
            }
            catch (PfcpException fault)
            {
                output.Log($"a {message.Type} is malformed: {fault.Message}");
            }
        }

        SendRequests(now);
    }

    public void Advance(long now)
    {
        responses.Expire(now);
        if (!IsStopped)
            association.Advance(now);
        while (timers.TryPeek(out ChargingSession? session, out var due) && due.Time <= now)
        {
            timers.Dequeue();
            Wake(session);
        }

        SendRequests(now);
    }

    /// <summary>Deletes every session, which closes its containers and returns its credit.</summary>
    public void Stop(long now)
    {
        isStopping = true;
        sessions.ForEach(Wake);
        SendRequests(now);
    }

    private void StartOver(long now)
    {
        waiting.Clear();
        foreach (ChargingSession session in sessions)
        {
            session.Ended(now);
            (session.IsBusy, session.HasFailed) = (false, false);
            Wake(session);
        }
    }

    /// <summary>One that awaits a response is looked at again when that comes.</summary>
    private void Wake(ChargingSession session)
    {
        if (!session.IsBusy)
            waiting.Enqueue(session);
        session.IsBusy = true;
    }

    private void SendRequests(long now)
    {
        while (association.IsUp && association.RequestsUnderWay < MostRequestsUnderWay && waiting.TryDequeue(out var session))
            session.IsBusy = SendRequest(session, now);
        if (isStopping && association is { IsUp: true, RequestsUnderWay: 0 })
            association.Release(now);
    }

    private bool SendRequest(ChargingSession session, long now)
    {
        if (isStopping || session.HasFailed)
        {
            if (session.UpSeid is null)
                return false;
            session.Ending();
            association.Send(MessageType.SessionDeletionRequest, session, now);
            return true;
        }

        List<Ie> ies = session.UpSeid is not null ? session.Changes(now) :
        [
            association.NodeId,
            new FSeid(session.Number, DualAddress.Of(options.Local)).ToIe(),
            .. session.Establishment(options.UpFunction, policy.BaseStation ?? options.Local, association.Features, now),
        ];
        if (session.NextChange is var next and not Nanos.Never && next != session.Scheduled)
            timers.Enqueue(session, (session.Scheduled = next, session.Number));
        if (ies.Sum(ie => ie.Size) > LargestRequest)
        {
            session.Fail("its rules do not fit in one PFCP message", now);
            return SendRequest(session, now);
        }

        MessageType type =
            session.UpSeid is null ? MessageType.SessionEstablishmentRequest : MessageType.SessionModificationRequest;
        if (ies.Count > 0)
            association.Send(type, session, now, [.. ies]);
        return ies.Count > 0;
    }

    private void HandleResponse(PfcpMessage response, IeGroup ies, long now)
    {
        UsageReport[] reports = [.. UsageReport.ReadAll(ies)];
        var cause = (Cause)(response.Type.IsSessionRelated() ? ies.Require(IeType.Cause).AsByte() : 0);
        if (association.Settle(response) is not { } request)
            return;
        if (request.State is not { } session)
        {
            association.HearResponse(response.Type, ies, now);
            return;
        }

        session.Hear(reports, now);
        session.IsBusy = false;
        Wake(session);
        if (response.Type == MessageType.SessionDeletionResponse || (cause == Cause.SessionContextNotFound && session.UpSeid > 0))
            session.Ended(now);
        else if (cause >= Cause.RequestRejected)
            session.Fail($"the UP function refuses a {request.Message.Type}, with cause {(int)cause}{Detail(ies)}", now);
        else if (response.Type == MessageType.SessionModificationResponse || Established(session, ies, now))
            session.Confirm(now);

        static string Detail(IeGroup ies) => ies.Find(IeType.FailedRuleId) is { } rule ? $", at {RuleId.Read(rule)}"
            : ies.Find(IeType.OffendingIe) is { } offending ? $", at IE {(IeType)offending.AsUInt16()}"
            : "";
    }

    private bool Established(ChargingSession session, IeGroup response, long now)
    {
        try
        {
            session.Established(response);
            output.Established(session);
            return true;
        }
        catch (PfcpException fault)
        {
            session.Fail($"its Session Establishment Response is of no use: {fault.Message}", now);
            return false;
        }
    }

    /// <summary>A report that is sent again is answered again, and charged once.</summary>
    private void HandleRequest(PfcpMessage request, IeGroup ies, IPEndPoint from, long now)
    {
        if (responses.Find(from, request, now) is { } stored)
        {
            output.SendPfcp(stored, from, now);
            return;
        }

        ChargingSession? session =
            request.Seid >= 1 && request.Seid <= (ulong)sessions.Count ? sessions[(int)request.Seid - 1] : null;
        Ie[] answer = !request.Type.IsSessionRelated() ? association.Answer(request.Type)
            : request.Type != MessageType.SessionReportRequest ? [Ie.Of(Cause.ServiceNotSupported)]
            : [Ie.Of(session is null ? Cause.SessionContextNotFound : Cause.RequestAccepted)];
        if (request.Type == MessageType.SessionReportRequest && session is not null)
        {
            session.Hear([.. UsageReport.ReadAll(ies)], now);
            Wake(session);
        }

        var response = PfcpMessage.Create(request.Type.Response(), session?.UpSeid ?? 0, request.SequenceNumber, answer);
        responses.Add(from, request, response, now);
        output.SendPfcp(response, from, now);
        association.Act(request.Type, ies, now);
    }
}
