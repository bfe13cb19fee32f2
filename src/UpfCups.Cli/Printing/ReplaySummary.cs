using UpfCups.Hosting.Output;
using UpfCups.Hosting.Replay;
using UpfCups.Pfcp.Elements;
using static UpfCups.Cli.Printing.Terminal;

namespace UpfCups.Cli.Printing;

internal static class ReplaySummary
{
    private const int MostSessions = 100;

    public static void Print(ReplayResult result)
    {
        Console.WriteLine($"Read {Count(result.PacketsRead, "packet")} over {Seconds(result.EndTime - result.StartTime)} s: "
            + $"{Count(result.PfcpRequests, "PFCP request")} ({result.PfcpRefused:N0} refused), "
            + $"{Count(result.Sessions.Count, "session")}.");
        Console.WriteLine($"User packets: {result.Forwarded:N0} forwarded, {result.Dropped.Values.Sum():N0} dropped.");

        if (result.Charging is { } charging)
            ChargingOutput.PrintTables(charging);
        else
            PrintUsage(result);
        PrintTable("Dropped", ["Reason", "Packets>"], result.Dropped.Select(drop => new object[] { drop.Key, drop.Value }));
        PrintTable("Not replayed", ["Kind", "Packets>"], result.Skipped.Select(skip => new object[] { skip.Key, skip.Value }));
        IEnumerable<string> notes = result.Charging is null ? Notes(result) : ChargingOutput.Notes(result.Charging);
        PrintNotes(notes.Concat(CaptureNotes(result)));
    }

    /// <summary>What a reader must know of how the capture was read.</summary>
    public static IEnumerable<string> CaptureNotes(ReplayResult result)
    {
        if (result.RebuiltDownlink > 0)
        {
            yield return $"{Count(result.RebuiltDownlink, "downlink packet")} rebuilt from the G-PDUs that the recorded UP "
                + "function sent: its core side was not captured, or comes later in the file.";
        }

        if (result.Dropped.TryGetValue(ReplayResult.SessionBeforeCapture, out long early))
        {
            yield return $"Traffic of sessions that began before the capture: {Count(early, "packet")}, "
                + $"{Count(result.OctetsBeforeCapture, "byte")}.";
        }

        foreach ((string warning, long times) in result.Warnings)
            yield return times == 1 ? warning : $"{warning} ({times:N0} times)";
    }

    private static void PrintUsage(ReplayResult result)
    {
        PrintTable("Usage",
            ["Session>", "UP function", "CP SEID", "UE", "URR>", "Uplink bytes>", "Downlink bytes>", "Seconds>", "Reports>"],
            result.Sessions.Take(MostSessions).SelectMany(UsageRows));
        PrintTable("Reports",
            ["At (s)>", "Session>", "URR>", "UR-SEQN>", "Triggers", "Uplink bytes>", "Downlink bytes>", "Seconds>"],
            result.FirstReports.Select(each => ReportRow(each.Session, each.Record.Report, each.Record.Time - result.StartTime)));
    }

    private static IEnumerable<object?[]> UsageRows(SessionTotals session)
    {
        object[] name = [session.Number, session.UpFunction, $"0x{session.CpSeid:x}", string.Join(' ', session.UeAddresses)];
        return session.Urrs.Select(object?[] (urr) =>
                [.. name, $"{urr.Key}", urr.Value.UplinkBytes, urr.Value.DownlinkBytes, urr.Value.Seconds, urr.Value.Reports])
            .DefaultIfEmpty([.. name, "none"]);
    }

    private static object?[] ReportRow(SessionTotals session, UsageReport report, long at)
    {
        IEnumerable<string> parts = Names.OfFlags(report.UsageInformation).Select(part => $"({part})");
        string triggers = string.Join(' ', Names.OfFlags(report.Trigger).Concat(parts));
        return
        [
            Seconds(at), session.Number, $"{report.UrrId}", report.UrSeqn, triggers,
            report.Octets?.Uplink, report.Octets?.Downlink, report.Duration,
        ];
    }

    private static IEnumerable<string> Notes(ReplayResult result)
    {
        if (result.UpFunctions.Count == 0)
            yield return "The capture holds no PFCP request to a UP function, so there are no rules to apply.";
        if (result.Sessions.Count > MostSessions)
            yield return $"The first {MostSessions} sessions are shown; --json gives all.";
        if (result.ReportCount > result.FirstReports.Count)
        {
            string byTrigger = string.Join(", ", result.ReportsByTrigger.Select(trigger => $"{trigger.Key} {trigger.Value:N0}"));
            yield return $"The first {result.FirstReports.Count} of {result.ReportCount:N0} reports are shown; "
                + $"--reports writes all. By trigger: {byTrigger}.";
        }

        if (result.Sessions.Count(session => session.OpenAtEnd) is > 0 and int open)
            yield return $"{Count(open, "session")} still open at the end of the capture, and closed there with TERMR.";
    }
}
