using System.Net;
using UpfCups.Charging.Sessions;
using UpfCups.Pfcp.Transactions;

namespace UpfCups.Charging;

/// <summary>The association with one UP function, and the requests under way in it.</summary>
internal sealed class Association
{
    private const long T1 = 3 * Nanos.Second;
    private const int N1 = 3;

    private readonly CpOptions options;
    private readonly UpFunctionSetup setup;
    private readonly IChargingOutput output;
    private readonly PfcpPath path;
    private readonly PendingRequests<ChargingSession?> pending;
    private readonly Ie recovery;
    private uint? peerStarted;
    private int pfdRequests;
    private bool hasServed;

    /// <summary>When to send the next heartbeat, or the next setup.</summary>
    private long nextProbe;

    public Association(CpOptions options, UpFunctionSetup setup, IChargingOutput output, long now)
    {
        (this.options, this.setup, this.output, nextProbe) = (options, setup, output, now);
        path = new PfcpPath(options.Local, new IPEndPoint(options.UpFunction, PfcpMessage.Port));
        pending = new(T1, N1, options.LastSequenceNumber, (request, at) => output.SendPfcp(request.Message, path.Remote, at));
        recovery = Ie.Time(IeType.RecoveryTimeStamp, now);
        NodeId = new NodeId(options.Local.ToString()).ToIe();
    }

    /// <summary>It has come up or gone down. Either way the UP function has none of the sessions.</summary>
    public event Action<long>? Changed;

    public Ie NodeId { get; }

    public bool IsUp { get; private set; }

    /// <summary>It is up, and the UP function has the PFDs.</summary>
    public bool IsReady => IsUp && pfdRequests == 0;

    public IPAddress Address => options.UpFunction;

    /// <summary>The sessions that may have something to send.</summary>
    public Queue<ChargingSession> Waiting { get; } = [];

    public UpFunctionFeatures Features { get; private set; }

    /// <summary>Why it could never be set up, if so.</summary>
    public string? Fault { get; private set; }

    public int RequestsUnderWay => pending.All.Count;

    public long NextDeadline => Math.Min(nextProbe, pending.NextDeadline);

    public void Send(MessageType type, ChargingSession? session, long now, params ReadOnlySpan<Ie> ies) =>
        output.SendPfcp(pending.Start(path, type, session?.UpSeid ?? 0, ies, session, now).Message, path.Remote, now);

    /// <summary>Ends the request that a response answers. Null for a duplicate or a stray one.</summary>
    public PendingRequest<ChargingSession?>? Settle(PfcpMessage response) =>
        pending.Match(response) is { } request && pending.Settle(request) ? request : null;

    /// <summary>A request is repeated until it is answered or the association ends, as its grants are held until then.</summary>
    public void Advance(long now)
    {
        while (pending.NextDeadline <= now)
        {
            if (pending.ExpireNext(now) is not { } unanswered)
                continue;
            if (peerStarted is null)
                Fault = $"the UP function at {options.UpFunction} does not answer";
            else if (unanswered.Message.Type == MessageType.HeartbeatRequest)
                output.Log($"{options.UpFunction} does not answer");
            pending.Restart(unanswered, now);
        }

        if (nextProbe > now)
            return;
        nextProbe = Nanos.Never;
        if (IsUp)
            Send(MessageType.HeartbeatRequest, null, now, recovery);
        else
            Send(MessageType.AssociationSetupRequest, null, now, NodeId, recovery, setup.MarkingSupport);
    }

    public void Release(long now) => Send(MessageType.AssociationReleaseRequest, null, now, NodeId);

    public void HearResponse(MessageType type, IeGroup ies, long now)
    {
        byte? cause = ies.Find(IeType.Cause)?.AsByte();
        if (type is MessageType.AssociationSetupResponse or MessageType.PfdManagementResponse
            && cause != (byte)Cause.RequestAccepted)
        {
            GiveUp($"refuses the {(type == MessageType.PfdManagementResponse ? "PFDs" : "association")}, with cause {cause}",
                now);
        }
        else if (type == MessageType.PfdManagementResponse)
        {
            hasServed |= --pfdRequests == 0;
        }
        else if (type == MessageType.AssociationSetupResponse)
        {
            ComeUp(ies, now);
        }
        else if (type == MessageType.AssociationReleaseResponse)
        {
            GoDown("the association is released", now);
        }
        else if (ies.Find(IeType.RecoveryTimeStamp)?.AsUInt32() is { } started && started != peerStarted)
        {
            GoDown($"{options.UpFunction} has restarted, and lost the usage that it had not reported", now);
        }
        else
        {
            nextProbe = now + options.HeartbeatInterval;
        }
    }

    /// <summary>The IEs of the response to a node related request. What it leads to follows in <see cref="Act"/>.</summary>
    public Ie[] Answer(MessageType request) => request switch
    {
        MessageType.HeartbeatRequest => [recovery],
        MessageType.AssociationSetupRequest => [NodeId, Ie.Of(Cause.RequestAccepted), recovery],
        MessageType.AssociationUpdateRequest or MessageType.NodeReportRequest => [NodeId, Ie.Of(Cause.RequestAccepted)],
        _ => [NodeId, Ie.Of(Cause.ServiceNotSupported)],
    };

    public void Act(MessageType request, IeGroup ies, long now)
    {
        if (request == MessageType.AssociationSetupRequest)
        {
            // Only an answer tells how a point marks.
            if (setup.MarkingSupport.Size == 0)
                ComeUp(ies, now);
            else
                GoDown($"{options.UpFunction} asks for a new association", now);
        }
        else if (request == MessageType.AssociationUpdateRequest && IsUp
            && ies.Find(IeType.AssociationReleaseRequest) is not null)
        {
            Release(now);
        }
    }

    private void ComeUp(IeGroup ies, long now)
    {
        peerStarted = ies.Find(IeType.RecoveryTimeStamp)?.AsUInt32() ?? 0;
        Features = (UpFunctionFeatures)(ies.Find(IeType.UpFunctionFeatures)?.AsFlags() ?? 0);
        try
        {
            if (setup.Refuses(ies, Features) is { } why)
            {
                GiveUp(why, now);
                return;
            }

            List<List<Ie>> pfds = setup.PfdRequests(Features);
            Change(true, $"associated with {options.UpFunction}", now);
            (pfdRequests, hasServed) = (pfds.Count, hasServed || pfds.Count == 0);
            pfds.ForEach(applications => Send(MessageType.PfdManagementRequest, null, now, [.. applications, NodeId]));
            nextProbe = options.HeartbeatInterval > 0 ? now + options.HeartbeatInterval : Nanos.Never;
        }
        catch (PfcpException fault)
        {
            GiveUp($"cannot be used: {fault.Message}", now);
        }
    }

    /// <summary>
    /// Ends the association with a UP function that is unfit. If it has served before, it is tried again, as its operator may put
    /// it right.
    /// </summary>
    private void GiveUp(string why, long now)
    {
        Fault = hasServed ? null : $"{options.UpFunction} {why}";
        if (IsUp || hasServed)
            Change(false, $"{options.UpFunction} {why}", now);
        nextProbe = now + T1;
    }

    private void GoDown(string why, long now)
    {
        Change(false, why, now);
        nextProbe = now + Nanos.Second;
    }

    private void Change(bool isUp, string news, long now)
    {
        pending.All.ToList().ForEach(request => pending.Settle(request));
        IsUp = isUp;
        output.Log(news);
        Changed?.Invoke(now);
    }
}
