using Microsoft.Extensions.Logging;
using UpfCups.Ports;
using UpfCups.Ports.Announcing;

namespace UpfCups.Hosting.Live;

/// <summary>Logs each fault of the host as it begins and ends, and the loss of packets that were already charged.</summary>
internal sealed class FaultMonitor(IReadOnlyList<IPort> ports, UeAnnouncer? announcer, ILogger logger)
{
    /// <summary>The log is limited, as a thousand base stations can fail at once, or one can flap.</summary>
    private const int LinesPerMinute = 200;

    private readonly Dictionary<string, (long Count, long At)> toldLosses = [];
    private long due, minuteEnds;
    private int lines;

    public IReadOnlyList<PortFault> Faults { get; private set; } = [];

    /// <summary>Each kind that there has been, so that its metric returns to zero.</summary>
    public SortedSet<string> Kinds { get; } = [];

    public IEnumerable<KeyValuePair<string, long>> Losses =>
        ports.SelectMany(port => port.Losses).AggregateBy(loss => loss.Key, 0L, (sum, loss) => sum + loss.Value);

    /// <summary>Does its work at most once a second.</summary>
    public void Update(long now)
    {
        if (now < due)
            return;
        due = now + Nanos.Second;
        (lines, minuteEnds) = now < minuteEnds ? (lines, minuteEnds) : (0, now + (60 * Nanos.Second));
        IReadOnlyList<PortFault> before = Faults;
        Faults = [.. ports.SelectMany(port => port.Faults).Concat(announcer?.Faults ?? []).Distinct()
            .OrderByDescending(fault => fault.StopsAll)];
        Kinds.UnionWith(Faults.Select(fault => fault.Kind));
        foreach (PortFault fault in Faults.Except(before).Where(MayLog))
            (fault.StopsAll ? (Action<string>)logger.Error : logger.Warning)(fault.Text);
        foreach (string over in before.Where(old => !Faults.Any(fault => fault.Text == old.Text) && MayLog(old))
            .Select(fault => $"no longer so: {fault.Text}"))
        {
            logger.Note(over);
        }

        foreach ((string reason, long count) in Losses.Where(loss => loss.Key.StartsWith("tx_", StringComparison.Ordinal)))
            TellOfLoss(reason, count, now);
    }

    private bool MayLog(PortFault fault) => ++lines <= LinesPerMinute || fault.StopsAll;

    private void TellOfLoss(string reason, long count, long now)
    {
        (long told, long at) = toldLosses.GetValueOrDefault(reason, (0, long.MinValue / 2));
        if (count <= told || now - at < 60 * Nanos.Second)
            return;
        toldLosses[reason] = (count, now);
        logger.Warning($"{count - told} packets were charged and then lost on their way out ({reason})");
    }
}
