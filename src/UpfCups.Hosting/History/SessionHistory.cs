using UpfCups.Hosting.Audit;
using UpfCups.UserPlane.Rules;
using UpfCups.UserPlane.Sessions;

namespace UpfCups.Hosting.History;

/// <summary>Counts the packets of one session in its URRs' histories, by the same rules as its engine.</summary>
internal sealed class SessionHistory(Session session)
{
    private (UrrHistory Pool, uint Member, double Weight)[] shares = [];
    private uint? lastRequest;

    public Session Session { get; } = session;

    public Dictionary<uint, UrrHistory> Urrs { get; } = [];

    /// <summary>Its own map of marks, if it has one.</summary>
    public MarkMapping[] Marks { get; private set; } = [];

    public UrrHistory Urr(uint id, long now) => Urrs.TryGetValue(id, out UrrHistory? urr) ? urr : Urrs[id] = new UrrHistory(now);

    public void Take(PfcpMessage request, long now)
    {
        // A retransmission grants nothing.
        if (lastRequest == request.SequenceNumber)
            return;
        RuleSet rules = Session.Rules;
        (lastRequest, Marks) = (request.SequenceNumber, rules.Marks);
        foreach (UrrUpdate provision in UrrUpdate.Of(rules, request, now))
        {
            // Traffic from before it measured volume is no usage.
            UrrHistory urr = Urr(provision.Rule.Id, now);
            if (urr is { HasMeasuredVolume: false, Used.Total: > 0 } && provision.Rule.Method.HasFlag(MeasurementMethod.Volum))
                urr.KeepToReports(now);
            urr.Take(provision);
        }

        foreach (uint removed in Urrs.Keys.Except(rules.Urrs.Select(rule => rule.Id)))
            Urrs[removed].Remove(now);
        shares = [.. rules.Urrs.SelectMany(pool => pool.AggregatedUrrs.Select(member =>
            (Urrs[pool.Id], member.UrrId, member.Digits * Math.Pow(10, member.Exponent))))];
    }

    /// <param name="key">To which the other charging point has charged it, if to any.</param>
    public void Forwarded(uint[] urrIds, Bytes packet, uint? key, long now)
    {
        foreach (uint id in urrIds)
        {
            UrrHistory urr = Urr(id, now);
            bool skips = key is not null && urr.Rule?.Marked?.Packets == MarkedPackets.Skip;
            if (skips || urr is { HasMeasuredVolume: true, MeasuresVolume: false })
                continue;
            urr.Count(now, packet);
            foreach ((UrrHistory pool, uint member, double weight) in shares)
            {
                if (member == id && urr.MeasuresVolume)
                    pool.Count(now, packet, weight);
            }
        }
    }

    public void Dropped(uint[] urrIds, Bytes packet, uint? key, long now)
    {
        foreach (uint id in urrIds)
            Urr(id, now).Drop(now);
        if (key is null)
            return;
        var refunds = new MarkedUsage(MarkedPackets.Refund, key.Value);
        foreach (UrrHistory refund in Urrs.Values.Where(urr => urr.Rule?.Marked == refunds))
            refund.Count(now, packet);
    }
}
