using System.Net;
using UpfCups.Charging.Sessions;
using UpfCups.Pfcp.Transactions;

namespace UpfCups.Charging.Control;

/// <summary>The association with the UP function, and the requests under way in it.</summary>
internal sealed class Association
{
    private const long T1 = 3 * Nanos.Second;
    private const int N1 = 3;

    private readonly CpOptions options;
    private readonly IChargingOutput output;
    private readonly PfcpPath path;
    private readonly PendingRequests<ChargingSession?> pending;
    private readonly Ie recovery;
    private uint? peerStarted;

    /// <summary>When to send the next heartbeat, or the next setup.</summary>
    private long nextProbe;

    public Association(CpOptions options, IChargingOutput output, long now)
    {
        (this.options, this.output, nextProbe) = (options, output, now);
        path = new PfcpPath(options.Local, new IPEndPoint(options.UpFunction, PfcpMessage.Port));
        pending = new(T1, N1, options.LastSequenceNumber, (request, at) => output.SendPfcp(request.Message, path.Remote, at));
        recovery = Ie.Time(IeType.RecoveryTimeStamp, now);
        NodeId = new NodeId(options.Local.ToString()).ToIe();
    }

    /// <summary>It has come up or gone down. Either way the UP function has none of the sessions.</summary>
    public event Action<long>? Changed;

    public Ie NodeId { get; }

    public bool IsUp { get; private set; }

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
            Send(MessageType.AssociationSetupRequest, null, now, NodeId, recovery);
    }

    public void Release(long now) => Send(MessageType.AssociationReleaseRequest, null, now, NodeId);

    public void HearResponse(MessageType type, IeGroup ies, long now)
    {
        if (type == MessageType.AssociationSetupResponse && ies.Find(IeType.Cause)?.AsByte() is not (byte)Cause.RequestAccepted)
        {
            string refusal = $"{options.UpFunction} refuses the association, with cause {ies.Find(IeType.Cause)?.AsByte()}";
            Fault = peerStarted is null ? refusal : null;
            nextProbe = now + T1;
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
            ComeUp(ies, now);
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
        Change(true, $"associated with {options.UpFunction}", now);
        nextProbe = options.HeartbeatInterval > 0 ? now + options.HeartbeatInterval : Nanos.Never;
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
