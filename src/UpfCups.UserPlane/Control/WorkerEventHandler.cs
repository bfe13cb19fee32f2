using UpfCups.UserPlane.Peers;
using UpfCups.UserPlane.Requests;
using UpfCups.UserPlane.Sessions;
using UpfCups.UserPlane.Storage;
using UpfCups.UserPlane.Tables;
using UpfCups.UserPlane.Workers;

namespace UpfCups.UserPlane.Control;

/// <summary>Acts on what the workers leave to the control thread.</summary>
internal sealed class WorkerEventHandler(Worker[] workers, ReportSender reports, PostedChanges posted, PathSupervisor paths,
    RemoteTunnels tunnels, SmfSets sets, StateWriter? stateWriter, IEngineOutput output)
{
    private RateLimit errorReports = new(100);

    public bool AreWaiting => Array.Exists(workers, static worker => worker.Events.Waiting > 0);

    private Action<WorkerEvent> Taker => field ??= Take;

    public void Collect()
    {
        foreach (Worker worker in workers)
            Collect(worker);
    }

    public void Collect(Worker worker) => worker.Events.Deliver(Taker);

    private void Take(WorkerEvent taken)
    {
        switch (taken.Kind)
        {
            case WorkerEventKind.UsageReports:
                reports.Queue(taken.Session!, (List<UsageReport>)taken.Content!, taken.Time);
                break;
            case WorkerEventKind.OtherReport when taken.Content is OtherReport other:
                reports.Queue(taken.Session!, other.Type, other.Report, taken.Time);
                break;
            case WorkerEventKind.Saved:
                stateWriter!.SaveUsage(taken.Session!, ((byte[])taken.Content!).AsSpan(taken.Place));
                break;
            case WorkerEventKind.Applied:
                posted.Complete((Receipt)taken.Content!, taken.Time);
                break;
            case WorkerEventKind.Warning:
                output.Warn((string)taken.Content!);
                break;
            case WorkerEventKind.EchoResponse:
                paths.HeardEchoResponse(taken.Peer, taken.Time);
                break;
            case WorkerEventKind.ErrorIndication:
                ReportError(taken.Peer, taken.Teid, taken.Time);
                break;
            case WorkerEventKind.ExtensionHeadersNotification:
                output.Warn($"the GTP-U peer {taken.Peer} drops our packets: it does not know an extension header");
                break;
            case WorkerEventKind.UnknownExtensionHeader:
                output.Warn($"packets from the GTP-U peer {taken.Peer} are dropped: they have an unknown extension header");
                break;
        }
    }

    /// <summary>
    /// A peer sends an Error Indication for every packet, so a session reports at most one a second (clause 5.10).
    /// </summary>
    private void ReportError(in NetAddress peer, uint teid, long now)
    {
        if (tunnels.Candidate(peer, teid) is not { } session || now < session.NextErrorReport
            || RemoteTunnels.FarTo(session, peer, teid) is not { } far)
        {
            return;
        }

        session.NextErrorReport = now + Nanos.Second;
        if (!errorReports.Allows(now))
            return;

        // An SMF that no longer knows its own tunnel has lost the session (clause 5.22.2).
        if (far.Destination == PfcpInterface.CpFunction
            && (session.Binding.MovedFor != 0 || sets.MoveAway(session, SmfChangeReason.Failure)))
        {
            reports.Queue(session, ReportType.Uisr, default, now);
            return;
        }

        reports.Queue(session, ReportType.Erir,
            Ie.Group(IeType.ErrorIndicationReport, new FTeid(teid, DualAddress.Of(peer.ToIPAddress())).ToIe()), now);
    }
}
