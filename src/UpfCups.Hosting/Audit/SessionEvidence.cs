using UpfCups.Hosting.Replay;
using UpfCups.UserPlane.Rules;

namespace UpfCups.Hosting.Audit;

/// <summary>What a capture shows of one URR. Places are counts of the session's packets so far.</summary>
internal sealed class UrrEvidence
{
    /// <summary>Null if the capture does not show it being created.</summary>
    public Urr? Rule { get; set; }

    public bool IsNamed { get; set; }

    public List<(UsageReport Report, long Time, int Place)> Reports { get; } = [];

    /// <summary>Each volume quota, or its removal, with the place of the last report before it.</summary>
    public List<(Volume? Quota, int Place, int From)> Grants { get; } = [];
}

/// <summary>What a capture shows of one session.</summary>
/// <param name="totals">Null if the session is older than the capture.</param>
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

    public void Provision(RuleSet rules)
    {
        foreach (Urr rule in rules.Urrs)
        {
            // Each Volume Quota IE is read into an object of its own, so the same value sent again shows as a new grant.
            UrrEvidence urr = Urr(rule.Id);
            if (!ReferenceEquals(urr.Rule?.Quota.Volume, rule.Quota.Volume))
            {
                urr.Grants.Add((rule.Quota.Volume, Packets.Count,
                    urr.Reports.FindLast(each => each.Report.Octets is not null).Place));
            }

            urr.Rule = rule;
            urr.IsNamed |= Array.Exists(rules.Pdrs, pdr => pdr.UrrIds.Contains(rule.Id) || pdr.PredefinedRules.Length > 0);
        }
    }

    /// <summary>A retransmitted message counts once.</summary>
    public void Hear(PfcpMessage message, UsageReport[] reports, bool accepted, long now)
    {
        if (!messages.Add(Fingerprint.Of(message.Octets.Span, 0)))
            return;
        foreach (UsageReport report in reports)
            Urr(report.UrrId).Reports.Add((report, now, Packets.Count));
        if (message.Type == MessageType.SessionDeletionResponse && accepted)
            Ended = now;
    }

    private UrrEvidence Urr(uint id) => Urrs.TryGetValue(id, out UrrEvidence? urr) ? urr : Urrs[id] = new UrrEvidence();
}
