using UpfCups.Hosting.Audit;
using UpfCups.Hosting.Output;
using static UpfCups.Cli.Printing.Terminal;

namespace UpfCups.Cli.Printing;

internal static class AuditOutput
{
    private const int MostRows = 200;

    public static void PrintJson(AuditResult result) => Terminal.PrintJson(new
    {
        Result = Names.Of(result.Finding),
        result.Replay.PacketsRead,
        Urrs = result.Urrs.Select(urr => new
        {
            urr.UpFunction,
            urr.CpSeid,
            urr.UeAddresses,
            urr.UrrId,
            Result = Names.Of(urr.Finding),
            urr.Reported,
            urr.Seen,
            urr.Difference,
            UnreportedBytes = urr.Unreported,
            PastQuotaBytes = urr.PastQuota,
            urr.Explanation,
        }),
        Warnings = ReplayJson.Warnings(result.Replay),
        Fault = result.Replay.Fault?.Message,
    });

    public static void PrintSummary(AuditResult result)
    {
        int agreeing = result.Count(Finding.Agreement);
        int differing = result.Count(Finding.Difference);
        int untold = result.Count(Finding.CannotTell);
        Console.WriteLine(result.Finding switch
        {
            Finding.Difference =>
                $"Difference: the reports of {Count(differing, "URR")} of {result.Urrs.Count:N0} do not match the traffic.",
            Finding.Agreement => $"Agreement: the reports of {Count(agreeing, "URR")} match the traffic to the byte.",
            Finding.PartialAgreement =>
                $"The reports of {Count(agreeing, "URR")} match the traffic; the capture cannot tell for {untold:N0} more.",
            _ when untold == 0 => "The capture cannot tell: it holds no URR and no usage report.",
            _ => $"The capture cannot tell, for any of its {Count(untold, "URR")}.",
        });

        // Differences come first, so that a long table does not hide them.
        PrintTable("Bytes, as uplink / downlink",
            ["UP function", "CP SEID", "UE", "URR>", "Reported>", "Seen>", "Reported - seen>", "Past quota>", "Result"],
            result.Urrs.OrderByDescending(urr => urr.Finding).Take(MostRows).Select(urr => new object?[]
            {
                urr.UpFunction, $"0x{urr.CpSeid:x}", string.Join(' ', urr.UeAddresses), $"{urr.UrrId}",
                Pair(urr.Reported), Pair(urr.Seen), Pair(urr.Difference), urr.PastQuota,
                Names.Of(urr.Finding).Replace('_', ' ') + (urr.Explanation is null ? "" : $": {urr.Explanation}"),
            }));
        PrintNotes(Notes(result));
    }

    private static string Pair(Bytes? bytes) => bytes is { } known ? $"{known.Uplink:N0} / {known.Downlink:N0}" : "";

    private static IEnumerable<string> Notes(AuditResult result)
    {
        if (result.Urrs.Count > MostRows)
            yield return $"The first {MostRows} URRs are shown; --json gives all.";
        if (result.Urrs.Count(urr => urr.Unreported > 0) is > 0 and int open)
            yield return $"{Count(open, "URR")} had traffic after the last report in the capture. It is not compared.";
        foreach (string note in ReplaySummary.CaptureNotes(result.Replay))
            yield return note;
    }
}
