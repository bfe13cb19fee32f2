using UpfCups.UserPlane.Peers;
using UpfCups.UserPlane.Requests;
using UpfCups.UserPlane.Tables;
using UpfCups.UserPlane.Workers;

namespace UpfCups.UserPlane.Control;

/// <summary>
/// Sends Echo Requests on the GTP-U paths in use, and reports those that fail or recover (TS 23.007 clause 20.3).
/// </summary>
internal sealed class PathSupervisor(EngineOptions options, NodeIdentity identity, RemoteTunnels tunnels, Worker sender,
    RequestSender requests, IEngineOutput output, long started)
{
    private const int Upfr = 1;
    private const int Uprr = 2;

    private ushort sequenceNumber;
    private int attempt;

    public long Deadline { get; private set; } = options.EchoInterval == 0 ? Nanos.Never : started + options.EchoInterval;

    /// <summary>Sends an Echo Request on every path, and repeats it on the silent ones after T1, N1 times.</summary>
    public void RunTimer(long now)
    {
        bool last = attempt > options.N1;
        sequenceNumber += (ushort)(attempt == 0 ? 1 : 0);
        foreach ((NetAddress peer, GtpuPath path) in tunnels.Paths)
        {
            path.AwaitsEcho |= attempt == 0;
            if (path.AwaitsEcho && !last)
            {
                using WorkerHold hold = sender.Hold(now);
                sender.Gtpu.Send(GtpuMessageType.EchoRequest, new Tunnel { Source = path.Local, Destination = peer }, [], now,
                    sequenceNumber);
            }
            else if (path.AwaitsEcho && !path.HasFailed)
            {
                Report(peer, path, failed: true, now);
            }
        }

        Deadline = now + (last ? Math.Max(options.T1, options.EchoInterval - (attempt * options.T1)) : options.T1);
        attempt = last ? 0 : attempt + 1;
    }

    public void HeardEchoResponse(in NetAddress peer, long now)
    {
        if (!tunnels.Paths.TryGetValue(peer, out GtpuPath? path))
            return;
        path.AwaitsEcho = false;
        if (path.HasFailed)
            Report(peer, path, failed: false, now);
    }

    private void Report(in NetAddress peer, GtpuPath path, bool failed, long now)
    {
        path.HasFailed = failed;
        output.Warn($"the GTP-U path to {peer} {(failed ? "has failed: it answers no Echo Request" : "has recovered")}");
        Ie remote = new OctetWriter().Bits(!peer.IsV4, peer.IsV4).Address(peer.ToIPAddress()).ToIe(IeType.RemoteGtpuPeer);
        foreach (Association association in path.Users.Keys)
        {
            requests.Send(association.Main, MessageType.NodeReportRequest, now, identity.NodeId,
                Ie.Flags(IeType.NodeReportType, failed ? Upfr : Uprr),
                Ie.Group(failed ? IeType.UserPlanePathFailureReport : IeType.UserPlanePathRecoveryReport, remote));
        }
    }
}
