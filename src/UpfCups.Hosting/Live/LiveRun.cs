using Microsoft.Extensions.Logging;
using UpfCups.Hosting.Output;
using UpfCups.Ports;

namespace UpfCups.Hosting.Live;

/// <summary>The life of a forwarding process: open, say how, forward, say what happened.</summary>
public static class LiveRun
{
    public static void Run(LiveSetup setup, ILogger logger, CancellationToken stop)
    {
        using IPort port = setup.OpenPort();
        using var host = new LiveHost(setup, port, logger);
        foreach (string line in port.Description)
            logger.Note(line);
        if (setup.Port.Networks.All(network => network.UePools.Count == 0))
            logger.Warning("no --ue-pool is given, so no plain downlink is taken: that suits only an SGW-U or an I-UPF");
        string pfcp = string.Join(", ", setup.Settings.Addresses);
        string gtpu = string.Join(", ", setup.Port.GtpuAddresses);
        string ready = $"ready: PFCP on {pfcp}; GTP-U on {gtpu}";
        logger.Note(ready);
        host.Run(stop);
        IEnumerable<KeyValuePair<string, long>> verdicts =
            Enum.GetValues<Verdict>().Select(verdict => KeyValuePair.Create(Names.Of(verdict), host.Engine.Counters[verdict]));
        logger.Stopped([.. verdicts, .. port.Losses]);
    }
}
