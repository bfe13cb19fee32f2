using UpfCups.Hosting.History;
using UpfCups.Hosting.Output;

namespace UpfCups.Hosting.Pages;

/// <summary>Draws one URR's history as SVG.</summary>
internal sealed class UsagePlot
{
    private const int Width = 560, Height = 262, Left = 64, Right = 544, Top = 20, Bottom = 212;
    private const double LetterWidth = 6.6;

    /// <summary>A limit further above the usage than this would flatten the curve, so it is named and not drawn.</summary>
    private const double MostHeadroom = 1.5;

    private const UsageReportTrigger Quotas =
        UsageReportTrigger.Volqu | UsageReportTrigger.Timqu | UsageReportTrigger.Evequ | UrrHistory.Expiries;

    private readonly Html html;
    private readonly UrrHistory urr;
    private readonly long origin;
    private readonly Stretch[] limits;
    private readonly Axis x, y;

    /// <summary>Where labels and marks are.</summary>
    private readonly List<(double Left, double Right, double Line)> taken = [];

    /// <param name="origin">The time of the capture's first frame.</param>
    public UsagePlot(Html html, UrrHistory urr, long origin)
    {
        (this.html, this.urr, this.origin) = (html, urr, origin);
        limits = [.. Stretches("threshold", urr.Threshold), .. Stretches("quota", urr.Quota)];
        double most = Math.Max(urr.Used.Total, urr.Reported.Total);
        x = Axis.OfSeconds(Seconds(urr.Start), Seconds(urr.End), Left, Right);
        y = Axis.OfBytes(limits.Select(limit => (double)limit.Level).Where(level => most == 0 || level <= most * MostHeadroom)
            .Append(most).Max(), Bottom, Top);
    }

    public static void WriteLegend(Html html, bool isAudit)
    {
        const string Level = "M0 8H26";
        (string Style, string Path, string Text)[] keys =
        [
            ("total", Level, isAudit ? "Forwarded, total" : "Total"),
            ("uplink", Level, "Uplink"), ("downlink", Level, "Downlink"),
            ("limit threshold", Level, "Volume threshold"), ("limit quota", Level, "Volume quota"),
            ("switch", "M13 0V16", "Monitoring Time"),
            ("report threshold", Shape("threshold", 13, 8), "Report at a threshold"),
            ("report quota", Shape("quota", 13, 8), "Report at a quota or its expiry"),
            ("report other", Shape("other", 13, 8), "Other report"),
            isAudit ? ("reported", Level, "Sum of the reports") : ("drop", "M8 4v8m5 0v-8m5 0v8", "Dropped packets"),
        ];
        html.Write($"""<ul class="legend">""");
        foreach ((string style, string path, string text) in keys)
            html.Write($"""<li><svg aria-hidden="true"><path class="{style}" d="{path}"/></svg>{text}</li>""");
        html.Write($"</ul>");
    }

    /// <param name="isAudit">The reports are another UP function's, and get a curve of their own.</param>
    public void Write(string name, bool isAudit)
    {
        html.Write($"""<svg class="plot" viewBox="0 0 {Width} {Height}" role="img" aria-label="Usage over time: {name}">""");
        WriteAxes();
        string total = Steps(urr.Usage, sum => sum.Total);
        Path("area", $"{total}V{Bottom}Z");
        Path("total", total);
        Path("downlink", urr.Used.Downlink > 0 ? Steps(urr.Usage, sum => sum.Downlink) : "");
        Path("uplink", urr.Used.Uplink > 0 ? Steps(urr.Usage, sum => sum.Uplink) : "");
        Path("reported", isAudit ? Steps(urr.Reports, mark => mark.Level) : "");
        Path("switch", string.Concat(urr.MonitoringTimes.Points.Select(point => $"M{X(point.Time)} {Top}V{Bottom}")));
        WriteLimits();
        foreach ((long time, long packets) in urr.Drops.Points)
        {
            html.Write($"""
                <path class="drop" d="M{X(time)} {Bottom + 3}v8"><title>{Seconds(time):N3} s: {packets:N0} dropped</title></path>
                """);
        }

        WriteReports();
        html.Write($"</svg>");
    }

    private static string KindOf(ReportMark mark) =>
        (mark.Triggers & Quotas) != 0 ? "quota" : (mark.Triggers & UrrHistory.Thresholds) != 0 ? "threshold" : "other";

    private static string TriggersOf(ReportMark mark) => string.Join(' ', Names.OfFlags(mark.Triggers));

    /// <summary>The kinds differ in shape as well as in colour.</summary>
    private static string Shape(string kind, double left, double top) => $"M{left} {top}" + kind switch
    {
        "threshold" => "m0 -6l6 6l-6 6l-6 -6z",
        "quota" => "m-4.5 -4.5h9v9h-9z",
        _ => "m-4 0a4 4 0 1 0 8 0a4 4 0 1 0 -8 0z",
    };

    private double Seconds(long time) => (double)(time - origin) / Nanos.Second;

    private double X(long time) => x[Seconds(time)];

    private void Path(string style, string path)
    {
        if (path.Length > 0)
            html.Write($"""<path class="{style}" d="{path}"/>""");
    }

    private void Label(string style, double left, double top, string text) =>
        html.Write($"""<text class="{style}" x="{left:0.#}" y="{top:0.#}">{text}</text>""");

    private string Steps<T>(DownsampledSeries<T> series, Func<T, long> level) => $"M{Left} {Bottom}"
        + string.Concat(series.Points.Select(point => $"H{X(point.Time)}V{y[level(point.Value)]}")) + $"H{X(urr.End)}";

    private void WriteAxes()
    {
        Path("grid", string.Concat(y.Ticks.Select(tick => $"M{Left} {tick.Pixel}H{Right}"))
            + string.Concat(x.Ticks.Select(tick => $"M{tick.Pixel} {Top}V{Bottom}")));
        Path("axis", $"M{Left} {Top}V{Bottom}H{Right}");
        foreach ((double pixel, string label) in y.Ticks)
            Label("end", Left - 8, pixel + 4, label);
        foreach ((double pixel, string label) in x.Ticks)
            Label("middle", pixel, Bottom + 25, label);
        Label("middle", (Left + Right) / 2, Height - 6, $"Capture time ({x.Unit})");
        html.Write($"""<text class="middle" transform="matrix(0 -1 1 0 12 {(Top + Bottom) / 2})">Usage ({y.Unit})</text>""");
    }

    private IEnumerable<Stretch> Stretches(string kind, LimitHistory limit)
    {
        IReadOnlyList<(long Time, Volume? Value)> points = limit.Levels.Points;
        return points.SelectMany((point, i) =>
                new[] { ("", point.Value?.Total), ("uplink ", point.Value?.Uplink), ("downlink ", point.Value?.Downlink) }
                    .Where(part => part.Item2 is not null).Select(part => new Stretch(kind, part.Item1 + kind, point.Time,
                        i + 1 < points.Count ? points[i + 1].Time : urr.End, part.Item2!.Value)))
            .Where(stretch => stretch.Until > stretch.From);
    }

    private void WriteLimits()
    {
        List<string> above = [];
        foreach (IGrouping<string, Stretch> line in limits.GroupBy(limit => limit.Name))
        {
            Stretch[] shown = [.. line.Where(stretch => stretch.Level <= y.High)];
            if (line.Last().Level > y.High)
                above.Add($"{line.Key} at {line.Last().Level:N0}");
            if (shown is not [Stretch first, ..])
                continue;
            Path($"limit {first.Kind}", string.Concat(shown.Select(each => $"M{X(each.From)} {y[each.Level]}H{X(each.Until)}")));

            // The legend names a flight of steps well enough, unless it is for one direction.
            if (line.Key == first.Kind && shown.Length > 1)
                continue;
            (double left, double top) = (X(first.From) + 5, y[first.Level] - 4);
            if (limits.Any(other => other.From == first.From && other.Level > first.Level && y[other.Level] > top - 10))
                top += 16;
            Name(first.Kind, line.Key, (left, top), (X(first.Until) - (line.Key.Length * LetterWidth), top));
        }

        string more = above.Count > 2 ? ", and more" : "";
        if (above.Count > 0)
            Label("end note", Right, Top - 8, $"Above the plot: {string.Join(", ", above.Take(2))} bytes{more}");
    }

    private void WriteReports()
    {
        // Reports at limits tell most, so they lie on top, and are the first to get a label.
        (long Time, ReportMark Mark)[] marks = [.. urr.Reports.Points.OrderBy(point => KindOf(point.Value) != "other")];
        foreach ((long time, ReportMark mark) in marks)
        {
            string what = mark.Count == 1 ? "Report at" : $"{mark.Count:N0} reports up to";
            html.Write($"""<path class="report {KindOf(mark)}" d="{Shape(KindOf(mark), X(time), y[mark.Level])}">""");
            html.Write($"<title>{what} {Seconds(time):N3} s: {TriggersOf(mark)}, {mark.Octets:N0} bytes</title></path>");
            taken.Add((X(time) - 4, X(time) + 4, y[mark.Level] + 4));
        }

        // The same label on each of a row of reports would hide the curve.
        foreach ((long time, ReportMark mark) in
            marks.DistinctBy(point => point.Mark.Triggers).OrderBy(point => KindOf(point.Mark) == "other"))
        {
            // The curve rises, so there is room above it on the left, and below it on the right.
            (string text, double left, double top) = (TriggersOf(mark), X(time), y[mark.Level]);
            Name("trigger", text, (left - (text.Length * LetterWidth) - 3, top - 8), (left + 4, top - 8), (left + 6, top + 17));
        }
    }

    /// <summary>At the first of the places that is free, or not at all.</summary>
    private void Name(string style, string text, params (double Left, double Line)[] places)
    {
        foreach ((double left, double line) in places)
        {
            double right = left + (text.Length * LetterWidth);
            if (left < Left || right > Width || line > Bottom
                || taken.Exists(other => left < other.Right + 4 && other.Left < right + 4 && Math.Abs(other.Line - line) < 11))
            {
                continue;
            }

            taken.Add((left, right, line));
            Label($"name {style}", left, line, text);
            return;
        }
    }

    /// <summary>A limit, for as long as it stays at one level.</summary>
    private sealed record Stretch(string Kind, string Name, long From, long Until, ulong Level);
}
