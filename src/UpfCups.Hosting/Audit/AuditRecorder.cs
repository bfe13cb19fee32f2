using UpfCups.Hosting.Captures;
using UpfCups.Hosting.History;
using UpfCups.UserPlane.Rules;

namespace UpfCups.Hosting.Audit;

/// <summary>
/// Makes the histories of an audit. Which packets were forwarded is known only at the end, so the grants are kept until then.
/// </summary>
internal sealed class AuditRecorder
{
    /// <summary>The updates of each URR, each with the number of volume reports that came before it.</summary>
    private readonly Dictionary<UrrEvidence, List<(UrrUpdate Provision, int AfterReports)>> provisions = [];

    /// <param name="answer">The reports in the request's response, which is still to be heard.</param>
    public void Provisioned(SessionEvidence session, RuleSet rules, PfcpExchange request, UsageReport[] answer)
    {
        if (request.Original is not null)
            return;
        foreach (UrrUpdate provision in UrrUpdate.Of(rules, request.Message, request.Time))
        {
            UrrEvidence urr = session.Urrs[provision.Rule.Id];
            provisions.TryAdd(urr, []);
            provisions[urr].Add((provision,
                urr.Volumes.Count + answer.Count(report => report.UrrId == provision.Rule.Id && Bytes.IsBilled(report))));
        }
    }

    /// <param name="end">Of the session, or else of the capture.</param>
    public UrrHistory HistoryOf(UrrEvidence urr, ForwardedTraffic traffic, long end)
    {
        List<(UrrUpdate Provision, int AfterReports)> given = provisions.GetValueOrDefault(urr) ?? [];
        var history =
            new UrrHistory(given.Count > 0 ? given[0].Provision.Time : urr.Volumes is [var first, ..] ? first.Time : end);
        (long counted, int heard) = (long.MinValue, 0);
        foreach ((UrrUpdate provision, int afterReports) in given)
        {
            HearUpTo(afterReports);
            CountUpTo(provision.Time);
            history.Take(provision);
        }

        HearUpTo(urr.Volumes.Count);
        CountUpTo(long.MaxValue);
        if (!urr.IsRemoved)
            history.Reach(end);
        return history;

        void HearUpTo(int count)
        {
            for (; heard < Math.Min(count, urr.Volumes.Count); heard++)
            {
                CountUpTo(urr.Volumes[heard].Time);
                history.Hear(urr.Volumes[heard].Report, urr.Volumes[heard].Time);
            }
        }

        void CountUpTo(long time)
        {
            foreach (SeenPacket packet in traffic.Between(counted, time))
                history.Count(packet.Time, packet.Bytes);
            counted = Math.Max(counted, time);
        }
    }
}
