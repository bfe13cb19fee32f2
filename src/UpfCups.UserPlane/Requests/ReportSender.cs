using UpfCups.UserPlane.Sessions;

namespace UpfCups.UserPlane.Requests;

/// <summary>Records each usage report once, and packs reports into responses and Session Report Requests.</summary>
internal sealed class ReportSender(EngineOptions options, IEngineOutput output, RequestSender requests, BulkJobs jobs)
{
    /// <summary>Room for the header and the other IEs of a message.</summary>
    private const int MessageOverhead = 64;

    private static readonly Ie UsageReportType = Ie.Flags(IeType.ReportType, (long)ReportType.Usar);

    private readonly bool addsEmptyVolume = options.Workarounds.HasFlag(Workarounds.EmptyVolumeMeasurement);

    /// <summary>Queues reports for the next <see cref="Flush"/>, so that they follow the packet that caused them.</summary>
    /// <param name="deleted">Sets PSDBU in the last message.</param>
    public void Queue(Session session, List<UsageReport> reports, long now, bool deleted = false)
    {
        if (jobs.IsLost(session))
            Abandon(session, reports, now);
        else
            Queue(session, Record(session, reports, now), now, deleted);
    }

    public void Queue(Session session, ReportType type, Ie report, long now, bool deleted = false)
    {
        if (!jobs.IsLost(session))
            requests.Report(session, [Ie.Flags(IeType.ReportType, (long)type), report, DeletedFlag(deleted)], [], now);
    }

    /// <summary>The reports that fit a response. The rest are queued, and announced (clause 5.2.2.3.1).</summary>
    public List<Ie> ForResponse(Session session, List<UsageReport> reports, IeType type, int room, long now, out bool more)
    {
        ArraySegment<UsageRecord> records = Record(session, reports, now);
        List<Ie> ies = Fit(session, records, type, room - MessageOverhead, atLeastOne: false);
        ArraySegment<UsageRecord> rest = records[ies.Count..];
        more = rest.Count > 0;
        if (more)
        {
            // The top bit is AURI: more follow, and their number does not fit.
            ies.Add(Ie.Number(IeType.AdditionalUsageReportsInformation, (ulong)Math.Min(rest.Count, 0x8000), 2));
            Queue(session, rest, now, deleted: type == IeType.UsageReportInDeletionResponse);
        }

        return ies;
    }

    /// <summary>Hands out a session's last reports as undeliverable, when its CP function is gone.</summary>
    public void Abandon(Session session, List<UsageReport> reports, long now) =>
        Array.ForEach(Record(session, reports, now), output.Undeliverable);

    public void Flush(long now) => requests.Flush(now);

    private static Ie DeletedFlag(bool deleted) => deleted ? Ie.Flags(IeType.PfcpSrReqFlags, 1) : default;

    /// <summary>The leading reports that fit. The parts of one URR's report stay in one message.</summary>
    private List<Ie> Fit(Session session, ArraySegment<UsageRecord> records, IeType type, int room, bool atLeastOne)
    {
        List<Ie> ies = new(Math.Min(records.Count, 16));
        int whole = 0;
        for (int i = 0; i < records.Count; i++)
        {
            ies.Add(records[i].Report.ToIe(type, addsEmptyVolume, session.Association.Vendor));
            room -= ies[i].Size;
            if (room < 0 && (whole > 0 || !atLeastOne))
                break;
            if (i + 1 == records.Count || records[i + 1].Report.UrrId != records[i].Report.UrrId)
                whole = i + 1;
        }

        ies.RemoveRange(whole, ies.Count - whole);
        return ies;
    }

    private UsageRecord[] Record(Session session, List<UsageReport> reports, long now)
    {
        var records = new UsageRecord[reports.Count];
        for (int i = 0; i < records.Length; i++)
            output.Reported(records[i] = new UsageRecord(now, session.CpNode, session.CpSeid, session.Seid, reports[i]));
        return records;
    }

    private void Queue(Session session, ArraySegment<UsageRecord> records, long now, bool deleted)
    {
        while (records.Count > 0)
        {
            List<Ie> ies = Fit(session, records, IeType.UsageReportInReportRequest, options.MaxMessageSize - MessageOverhead,
                atLeastOne: true);
            requests.Report(session,
                [UsageReportType, .. ies, DeletedFlag(deleted && ies.Count == records.Count)],
                records[..ies.Count], now);
            records = records[ies.Count..];
        }
    }
}
