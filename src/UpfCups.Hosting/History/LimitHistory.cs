using UpfCups.Hosting.Audit;

namespace UpfCups.Hosting.History;

/// <summary>A volume threshold or quota over time, as the running sum of usage at which it is reached.</summary>
internal sealed class LimitHistory
{
    private Volume? level;
    private Volume? shown;

    /// <summary>Null while there is none.</summary>
    public DownsampledSeries<Volume?> Levels { get; } = new(128);

    /// <summary>As it was last provisioned.</summary>
    public Volume? Granted { get; private set; }

    /// <param name="from">The usage from which it is measured.</param>
    public void Grant(Volume? limit, Bytes from)
    {
        Granted = limit;
        level = limit is null
            ? null
            : new Volume(Above(from.Total, limit.Total), Above(from.Uplink, limit.Uplink), Above(from.Downlink, limit.Downlink));

        static ulong? Above(long used, ulong? more) => more is { } octets ? (ulong)used + Math.Min(octets, 1UL << 60) : null;
    }

    public void Lapse() => level = null;

    public void Note(long time, bool isInForce)
    {
        Volume? now = isInForce ? level : null;
        if (now != shown)
            Levels.Add(time, shown = now);
    }
}
