using UpfCups.Charging.Policy;
using UpfCups.Charging.Records;
using UpfCups.Charging.Sessions;
using UpfCups.Hosting.Charging;
using UpfCups.Hosting.History;
using UpfCups.Hosting.Replay;

namespace UpfCups.Hosting.Pages;

/// <summary>The page of <c>replay --html</c>.</summary>
public static class ReplayPage
{
    private const string Plots = "Usage over time", Dropped = "Dropped", Charged = "Charges and refunds";
    private const string Subscribers = "Subscribers", Sums = "Usage by URR";

    /// <param name="result">Of a replay with <see cref="ReplayOptions.KeepsHistory"/>.</param>
    public static void Write(Stream output, string capture, ReplayResult result, IEnumerable<string> notes)
    {
        using var page = new Page(output, $"Replay of {capture}", result);
        Totals? bill = result.Charging is { HasPolicy: true } charging ? charging.Totals : null;
        (string, object)[] money = bill is null ? [] :
        [
            ("Bytes charged, net", bill.ByChargingKey.Values.Sum(key => key.Octets)),
            ("Bytes refunded", bill.Refunded.Values.Sum()),
        ];
        page.Summary(
        [
            ("Packets read", result.PacketsRead), ("Packets forwarded", result.Forwarded),
            ("Packets dropped", result.Dropped.Values.Sum()), ("Sessions", result.Sessions.Count),
            ("Reports", result.ReportCount), .. money,
        ], [Plots, Dropped, .. bill is null ? [] : (string[])[Charged, Subscribers], Sums]);

        Row[] largest = [.. result.Sessions
            .SelectMany(session => session.Urrs.Select(urr => new Row(session, urr.Key, urr.Value)))
            .OrderByDescending(row => row.Bytes)];
        WritePlots(page, largest, result);
        page.Counts(Dropped, "Reason", result.Dropped);
        if (bill is not null)
            WriteCharges(page, result.Charging!);
        page.Table(Sums,
            [
                "Session>", "UP function", "CP SEID", "UE", "URR>", "Uplink bytes>", "Downlink bytes>", "Seconds>", "Events>",
                "Reports>",
            ], largest, row =>
            [
                row.Session.Number, row.Session.UpFunction, $"0x{row.Session.CpSeid:x}", row.Ue, row.Id,
                row.Sum.UplinkBytes, row.Sum.DownlinkBytes, row.Sum.Seconds, row.Sum.Events, row.Sum.Reports,
            ]);
        page.Counts("Not replayed", "Kind", result.Skipped);
        page.End([.. notes]);
    }

    private static void WritePlots(Page page, Row[] largest, ReplayResult result)
    {
        page.Heading(Plots);
        IEnumerable<Row> plotted = largest.Take(Page.MostPlots);
        if (largest.Length > Page.MostPlots)
        {
            page.Say($"The {Page.MostPlots} largest of {largest.Length:N0} URRs are plotted. Left out: "
                + $"{largest.Length - Page.MostPlots:N0}, with {largest.Skip(Page.MostPlots).Sum(row => row.Bytes):N0} bytes "
                + $"in all and at most {largest[Page.MostPlots].Bytes:N0} each.");
        }
        else
        {
            plotted = plotted.OrderBy(row => (row.Session.Number, row.Id));
        }

        page.Plots([.. plotted.Where(row => row.History is not null).Select(row => FigureOf(row, result))], isAudit: false);
    }

    private static Figure FigureOf(Row row, ReplayResult result)
    {
        UrrHistory history = row.History!;
        long dropped = history.Drops.Points.Sum(point => point.Value);
        string sums = $"Uplink {row.Sum.UplinkBytes:N0} bytes · Downlink {row.Sum.DownlinkBytes:N0} bytes"
            + Optional("Seconds", row.Sum.Seconds) + Optional("Events", row.Sum.Events) + Optional("Reports", row.Sum.Reports)
            + Optional("Dropped on arrival", dropped);
        string? remark = !history.HasMeasuredVolume
            ? "It measures no volume. The curve is the traffic that met it."
            : history.WasCorrected ? "The curve is exact at its reports, and approximate between them." : null;
        return new Figure(history, NameOf(row, result), sums, remark);

        static string Optional(string name, long count) => count > 0 ? $" · {name} {count:N0}" : "";
    }

    private static string NameOf(Row row, ReplayResult result)
    {
        (string owner, string? purpose) = ($"Session {row.Session.Number}", row.History!.Rule switch
        {
            { IsRefund: true, Marked: { } refund } => $"refunds to key {refund.ChargingKey}",
            { IsCreditPool: true } => "credit pool, weighted",
            _ => null,
        });
        if (result.Charging is { HasPolicy: true } charging)
        {
            ChargingSession session = charging.Subscribers[(int)row.Session.CpSeid - 1];
            bool isTdf = result.UpFunctions.IndexOf(row.Session.UpFunction) == (int)ChargingPoint.Tdf;
            owner = session.Other is null ? session.Name : $"{session.Name} at the {(isTdf ? "TDF" : "PCEF")}";
            purpose ??= (isTdf ? session.Other! : session).ChargingKeyOf(row.Id) is { } key ? $"key {key}" : null;
        }

        return string.Join(" · ", new[] { owner, $"URR {row.Id}", purpose, row.Ue }.Where(part => part?.Length > 0).Distinct());
    }

    private static void WriteCharges(Page page, ChargingResult charging)
    {
        Totals totals = charging.Totals;
        page.Table(Charged,
            ["Key>", "Counted bytes>", "Refunded bytes>", "Net bytes>", "Net uplink>", "Net downlink>", "Seconds>", "Events>"],
            totals.ByChargingKey, key =>
            [
                key.Key, key.Value.Octets + totals.Refunded.GetValueOrDefault(key.Key),
                totals.Refunded.GetValueOrDefault(key.Key), key.Value.Octets, key.Value.UplinkOctets, key.Value.DownlinkOctets,
                key.Value.Seconds, key.Value.Events,
            ]);
        if (totals.BySponsor.Count > 0)
            page.Table("Sponsored", ["Sponsor", "Bytes>"], totals.BySponsor, sponsor => [sponsor.Key, sponsor.Value.Octets]);
        page.Table(Subscribers, ["Subscriber", "Uplink bytes>", "Downlink bytes>", "Opening balance>", "Closing balance>"],
            charging.Subscribers.OrderByDescending(each => TotalOf(each).Octets), each =>
                [each.Name, TotalOf(each).UplinkOctets, TotalOf(each).DownlinkOctets, each.Subscriber.Balance, each.Balance]);
        if (totals.Notices.Count > 0)
        {
            page.Table("Notices", ["At (s)>", "Subscriber", "Notice"], totals.Notices,
                notice => [(decimal)(notice.Time - charging.Start) / Nanos.Second, notice.Subscriber, notice.Text]);
        }

        Total TotalOf(ChargingSession session) => totals.BySubscriber.GetValueOrDefault(session.Name);
    }

    private sealed record Row(SessionTotals Session, uint Id, UrrTotals Sum)
    {
        public decimal Bytes => (decimal)Sum.UplinkBytes + Sum.DownlinkBytes;

        public string Ue => string.Join(' ', Session.UeAddresses);

        public UrrHistory? History => Session.Histories?.GetValueOrDefault(Id);
    }
}
