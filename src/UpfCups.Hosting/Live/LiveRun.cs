using Microsoft.Extensions.Logging;
using UpfCups.Hosting.Http;
using UpfCups.Hosting.Output;
using UpfCups.Hosting.State;
using UpfCups.Ports;
using UpfCups.Ports.Announcing;

namespace UpfCups.Hosting.Live;

/// <summary>The <c>run</c> command: opens the state and the ports, forwards until the stop, and logs the totals.</summary>
public static class LiveRun
{
    public static void Run(LiveSetup setup, ILogger logger, CancellationToken stop)
    {
        // First, so that a second process is turned away before it touches a device.
        using StateFolder? state = setup.Settings.State is { } folder ? new StateFolder(folder, logger) : null;
        foreach (HostFinding finding in setup.CheckHost().OrderBy(finding => finding.Severity > Severity.Warning))
            logger.Warning(finding.Severity > Severity.Warning ? throw new PortException(finding.Text) : finding.Text);
        IReadOnlyList<IPort> ports = setup.OpenPorts();
        try
        {
            Run(setup, ports, state, logger, stop);
        }
        finally
        {
            foreach (IPort port in ports)
                port.Dispose();
        }
    }

    private static void Run(LiveSetup setup, IReadOnlyList<IPort> ports, StateFolder? state, ILogger logger,
        CancellationToken stop)
    {
        using var announcer = new UeAnnouncer(setup.Port, ports);
        using var host = new LiveHost(setup, ports, logger, state, announcer);
        if (state is not null)
        {
            string restored = $"state in {setup.Settings.State}: {host.Engine.AssociationCount} associations, "
                + $"{host.Engine.Sessions.Count} sessions, {host.Engine.UnansweredReports} unanswered reports";
            logger.Note(restored);
        }

        foreach (string line in ports[0].Description.Concat(announcer.Description))
            logger.Note(line);
        if (setup.Port.Networks.All(network => network.UePools.Count == 0))
            logger.Warning("no --ue-pool is given, so no plain downlink is taken: that suits only an SGW-U or an I-UPF");
        using HttpServer? http = setup.Http is null ? null : new HttpServer(setup.Http, host);
        string pfcp = string.Join(", ", setup.Settings.Addresses);
        string gtpu = string.Join(", ", setup.Port.GtpuAddresses);
        string ready = $"ready: PFCP on {pfcp}; GTP-U on {gtpu}" + (http is null ? "" : $"; HTTP on {setup.Http}");
        logger.Note(ready);
        host.Run(stop);
        IEnumerable<KeyValuePair<string, long>> verdicts =
            Enum.GetValues<Verdict>().Select(verdict => KeyValuePair.Create(Names.Of(verdict), host.Engine.Counters[verdict]));
        logger.Stopped([.. verdicts, .. host.PortLosses]);
    }
}
