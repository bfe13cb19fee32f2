using System.Net;
using UpfCups.Charging.Credit;
using UpfCups.Charging.Policy;
using UpfCups.Charging.Records;
using UpfCups.Charging.Sessions;
using UpfCups.Pfcp.Transactions;

namespace UpfCups.Charging;

/// <param name="Local">Where the CP function takes PFCP, on port 8805.</param>
public sealed record CpOptions(IPAddress Local, IPAddress UpFunction)
{
    /// <summary>The TDF-U, for a policy with two charging points. <see cref="UpFunction"/> is then the PGW-U.</summary>
    public IPAddress? Tdf { get; init; }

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

    /// <summary>
    /// How long an association's release waits for missing reports, which the UP function discards at the release.
    /// </summary>
    private const long WaitForReports = 60 * Nanos.Second;

    private readonly ChargingPolicy policy;
    private readonly CpOptions options;
    private readonly IChargingOutput output;
    private readonly long start;

    /// <summary>By <see cref="ChargingPoint"/>.</summary>
    private readonly Association[] points;
    private readonly StoredResponses responses = new();
    private readonly List<ChargingSession> sessions = [];
    private readonly Dictionary<Subscriber, SubscriberPlan> plans = new(ReferenceEqualityComparer.Instance);
    private readonly PriorityQueue<ChargingSession, (long Time, uint Number, ChargingPoint)> timers = new();
    private bool isStopping;
    private long? releaseBy;

    /// <param name="now">The instant from which the policy's times count.</param>
    public CpFunction(ChargingPolicy policy, CpOptions options, IChargingOutput output, long now)
    {
        (this.policy, this.options, this.output, start) = (policy, options, output, now);
        if (policy.Marking is null != options.Tdf is null)
            throw new ArgumentException("A policy with marking needs a TDF, and no other may have one.", nameof(options));
        points = [.. new[] { options.UpFunction, options.Tdf }.OfType<IPAddress>().Select((address, point) =>
        {
            var setup = new UpFunctionSetup(policy, (ChargingPoint)point);
            var association = new Association(options with { UpFunction = address }, setup, output, now);
            association.Changed += at => StartOver((ChargingPoint)point, at);
            return association;
        })];
    }

    /// <summary>One for each subscriber: that at the PCEF.</summary>
    public IReadOnlyList<ChargingSession> Sessions => sessions;

    public Totals Totals { get; } = new();

    /// <summary>Why there is no association, once there is no more hope of one.</summary>
    public string? Fault => points[0].Fault ?? points[^1].Fault;

    /// <summary>After <see cref="Stop"/>: every session is deleted, and the associations are released.</summary>
    public bool IsStopped => HasStopped(points[0]) && HasStopped(points[^1]);

    public long NextDeadline => Math.Min(Math.Min(DeadlineOf(points[0]), DeadlineOf(points[^1])),
        timers.TryPeek(out _, out var next) ? next.Time : Nanos.Never);

    private VendorIes Vendor => policy.Marking?.Vendor ?? VendorIes.Default;

    /// <summary>An IPv6 subscriber is its /64.</summary>
    public static string NameOf(IPAddress address) => NetAddress.From(address).IsV4 ? $"{address}" : $"{address}/64";

    /// <summary>Starts a session, as an attach would.</summary>
    /// <param name="ue">The subscriber's addresses, or one in its prefix.</param>
    /// <exception cref="ArgumentException">The subscriber has a <see cref="ChargingPolicy.MarkingFault"/>.</exception>
    public ChargingSession Attach(Subscriber subscriber, DualAddress ue, long now)
    {
        if (!plans.TryGetValue(subscriber, out SubscriberPlan? plan))
            plans[subscriber] = plan = new SubscriberPlan(policy, subscriber);
        if (plan.Fault is { } fault)
            throw new ArgumentException(fault, nameof(subscriber));
        string name = subscriber.Name ?? NameOf(ue.Usable.First());
        var account = new Account(subscriber.Balance ?? 0);
        ChargingSession[] atPoints = [.. Enumerable.Range(0, points.Length).Cast<ChargingPoint>().Select(point =>
        {
            var context = new SessionContext(policy, plan, point, name, account, Totals, output.Closed, output.Notify);
            foreach (PccRule rule in plan.At(point).Refused)
            {
                string text = $"rule {rule.Id} is refused: the profile does not authorise {rule.Sponsor}";
                context.Notify(new Notice(now, name, NoticeKind.SponsorRefused, text) { Sponsor = rule.Sponsor });
            }

            return new ChargingSession((uint)sessions.Count + 1, subscriber, ue, context, start);
        })];
        if (atPoints is [ChargingSession pcef, ChargingSession tdf])
            (pcef.Other, tdf.Other) = (tdf, pcef);
        sessions.Add(atPoints[0]);
        Wake(sessions[^1]);
        SendRequests(now);
        return sessions[^1];
    }

    public void HandlePfcp(ReadOnlyMemory<byte> datagram, IPEndPoint from, long now)
    {
        ChargingPoint point = from.Address.Equals(options.Tdf) ? ChargingPoint.Tdf : ChargingPoint.Pcef;
        while (PfcpMessage.TryTake(ref datagram, out PfcpMessage message) && message.Version == PfcpMessage.SupportedVersion)
        {
            try
            {
                if (message.Type.IsRequest())
                    HandleRequest(point, message, message.ReadIes(), from, now);
                else
                    HandleResponse(points[(int)point], message, message.ReadIes(), now);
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
        foreach (Association association in points.Where(association => !HasStopped(association)))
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

    private static ChargingSession At(ChargingSession atPcef, ChargingPoint point) =>
        point == ChargingPoint.Pcef ? atPcef : atPcef.Other!;

    private bool HasStopped(Association association) => isStopping && !association.IsUp;

    private long DeadlineOf(Association association) => HasStopped(association) ? Nanos.Never : association.NextDeadline;

    private void StartOver(ChargingPoint point, long now)
    {
        points[(int)point].Waiting.Clear();
        foreach (ChargingSession session in sessions.Select(session => At(session, point)))
        {
            session.Ended(now);
            (session.IsBusy, session.HasFailed) = (false, false);
            Wake(session);
        }
    }

    /// <summary>
    /// What happens at one point may matter at the other. A session that awaits a response is looked at again when that comes.
    /// </summary>
    private void Wake(ChargingSession session)
    {
        foreach (ChargingSession? each in (ReadOnlySpan<ChargingSession?>)[session, session.Other])
        {
            if (each is { IsBusy: false })
                points[(int)each.Point].Waiting.Enqueue(each);
            each?.IsBusy = true;
        }
    }

    private void SendRequests(long now)
    {
        while (Array.Find(points, each => each is { IsReady: true, RequestsUnderWay: < MostRequestsUnderWay, Waiting.Count: > 0 })
            is { } association)
        {
            ChargingSession session = association.Waiting.Dequeue();
            session.IsBusy = SendRequest(association, session, now);
            if (session.Account.TakeWakeRequest())
                Wake(session);
        }

        if (!isStopping || !Array.TrueForAll(points, each => !each.IsUp || each.RequestsUnderWay == 0))
            return;
        if (sessions.Find(session => session.LacksReports || session.Other?.LacksReports == true) is { } lacking)
        {
            if (releaseBy is null)
                timers.Enqueue(lacking, ((releaseBy = now + WaitForReports).Value, lacking.Number, lacking.Point));
            if (now < releaseBy)
                return;
        }

        Array.ForEach(Array.FindAll(points, each => each.IsUp), each => each.Release(now));
    }

    private bool SendRequest(Association association, ChargingSession session, long now)
    {
        session.IsEnding = isStopping || session.HasFailed || session.Other?.HasFailed == true;
        if (session.IsEnding)
        {
            if (session.UpSeid is null)
                return false;

            // With two points, the rules go from both before either session does, so that every last drop is refunded.
            if (session is not { Other: not null, MayCharge: true, HasFailed: false })
            {
                if (session.Other is { MayCharge: true, HasFailed: false })
                    return false;
                association.Send(MessageType.SessionDeletionRequest, session, now);
                return true;
            }
        }

        List<Ie> ies = session.UpSeid is not null ? session.Changes(now) :
        [
            association.NodeId,
            new FSeid(session.Number, DualAddress.Of(options.Local)).ToIe(),
            .. session.Establishment(association.Address, policy.BaseStation ?? options.Local, association.Features, now),
        ];
        if (session.NextChange is var next and not Nanos.Never && next != session.Scheduled)
            timers.Enqueue(session, (session.Scheduled = next, session.Number, session.Point));
        if (ies.Sum(ie => ie.Size) > LargestRequest)
        {
            session.Fail("its rules do not fit in one PFCP message", now);
            session.Account.WakeOtherPoint();
            return SendRequest(association, session, now);
        }

        MessageType type =
            session.UpSeid is null ? MessageType.SessionEstablishmentRequest : MessageType.SessionModificationRequest;
        if (ies.Count > 0)
            association.Send(type, session, now, [.. ies]);
        return ies.Count > 0;
    }

    private void HandleResponse(Association association, PfcpMessage response, IeGroup ies, long now)
    {
        UsageReport[] reports = [.. UsageReport.ReadAll(ies, Vendor)];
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
    private void HandleRequest(ChargingPoint point, PfcpMessage request, IeGroup ies, IPEndPoint from, long now)
    {
        if (responses.Find(from, request, now) is { } stored)
        {
            output.SendPfcp(stored, from, now);
            return;
        }

        Association association = points[(int)point];
        ChargingSession? session =
            request.Seid >= 1 && request.Seid <= (ulong)sessions.Count ? At(sessions[(int)request.Seid - 1], point) : null;
        Ie[] answer = !request.Type.IsSessionRelated() ? association.Answer(request.Type)
            : request.Type != MessageType.SessionReportRequest ? [Ie.Of(Cause.ServiceNotSupported)]
            : [Ie.Of(session is null ? Cause.SessionContextNotFound : Cause.RequestAccepted)];
        if (request.Type == MessageType.SessionReportRequest && session is not null)
        {
            session.Hear([.. UsageReport.ReadAll(ies, Vendor)], now);
            Wake(session);
        }

        var response = PfcpMessage.Create(request.Type.Response(), session?.UpSeid ?? 0, request.SequenceNumber, answer);
        responses.Add(from, request, response, now);
        output.SendPfcp(response, from, now);
        association.Act(request.Type, ies, now);
    }
}
