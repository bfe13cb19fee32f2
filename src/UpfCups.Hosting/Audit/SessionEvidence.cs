using UpfCups.Hosting.Captures;
using UpfCups.Hosting.History;
using UpfCups.Hosting.Replay;
using UpfCups.UserPlane.Rules;

namespace UpfCups.Hosting.Audit;

/// <summary>What a capture shows of one session.</summary>
/// <param name="totals">Null if no engine has the session.</param>
internal sealed class SessionEvidence(string upFunction, TrafficLog traffic, SessionTotals? totals)
{
    private readonly HashSet<ulong> messages = [];

    public string UpFunction { get; } = upFunction;

    public TrafficLog Traffic { get; } = traffic;

    public SessionTotals? Totals { get; } = totals;

    public ulong CpSeid { get; set; }

    public List<SeenPacket> Packets { get; } = [];

    public SortedDictionary<uint, UrrEvidence> Urrs { get; } = [];

    /// <summary>When the recorded UP function confirmed its deletion.</summary>
    public long? Ended { get; private set; }

    /// <summary>The engine refused a request that the recorded UP function accepted, so their rules differ.</summary>
    public bool HasOtherRules { get; set; }

    /// <param name="answer">The reports in the request's recorded response, which is still to be heard.</param>
    public void Provision(RuleSet rules, PfcpExchange request, UsageReport[] answer)
    {
        foreach (UrrUpdate provision in UrrUpdate.Of(rules, request.Message, request.Time))
        {
            Urr rule = provision.Rule;
            bool isNamed = Array.Exists(rules.Pdrs, pdr => pdr.UrrIds.Contains(rule.Id) || pdr.PredefinedRules.Length > 0);
            Urr(rule.Id).Provision(provision, isNamed, answer.Where(report => report.UrrId == rule.Id));
        }

        foreach ((uint id, UrrEvidence urr) in Urrs)
            urr.IsRemoved = !Array.Exists(rules.Urrs, rule => rule.Id == id);
    }

    /// <summary>A retransmitted message counts once.</summary>
    public void Hear(PfcpMessage message, UsageReport[] reports, bool accepted, long now)
    {
        if (!messages.Add(Fingerprint.Of(message.Octets.Span, 0)))
            return;
        foreach (UsageReport report in reports.OrderBy(report => !report.UsageInformation.HasFlag(UsageInformation.Bef)))
            Urr(report.UrrId).Hear(report, now);
        if (message.Type == MessageType.SessionDeletionResponse && accepted)
            Ended = now;
    }

    private UrrEvidence Urr(uint id) => Urrs.TryGetValue(id, out UrrEvidence? urr) ? urr : Urrs[id] = new UrrEvidence();
}
