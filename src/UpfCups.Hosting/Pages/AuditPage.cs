using UpfCups.Hosting.Audit;
using UpfCups.Hosting.History;
using UpfCups.Hosting.Output;

namespace UpfCups.Hosting.Pages;

/// <summary>The page of <c>audit --html</c>.</summary>
public static class AuditPage
{
    private const string Plots = "Traffic and reports over time", Dropped = "Dropped by UpfCups", Differences = "Differences";
    private const string Others = "Other URRs";

    /// <param name="result">Of an audit with <see cref="Replay.ReplayOptions.KeepsHistory"/>.</param>
    public static void Write(Stream output, string capture, AuditResult result, IEnumerable<string> notes)
    {
        using var page = new Page(output, $"Audit of {capture}", result.Replay);
        int differing = result.Count(Finding.Difference);
        page.Summary(
        [
            ("Result", Words(result.Finding)), ("URRs that differ", differing),
            ("URRs that agree", result.Count(Finding.Agreement)), ("Cannot tell", result.Count(Finding.CannotTell)),
            ("Packets read", result.Replay.PacketsRead),
        ], [Plots, Dropped, Differences, Others]);

        UrrAudit[] telling =
            [.. result.Urrs.OrderByDescending(urr => (urr.Finding == Finding.Difference, Error(urr), Size(urr)))];
        page.Heading(Plots);
        if (telling.Length > Page.MostPlots)
        {
            page.Say($"{Page.MostPlots} of {telling.Length:N0} URRs are plotted: the largest differences, then the largest "
                + $"usage. Left out: {telling.Length - Page.MostPlots:N0}, "
                + $"of which {Math.Max(0, differing - Page.MostPlots):N0} differ.");
        }

        page.Plots([.. telling.Take(Page.MostPlots).Where(urr => result.Histories.ContainsKey(urr))
            .Select(urr => FigureOf(urr, result.Histories[urr]))], isAudit: true);
        page.Counts(Dropped, "Reason", result.Replay.Dropped);
        WriteTable(page, Differences, telling[..differing]);
        WriteTable(page, Others, telling[differing..]);
        page.End([.. notes]);
    }

    private static string Words(Finding finding) => Names.Of(finding).Replace('_', ' ');

    /// <summary>Errors in the two directions do not make up for each other.</summary>
    private static long Error(UrrAudit urr) =>
        urr.Difference is { } bytes ? Math.Abs(bytes.Uplink) + Math.Abs(bytes.Downlink) + urr.PastQuota : 0;

    private static long Size(UrrAudit urr) => Math.Max(urr.Reported.Total, urr.Seen.Total + urr.Unreported);

    private static string Both(Bytes bytes) => $"{bytes.Uplink:N0} / {bytes.Downlink:N0}";

    private static string Signed(Bytes? bytes) =>
        bytes is { } known ? $"{known.Uplink:+#,0;-#,0;0} / {known.Downlink:+#,0;-#,0;0}" : "";

    private static string Verdict(UrrAudit urr, string? amount = null) =>
        Words(urr.Finding) + amount + (urr.Explanation is null ? "" : $": {urr.Explanation}");

    private static Figure FigureOf(UrrAudit urr, UrrHistory history) => new(history,
        $"CP SEID 0x{urr.CpSeid:x} at {urr.UpFunction} · URR {urr.UrrId}"
            + string.Concat(urr.UeAddresses.Select(ue => $" · {ue}")),
        $"Bytes up / down: reported {Both(urr.Reported)} · seen {Both(urr.Seen)}"
            + (urr.Unreported > 0 ? $" · {urr.Unreported:N0} after the last report" : "")
            + (urr.PastQuota > 0 ? $" · {urr.PastQuota:N0} past a quota" : ""),
        "Result: " + Verdict(urr, urr.Difference is { } bytes && bytes != default ? $" of {Signed(bytes)} bytes" : null),
        urr.Finding == Finding.Difference);

    private static void WriteTable(Page page, string title, UrrAudit[] urrs) => page.Table(title,
        [
            "UP function", "CP SEID", "UE", "URR>", "Reported bytes, up / down>", "Seen bytes, up / down>",
            "Reported less seen>", "Past quota>", "After last report>", "Result",
        ], urrs, urr =>
        [
            urr.UpFunction, $"0x{urr.CpSeid:x}", string.Join(' ', urr.UeAddresses), urr.UrrId, Both(urr.Reported), Both(urr.Seen),
            Signed(urr.Difference), urr.PastQuota, urr.Unreported, Verdict(urr),
        ]);
}
