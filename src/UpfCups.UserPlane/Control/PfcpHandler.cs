using System.Runtime.InteropServices;
using UpfCups.Pfcp.Transactions;
using UpfCups.UserPlane.Peers;
using UpfCups.UserPlane.Requests;
using UpfCups.UserPlane.Storage;

namespace UpfCups.UserPlane.Control;

/// <summary>Handles a PFCP message: checks the header, looks for a stored response, runs the procedure, and responds.</summary>
internal sealed class PfcpHandler(NodeIdentity identity, Associations associations, StateWriter? stateWriter, NodeProcedures node,
    SessionProcedures sessions, SessionSetProcedures sessionSets, PfdManagement pfds, PeerSupervisor peers,
    ReportResponses reportResponses, RequestSender requests, LoadControl load, SessionRegistry registry,
    StoredResponses responses, IEngineOutput output)
{
    private static readonly Ie Accepted = Ie.Of(Cause.RequestAccepted);

    private readonly Request request = new();
    private readonly byte[] responseBuffer = new byte[ushort.MaxValue];
    private readonly List<Ie> responseIes = [];

    /// <summary>More messages follow at once, so the workers need not be waited for until <see cref="EndBurst"/>.</summary>
    public bool IsInBurst { get; set; }

    public void Handle(PfcpMessage message, PfcpPath path, long now, Choices? choices)
    {
        if (!associations.IsAllowed(path.Remote.Address))
        {
            output.Warn($"PFCP from {path.Remote.Address} is ignored: it is not among allow-cp");
            return;
        }

        if (associations.IsOwn(path))
        {
            output.Warn($"PFCP from {path.Remote} is ignored: that is this UP function's own socket");
            return;
        }

        if (message.Version != PfcpMessage.SupportedVersion)
        {
            // Answering a Version Not Supported Response would make two nodes loop.
            if (message.Type != MessageType.VersionNotSupportedResponse)
            {
                output.SendPfcp(PfcpMessage.Create(MessageType.VersionNotSupportedResponse, 0, message.SequenceNumber), path,
                    now);
            }

            return;
        }

        associations.Heard(path.Remote, now);
        request.Begin(message, path, now, choices);
        if (message.Type.IsRequest())
            Answer(message, path, now);
        if (message.Type == MessageType.HeartbeatRequest || !message.Type.IsRequest())
            Process(message, path, now);
        if (!message.Type.IsSessionRelated())
            stateWriter?.Save(associations.All);
        if (!IsInBurst)
            registry.AwaitWorkers(now);
        requests.Flush(now);
        requests.Heard(path.Remote.Address, now);
        requests.Flush(now);
    }

    /// <summary>Runs a request of an earlier run again, which was answered before it had reached all its sessions.</summary>
    public void Repeat(PfcpMessage message, PfcpPath path, long now)
    {
        try
        {
            request.Begin(message, path, now);
            Run();
        }
        catch (PfcpException refusal)
        {
            output.Warn($"{message.Type} from {path.Remote.Address} cannot be finished after the restart: {refusal.Message}");
        }
    }

    public void EndBurst(long now)
    {
        IsInBurst = false;
        registry.AwaitWorkers(now);
        requests.Flush(now);
    }

    /// <summary>Acts on what a heartbeat or a response says. Neither can be refused, so a faulty one is only logged.</summary>
    private void Process(PfcpMessage message, PfcpPath path, long now)
    {
        try
        {
            if (message.Type == MessageType.HeartbeatRequest)
                peers.HeardHeartbeatRequest(message.ReadIes(), message.SequenceNumber, path, now);
            else if (requests.Receive(message, path.Remote, now, out Cause cause) is not { } asked)
                return;
            else if (message.Type == MessageType.HeartbeatResponse)
                peers.HeardHeartbeatResponse(message.ReadIes(), asked.To, now);
            else if (message.Type == MessageType.AssociationSetupResponse)
                peers.HeardSetupResponse(message.ReadIes(), path, now);
            else if (asked.Session is { } session)
                reportResponses.Heard(session, cause, request);
            if (!message.Type.IsRequest())
                Warn();
        }
        catch (PfcpException fault)
        {
            output.Warn($"{message.Type} from {path.Remote.Address} is faulty: {fault.Message}");
        }
    }

    private void Answer(PfcpMessage message, PfcpPath path, long now)
    {
        // A heartbeat is answered whoever sends it and whatever it holds (clause 6.2.2.2).
        if (message.Type == MessageType.HeartbeatRequest)
        {
            var answer = PfcpMessage.Create(MessageType.HeartbeatResponse, 0, message.SequenceNumber, identity.RecoveryTimeStamp);
            output.SendPfcp(answer, path, now);
            return;
        }

        // Reports are for CP functions, and an unexpected message is discarded (clause 7.6.5).
        if (message.Type is MessageType.NodeReportRequest or MessageType.SessionReportRequest)
            return;
        if (responses.Find(path.Remote, message, now) is { } stored)
        {
            // A setup's response is kept only briefly, so a retransmission renews it: a second setup would end new sessions.
            if (message.Type == MessageType.AssociationSetupRequest)
                responses.Add(path.Remote, message, stored, now);
            if (IsInBurst)
                registry.AwaitWorkers(now);
            output.SendPfcp(stored, path, now);
            return;
        }

        try
        {
            Run();
            request.WarnOfUnreadIes();
            Warn();
        }
        catch (PfcpException refusal)
        {
            Refuse(refusal);
        }

        Respond(message, path, now);
    }

    /// <summary>Each procedure checks all that can fail before it changes anything.</summary>
    private void Run()
    {
        switch (request.Message.Type)
        {
            case MessageType.SessionEstablishmentRequest: sessions.Establish(request); break;
            case MessageType.SessionModificationRequest: sessions.Modify(request); break;
            case MessageType.SessionDeletionRequest: sessions.Delete(request); break;
            case MessageType.AssociationSetupRequest: node.Setup(request, request.Ies); break;
            case MessageType.AssociationUpdateRequest: node.Update(request, request.Ies); break;
            case MessageType.AssociationReleaseRequest: node.Release(request, request.Ies); break;
            case MessageType.PfdManagementRequest: pfds.Run(request, request.Ies); break;
            case MessageType.SessionSetDeletionRequest: sessionSets.Delete(request, request.Ies); break;
            case MessageType.SessionSetModificationRequest: sessionSets.Modify(request, request.Ies); break;
            default: throw new PfcpException(Cause.ServiceNotSupported, "the procedure is not supported");
        }
    }

    private void Warn()
    {
        for (int i = 0; i < request.Warnings.Count; i++)
        {
            if (request.Warnings.IndexOf(request.Warnings[i]) == i)
                output.Warn(request.Warnings[i]);
        }
    }

    private void Refuse(PfcpException refusal)
    {
        request.Cause = refusal.Cause;
        request.Body.Clear();
        if (refusal.OffendingIe != IeType.None)
            request.Body.Add(Ie.Number(IeType.OffendingIe, (ushort)refusal.OffendingIe, 2));

        // A Failed Rule ID cannot name a Traffic Endpoint.
        if (refusal.FailedRule is { Type: not RuleType.TrafficEndpoint } rule)
            request.Body.Add(rule.ToIe());
        output.Warn($"{request.Message.Type} from {request.Path.Remote.Address} refused with cause {(int)refusal.Cause}: "
            + refusal.Message);
    }

    private void Respond(PfcpMessage message, PfcpPath path, long now)
    {
        MessageType type = message.Type;
        responseIes.Clear();
        if (type is not (MessageType.SessionModificationRequest or MessageType.SessionDeletionRequest))
            responseIes.Add(identity.NodeId);
        responseIes.Add(request.Cause == Cause.RequestAccepted ? Accepted : Ie.Of(request.Cause));
        if (type == MessageType.AssociationSetupRequest)
            responseIes.Add(identity.RecoveryTimeStamp);
        responseIes.AddRange(CollectionsMarshal.AsSpan(request.Body));
        responseIes.Add(load.Load(request.Association));
        responseIes.Add(load.Overload(request.Association, now,
            ofNode: type == MessageType.SessionEstablishmentRequest && request.Cause >= Cause.RequestRejected));

        var response = PfcpMessage.Write(request.Receipt?.Buffer ?? responseBuffer, type.Response(), request.CpSeid,
            message.SequenceNumber, CollectionsMarshal.AsSpan(responseIes));
        responses.Add(path.Remote, message, response, now);
        if (request.Receipt is { } receipt)
            (receipt.Response, receipt.Path) = (response, path);
        else
            output.LendPfcp(response, path, now);
    }
}
