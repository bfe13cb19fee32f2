using System.Text;
using UpfCups.Hosting.History;
using UpfCups.Hosting.Output;
using UpfCups.Hosting.Replay;
using UpfCups.UserPlane.Rules;

namespace UpfCups.Hosting.Pages;

/// <summary>A plot and its caption.</summary>
internal sealed record Figure(UrrHistory History, string Name, string Sums, string? Remark = null, bool Differs = false);

/// <summary>The parts that the pages of replay and audit share. Each is bounded, so a page is too.</summary>
internal sealed class Page : IDisposable
{
    public const int MostPlots = 24;
    private const int MostRows = 200;

    private readonly StreamWriter writer;
    private readonly Html html;
    private readonly ReplayResult replay;

    public Page(Stream output, string title, ReplayResult replay)
    {
        writer = new StreamWriter(output, new UTF8Encoding(false), leaveOpen: true) { NewLine = "\n" };
        (html, this.replay, title) = (new Html(writer), replay, Text.OneLine(title));
        string style = InlineSource.Read("page.css"), hash = InlineSource.Sha256(style);
        html.Write($"""
            <!DOCTYPE html>
            <html lang="en"><head><meta charset="utf-8">
            <meta http-equiv="Content-Security-Policy"
              content="default-src 'none'; style-src 'sha256-{hash}'; base-uri 'none'; form-action 'none'">
            <meta name="viewport" content="width=device-width, initial-scale=1">
            <title>{title}</title>
            """);
        writer.Write($"<style>{style}</style>");
        html.Write($"</head><body><h1>{title}</h1>");
        if (replay.PacketsRead > 0)
        {
            Say($"{(decimal)(replay.EndTime - replay.StartTime) / Nanos.Second:N3} s of capture, from "
                + $"{Nanos.ToDate(replay.StartTime):yyyy-MM-dd HH:mm:ss} UTC.");
        }

        if (replay.Fault is { } fault)
            Say($"The capture was not read to its end: {fault.Message}.");
    }

    public void Say(string text) => html.Write($"<p>{Text.OneLine(text)}</p>");

    public void Heading(string title) => html.Write($"""<h2 id="{IdOf(title)}">{title}</h2>""");

    /// <param name="headings">Those that the page has links to.</param>
    public void Summary((string Name, object Value)[] figures, string[] headings)
    {
        html.Write($"""<dl class="figures">""");
        foreach ((string name, object value) in figures)
            html.Write($"<div><dt>{name}</dt><dd>{Cell(value)}</dd></div>");
        html.Write($"</dl><nav>");
        foreach (string title in headings)
            html.Write($"""<a href="#{IdOf(title)}">{title}</a>""");
        html.Write($"</nav>");
    }

    public void Plots(IReadOnlyCollection<Figure> figures, bool isAudit)
    {
        if (figures.Count == 0)
        {
            Say("There is no URR to plot.");
            return;
        }

        html.Write($"<section>");
        UsagePlot.WriteLegend(html, isAudit);
        html.Write($"""<div class="plots">""");
        foreach (Figure figure in figures)
        {
            string name = Text.OneLine(figure.Name);
            html.Write($"""<figure class="{(figure.Differs ? "differs" : "")}"><figcaption><h3>{name}</h3>""");
            Say(figure.Sums);
            if (figure.Remark is { } remark)
                html.Write($"""<p class="remark">{Text.OneLine(remark)}</p>""");
            if (figure.History.Rule is { } rule && string.Join(" · ", OtherLimits(rule)) is { Length: > 0 } limits)
                Say(limits);
            html.Write($"</figcaption>");
            new UsagePlot(html, figure.History, replay.StartTime).Write(name, isAudit);
            html.Write($"</figure>");
        }

        html.Write($"</div></section>");
    }

    /// <summary>A heading that ends in '>' is that of numbers.</summary>
    public void Table<T>(string title, string[] headings, IEnumerable<T> items, Func<T, object?[]> row)
    {
        Heading(title);
        T[] all = [.. items];
        if (all.Length == 0)
        {
            Say("None.");
            return;
        }

        if (all.Length > MostRows)
            Say($"The first {MostRows} of {all.Length:N0} rows; --json gives all.");
        string[] styles = Array.ConvertAll(headings, heading => heading.EndsWith('>') ? "number" : "text");
        html.Write($"""<div class="table" tabindex="0"><table><thead><tr>""");
        foreach ((string heading, string style) in headings.Zip(styles))
            html.Write($"""<th class="{style}">{heading.TrimEnd('>')}</th>""");
        html.Write($"</tr></thead><tbody>");
        foreach (T item in all.Take(MostRows))
        {
            html.Write($"<tr>");
            foreach ((object? cell, string style) in row(item).Zip(styles))
                html.Write($"""<td class="{style}">{Cell(cell)}</td>""");
            html.Write($"</tr>");
        }

        html.Write($"</tbody></table></div>");
    }

    public void Counts(string title, string kind, IEnumerable<KeyValuePair<string, long>> packets) =>
        Table(title, [kind, "Packets>"], packets.OrderByDescending(each => each.Value), each => [each.Key, each.Value]);

    public void End(IReadOnlyCollection<string> notes)
    {
        if (notes.Count > 0)
            Heading("Notes");
        foreach (string note in notes)
            Say(note);
        html.Write($"</body></html>");
    }

    public void Dispose() => writer.Dispose();

    private static string IdOf(string title) => title.ToLowerInvariant().Replace(' ', '-');

    private static string Cell(object? value) => value switch
    {
        decimal credit => $"{credit:#,0.############################}",
        int or long or ulong => $"{value:N0}",
        _ => Text.OneLine($"{value}"),
    };

    /// <summary>Those that have no place on an axis of bytes, as they were last provisioned.</summary>
    private static IEnumerable<string> OtherLimits(Urr rule) => new (string Name, uint? Value, string Unit)[]
    {
        ("Time threshold", rule.Threshold.Time, " s"), ("Time quota", rule.Quota.Time, " s"),
        ("Event threshold", rule.Threshold.Events, ""), ("Event quota", rule.Quota.Events, ""),
        ("Period", rule.MeasurementPeriod, " s"), ("Holding time", rule.QuotaHoldingTime, " s"),
        ("Validity time", rule.QuotaValidityTime, " s"),
    }.Where(limit => limit.Value > 0).Select(limit => $"{limit.Name} {limit.Value:N0}{limit.Unit}");
}
