using Prometheus;
using UpfCups.Hosting.Output;
using UpfCups.UserPlane;

namespace UpfCups.Hosting.Http;

/// <summary>The metrics for Prometheus. No label comes from a peer or names a subscriber.</summary>
internal sealed class Metrics
{
    private readonly CollectorRegistry registry = Prometheus.Metrics.NewCustomRegistry();
    private readonly MetricFactory factory;

    public Metrics() => factory = Prometheus.Metrics.WithCustomRegistry(registry);

    public static IEnumerable<KeyValuePair<string, long>> Drops(Engine engine) => Enum.GetValues<Verdict>()
        .Where(verdict => verdict >= Verdict.Malformed)
        .Select(verdict => KeyValuePair.Create(Names.Of(verdict), engine.Counters[verdict]));

    public Task WriteAsync(Stream text, CancellationToken cancel) => registry.CollectAndExportAsTextAsync(text, cancel);

    /// <summary>On the control thread.</summary>
    public Metrics Read(IMonitoredHost host)
    {
        Engine engine = host.Engine;
        foreach (string direction in (string[])["uplink", "downlink"])
        {
            (long packets, long octets) = engine.Counters.Forwarded(direction == "uplink");
            Count("forwarded_packets", "User packets forwarded.", packets, ("direction", direction));
            Count("forwarded_bytes", "Bytes of the user's IP packets forwarded.", octets, ("direction", direction));
        }

        foreach ((string reason, long packets) in Drops(engine))
            Count("dropped_packets", "Packets that the engine dropped.", packets, ("reason", reason));
        foreach ((string reason, long packets) in host.PortLosses)
            Count("port_lost_packets", "Packets that a port or the kernel lost.", packets, ("reason", reason));
        foreach (((bool isSent, MessageType type, byte? cause), long messages) in host.Signalling.Messages)
        {
            Count("pfcp_messages", "PFCP messages. Only responses have a cause.", messages,
                ("direction", isSent ? "sent" : "received"),
                ("type", type == 0 ? "unknown" : Names.Of(type)), ("cause", cause is { } known ? Names.Of((Cause)known) : ""));
        }

        foreach ((string trigger, long reports) in host.Signalling.Reports)
            Count("usage_reports", "Usage reports. One with several triggers counts under each.", reports, ("trigger", trigger));
        Count("undeliverable_reports", "Usage reports that went to the undelivered file.", host.Signalling.Undeliverable);
        Count("refunded_bytes", "Bytes reported as refunds to the other charging point's keys.", host.Signalling.RefundedBytes);
        Show("sessions", "PFCP sessions.", engine.Sessions.Count);
        Show("associations", "PFCP associations.", engine.AssociationCount);
        Show("report_backlog", "Session Report Requests that have no answer yet.", engine.UnansweredReports);
        Show("buffered_packets", "Packets that wait in sessions' buffers.", engine.Counters[Verdict.Buffered]);
        Show("busy_ratio", "The share of the time that the busiest worker is awake.", engine.BusyPercent / 100.0);
        Show("state_full", "1 while the state folder has no room for new sessions.", host.IsStateFull ? 1 : 0);
        Show("faults", "Faults of the host that stop some traffic now.", host.Faults.Count);
        foreach (string kind in host.FaultKinds)
        {
            factory.CreateGauge("upfcups_faults_by_kind", "The same, by their kind.", "kind").WithLabels(kind)
                .Set(host.Faults.Count(fault => fault.Kind == kind));
        }

        return this;
    }

    private void Count(string name, string help, long value, params (string Name, string Value)[] labels) =>
        factory.CreateCounter($"upfcups_{name}_total", help, Array.ConvertAll(labels, label => label.Name))
            .WithLabels(Array.ConvertAll(labels, label => label.Value)).IncTo(value);

    private void Show(string name, string help, double value) => factory.CreateGauge($"upfcups_{name}", help).Set(value);
}
