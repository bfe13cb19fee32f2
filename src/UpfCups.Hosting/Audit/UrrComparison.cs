namespace UpfCups.Hosting.Audit;

/// <summary>
/// Sets the sum of one URR's reports beside the traffic up to the last of them. Sums make a packet at any earlier report's
/// boundary no difference; at the last one, every cut within a short window is tried.
/// </summary>
internal sealed class UrrComparison
{
    /// <summary>How far from a report's place in the capture its counting may have ended.</summary>
    private const long Lag = Nanos.Second;
    private const long FinalLag = 50 * Nanos.Millisecond;
    private const long Lead = 50 * Nanos.Millisecond;

    private readonly SessionEvidence session;
    private readonly uint id;
    private readonly UrrEvidence urr;
    private readonly UsageReport[] reports;
    private readonly SeenPacket[] packets;
    private readonly long? cut;
    private readonly long earliestCut;

    public UrrComparison(SessionEvidence session, uint id, UrrEvidence urr)
    {
        (this.session, this.id, this.urr) = (session, id, urr);
        var volumes = urr.Reports.FindAll(each => each.Report.Octets is not null
            && !each.Report.UsageInformation.HasFlag(UsageInformation.Ube));
        reports = [.. volumes.Select(each => each.Report)];
        packets = [.. session.Packets.Where(Meets)];
        cut = session.Ended ?? (volumes.Count > 0 ? volumes[^1].Time : null);
        earliestCut = (cut ?? 0) - (session.Ended is null ? Lag : FinalLag);
    }

    public UrrAudit Judge()
    {
        var reported = new Bytes(reports.Sum(report => Clamp(report.Octets!.Value.Uplink)),
            reports.Sum(report => Clamp(report.Octets!.Value.Downlink)));
        long total = reports.Sum(report => Clamp(report.Octets!.Value.Total));
        bool byDirection = reported.Total > 0 || total == 0;
        Side[] sides = byDirection ? [Compare(true, reported.Uplink), Compare(false, reported.Downlink)] : [Compare(null, total)];
        SeenPacket[] forwarded = [.. packets.Where(packet => sides[byDirection && !packet.IsUplink ? 1 : 0].Forwarded(packet))];

        var seen = byDirection ? new Bytes(sides[0].Seen, sides[1].Seen) : Split(forwarded, sides[0].Seen);
        reported = byDirection ? reported : new Bytes(Math.Min(total, seen.Uplink), total - Math.Min(total, seen.Uplink));
        var audit = new UrrAudit(session.UpFunction, session.CpSeid, session.Totals?.UeAddresses ?? [], id, Finding.Agreement,
            reported, seen,
            Unreported: forwarded.Sum(packet => (long)packet.Length) - seen.Total, PastQuota: PastQuota([.. forwarded]));

        if (audit.PastQuota == 0 && WhyNoComparison(audit, sides) is { } reason)
            return audit with { Finding = Finding.CannotTell, Explanation = reason };
        string[] explanations =
        [
            .. sides.Select(side => side.Explanation).OfType<string>().Distinct(),
            .. audit.PastQuota > 0 ? ["it forwarded traffic past a volume quota"] : (string[])[],
            .. byDirection ? (string[])[] : ["it reports only totals, so their split here is that of the traffic"],
        ];
        return audit with
        {
            Finding = audit.PastQuota > 0 || sides.Any(side => side.Finding == Finding.Difference)
                ? Finding.Difference
                : Finding.Agreement,
            Explanation = explanations.Length > 0 ? string.Join("; ", explanations) : null,
        };
    }

    /// <summary>So that a nonsensical counter shows as a difference, and overflows no sum.</summary>
    private static long Clamp(ulong octets) => (long)Math.Min(octets, 1UL << 44);

    private static Bytes Split(SeenPacket[] forwarded, long total)
    {
        long sum = 0;
        long uplink = forwarded.TakeWhile(packet => (sum += packet.Length) <= total)
            .Sum(packet => packet.IsUplink ? (long)packet.Length : 0);
        return new Bytes(uplink, total - uplink);
    }

    private bool Meets(SeenPacket packet) => packet.UrrIds.Contains(id);

    private string? WhyNoComparison(UrrAudit audit, Side[] sides)
    {
        bool differs = sides.Any(side => side.Finding == Finding.Difference);
        uint[] numbers = [.. urr.Reports.Select(each => each.Report.UrSeqn).Distinct()];
        return session.Totals is null ? "the session is older than the capture"
            : urr.Rule is null ? "the capture does not show this URR being created"
            : urr.Rule.IsCreditPool ? "it is a credit pool, whose usage is weighted"
            : reports.Length == 0 && !urr.Rule.Method.HasFlag(MeasurementMethod.Volum) ? "it measures no volume"
            : session.Packets.Count == 0 && !differs ? "the capture holds no user traffic of this session"
            : !urr.IsNamed && !differs ? "no PDR names it, so no traffic is counted for it"
            : cut is null ? "the capture ends before its first report"
            : differs && audit.Reported.Total < audit.Seen.Total && numbers.Length > 0 && numbers.Max() > numbers.Length
                ? "gaps in UR-SEQN show that reports are missing from the capture"
            : differs ? null
            : audit.Seen.Total == 0 && audit.Unreported > 0 ? "all its traffic came after its last report"
            : Array.Find(sides, side => side.Finding == Finding.CannotTell)?.Explanation;
    }

    /// <param name="uplink">Null for both directions together.</param>
    private Side Compare(bool? uplink, long reported)
    {
        SeenPacket[] own = [.. packets.Where(packet => uplink is null || packet.IsUplink == uplink)];
        TrafficLog traffic = session.Traffic;
        Func<SeenPacket, bool> least = packet => traffic.ShowsExitOf(packet) ? packet.HasLeft : packet.WouldPass;
        Func<SeenPacket, bool> most = packet => traffic.ShowsExitOf(packet) ? packet.HasLeft : packet.MayPass;
        foreach (Func<SeenPacket, bool> forwarded in new[] { least, most })
        {
            if (Fit(own, forwarded, Convention.Exact, reported) is not null)
                return new Side(Finding.Agreement, reported, forwarded);
        }

        long seen = UpToCut(own, least);
        if (uplink is { } direction ? !traffic.ShowsInput(direction) : !traffic.ShowsInput(true) && !traffic.ShowsInput(false))
        {
            return new Side(Finding.CannotTell, seen, least,
                $"the capture holds no {uplink switch { true => "uplink", false => "downlink", _ => "user" }} traffic");
        }

        foreach (Convention convention in Convention.Others)
        {
            if (Fit(own, least, convention, reported) is > 0 and long exact)
                return new Side(Finding.Difference, exact, least, convention.Name);
        }

        if (reported > seen && reported < UpToCut(own, most))
        {
            return new Side(Finding.CannotTell, seen, least,
                "a quota or bit rate applied, and the capture does not show which packets left");
        }

        return new Side(Finding.Difference, seen, least,
            Fit(own, _ => true, Convention.Exact, reported) is > 0 ? "packets that it did not forward are included" : null);
    }

    private long UpToCut(SeenPacket[] own, Func<SeenPacket, bool> forwarded) =>
        own.Where(packet => packet.Time <= cut && forwarded(packet)).Sum(packet => (long)packet.Length);

    /// <summary>
    /// The true size of the traffic up to a cut at which a convention gives the reported sum, or null if it does at none.
    /// </summary>
    private long? Fit(SeenPacket[] own, Func<SeenPacket, bool> forwarded, Convention convention, long reported)
    {
        (long counted, long exact) = (0, 0);
        foreach (SeenPacket packet in own.Where(packet => packet.Time <= cut + Lead && forwarded(packet)))
        {
            if (counted == reported && packet.Time >= earliestCut)
                break;
            counted += convention.Size(packet);
            exact += packet.Length;
        }

        return counted == reported ? exact : null;
    }

    /// <summary>Each grant is measured from the recorded UP function's last report before it (clause 5.2.2.3.1).</summary>
    private long PastQuota(HashSet<SeenPacket> forwarded)
    {
        long past = 0;
        for (int i = 0; i < urr.Grants.Count; i++)
        {
            (Volume? quota, int granted, int from) = urr.Grants[i];
            int until = i + 1 < urr.Grants.Count ? urr.Grants[i + 1].Place : session.Packets.Count;
            (long uplink, long downlink, bool spent) = (0, 0, false);
            for (int place = from; quota is not null && place < until; place++)
            {
                SeenPacket packet = session.Packets[place];
                if (!forwarded.Contains(packet))
                    continue;
                (packet.IsUplink ? ref uplink : ref downlink) += packet.Length;
                long over = Math.Max(Over(uplink + downlink, quota.Total),
                    Math.Max(Over(uplink, quota.Uplink), Over(downlink, quota.Downlink)));
                past += place < granted ? 0 : spent ? packet.Length : Math.Clamp(over, 0, packet.Length);
                spent = over >= 0;
            }
        }

        return past;

        static long Over(long used, ulong? limit) => limit is { } most ? used - (long)Math.Min(most, long.MaxValue) : -1;
    }

    /// <param name="Forwarded">Which packets it is taken to have forwarded.</param>
    private sealed record Side(Finding Finding, long Seen, Func<SeenPacket, bool> Forwarded, string? Explanation = null);
}
