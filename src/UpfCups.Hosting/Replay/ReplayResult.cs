using UpfCups.Hosting.Charging;
using UpfCups.Hosting.History;
using UpfCups.Hosting.Output;
using UpfCups.Ports.CaptureFiles;
using UpfCups.UserPlane;
using UpfCups.UserPlane.Pipeline;

namespace UpfCups.Hosting.Replay;

/// <summary>What a replay found.</summary>
public sealed class ReplayResult
{
    /// <summary>The drop reason for G-PDUs whose session the capture does not show being established.</summary>
    public const string SessionBeforeCapture = "session_before_capture";

    private const int KeptReports = 50;
    private const int KeptWarnings = 200;

    private static readonly string Malformed = Names.Of(Verdict.Malformed);

    private readonly NamedCounts dropped = new();
    private readonly NamedCounts skipped = new();

    public long PacketsRead { get; internal set; }

    public long Forwarded { get; internal set; }

    public SortedDictionary<string, long> Dropped => dropped.All;

    /// <summary>Frames that were no input to an engine, by why not.</summary>
    public SortedDictionary<string, long> Skipped => skipped.All;

    public long PfcpRequests { get; internal set; }

    public long PfcpRefused { get; internal set; }

    /// <summary>
    /// Downlink packets taken from the G-PDUs that a recorded UP function sent, as its core side was not captured.
    /// </summary>
    public long RebuiltDownlink { get; internal set; }

    /// <summary>The user octets of the packets dropped as <see cref="SessionBeforeCapture"/>.</summary>
    public long OctetsBeforeCapture { get; internal set; }

    public long StartTime { get; internal set; }

    public long EndTime { get; internal set; }

    public List<string> UpFunctions { get; } = [];

    public List<SessionTotals> Sessions { get; } = [];

    public long ReportCount { get; private set; }

    public SortedDictionary<string, long> ReportsByTrigger { get; } = new(StringComparer.Ordinal);

    /// <summary>The first reports, for a summary.</summary>
    public List<(SessionTotals Session, UsageRecord Record)> FirstReports { get; } = [];

    /// <summary>Each distinct warning, and how often it came.</summary>
    public OrderedDictionary<string, long> Warnings { get; } = [];

    /// <summary>Null if the rules were the capture's own.</summary>
    public ChargingResult? Charging { get; internal set; }

    /// <summary>Why the file could not be read to its end, if so.</summary>
    public CaptureException? Fault { get; internal set; }

    internal void Drop(string reason, long packets = 1) => dropped.Add(reason, packets);

    /// <summary>Null unless stories were asked for.</summary>
    public Explainer? Explainer { get; internal set; }

    internal void DropMalformed()
    {
        Drop(Malformed);
        Explainer?.Skipped(Malformed);
    }

    internal void Skip(string reason, long packets = 1)
    {
        skipped.Add(reason, packets);
        Explainer?.Skipped(reason);
    }

    internal void Warn(string message) =>
        Add(Warnings, Warnings.Count < KeptWarnings || Warnings.ContainsKey(message) ? message : "further warnings are left out",
            1);

    /// <param name="forwarded">In place of the counter, where a packet that one engine forwards may go on to another.</param>
    internal void Add(PacketCounters counters, long? forwarded = null)
    {
        Forwarded += forwarded ?? counters[Verdict.Forwarded];
        Skip("gtpu_signalling", counters[Verdict.Signalling]);
        foreach (Verdict reason in Enum.GetValues<Verdict>().Where(verdict => verdict >= Verdict.Malformed))
            Drop(Names.Of(reason), counters[reason]);
    }

    internal void Add(SessionTotals session, UsageRecord record)
    {
        session.Add(record.Report);
        foreach (string trigger in Names.OfFlags(record.Report.Trigger))
            Add(ReportsByTrigger, trigger, 1);
        if (ReportCount++ < KeptReports)
            FirstReports.Add((session, record));
    }

    private static void Add(IDictionary<string, long> counts, string name, long amount)
    {
        if (amount != 0)
            counts[name] = (counts.TryGetValue(name, out long before) ? before : 0) + amount;
    }
}

/// <summary>The sum of one session's reports.</summary>
public sealed class SessionTotals(int number, string upFunction, ulong seid)
{
    /// <summary>Counts from one, in the order of establishment.</summary>
    public int Number { get; } = number;

    public string UpFunction { get; } = upFunction;

    public ulong Seid { get; } = seid;

    public ulong CpSeid { get; internal set; }

    public List<string> UeAddresses { get; } = [];

    /// <summary>The capture ended before it did, so its last reports are closing reports.</summary>
    public bool OpenAtEnd { get; internal set; }

    public SortedDictionary<uint, UrrTotals> Urrs { get; } = [];

    /// <summary>By URR, with <see cref="ReplayOptions.KeepsHistory"/>.</summary>
    internal Dictionary<uint, UrrHistory>? Histories { get; set; }

    /// <summary>Usage before enforcement repeats the usage after it, so it is left out.</summary>
    internal void Add(UsageReport report)
    {
        UrrTotals sum = Urrs.GetValueOrDefault(report.UrrId);
        UsageReport? usage = report.UsageInformation.HasFlag(UsageInformation.Ube) ? null : report;
        Urrs[report.UrrId] = new UrrTotals(sum.UplinkBytes + (usage?.Octets?.Uplink ?? 0),
            sum.DownlinkBytes + (usage?.Octets?.Downlink ?? 0),
            sum.Seconds + (usage?.Duration ?? 0), sum.Events + (usage?.EventTimeStamps.Count ?? 0), sum.Reports + 1);
    }
}

public readonly record struct UrrTotals(ulong UplinkBytes, ulong DownlinkBytes, long Seconds, long Events, long Reports);
