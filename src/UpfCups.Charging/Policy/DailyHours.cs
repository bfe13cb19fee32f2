namespace UpfCups.Charging.Policy;

/// <summary>Spans of each day by a local clock, in minutes after midnight. One may run past midnight.</summary>
public sealed class DailyHours(IReadOnlyList<(int From, int Until)> spans, TimeZoneInfo zone)
{
    public const int MinutesADay = 24 * 60;
    private const long Minute = 60 * Nanos.Second;

    private (long Asked, long Edge) known;

    public bool Contains(long instant) =>
        HasMinute((int)TimeZoneInfo.ConvertTime(Nanos.ToDate(instant), zone).TimeOfDay.TotalMinutes);

    public bool Overlaps(DailyHours other) =>
        Enumerable.Range(0, MinutesADay).Any(minute => HasMinute(minute) && other.HasMinute(minute));

    /// <summary>When it next begins or ends. Trying each minute also gets the days right on which the clocks change.</summary>
    public long NextEdge(long now)
    {
        if (now >= known.Asked && now < known.Edge)
            return known.Edge;
        bool inside = Contains(now);
        long edge = Enumerable.Range(1, 3 * MinutesADay).Select(minutes => ((now / Minute) + minutes) * Minute)
            .FirstOrDefault(instant => Contains(instant) != inside, Nanos.Never);
        known = (now, edge);
        return edge;
    }

    private bool HasMinute(int minute) => spans.Any(span => span.From < span.Until
        ? minute >= span.From && minute < span.Until
        : minute >= span.From || minute < span.Until);
}
