using UpfCups.UserPlane.Compiling;
using UpfCups.UserPlane.Rules;
using UpfCups.UserPlane.Usage;

namespace UpfCups.UserPlane.Sessions;

/// <summary>
/// The start and stop of applications on PDRs that name no UE (clause 5.4.11). Each UE's traffic starts and stops by itself, and
/// its reports name the UE.
/// </summary>
internal sealed class UnsolicitedReports(EngineOptions options)
{
    /// <summary>Past this many, the URR's traffic that has been silent longest counts as stopped.</summary>
    public const int Capacity = 1 << 18;

    private readonly Dictionary<Key, LinkedListNode<Traffic>> flowing = [];

    /// <summary>For each URR, in the order of the last packets, which is the order of the stops.</summary>
    private readonly Dictionary<uint, LinkedList<Traffic>> byUrr = [];
    private List<UsageReport>? due;
    private uint instances;

    public long Deadline
    {
        get
        {
            long deadline = Nanos.Never;
            foreach (LinkedList<Traffic> queue in byUrr.Values)
                deadline = Math.Min(deadline, queue.First?.Value.StopsAt ?? Nanos.Never);
            return deadline;
        }
    }

    /// <param name="network">The data network that the packet comes from or goes to.</param>
    public void Seen(UrrState urr, ActivePdr pdr, in Flow flow, byte network, long now)
    {
        Urr rule = urr.Rule;
        if (!urr.IsActive || !rule.Arms(ReportingTriggers.Start | ReportingTriggers.Stopt))
            return;
        if (!byUrr.TryGetValue(rule.Id, out LinkedList<Traffic>? queue))
            byUrr[rule.Id] = queue = [];
        NetAddress ue = flow.Ue.Address;
        var key = new Key(rule.Id, pdr.ApplicationId, network, ue.IsV4 ? ue : ue.Prefix(64));
        if (flowing.TryGetValue(key, out LinkedListNode<Traffic>? node))
        {
            queue.Remove(node);
        }
        else
        {
            if (flowing.Count >= Capacity && queue.Count > 0)
                StopFirst(queue, urr);
            string? name = (pdr.IsUplink ? pdr.Far?.NetworkInstance : null) ?? pdr.Rule.Pdi.NetworkInstance;
            flowing[key] = node = new(new Traffic(key, ue, options.Networks.Count > 1 ? name : null, ++instances));
            if (rule.Arms(ReportingTriggers.Start))
                Report(urr, UsageReportTrigger.Start, node.Value, flow.ToString());
        }

        node.ValueRef.StopsAt =
            now + (rule.InactivityDetectionTime != 0 ? rule.InactivityDetectionTime * Nanos.Second : options.StopOfTrafficTime);
        queue.AddLast(node);
    }

    /// <summary>The starts since the last call, and the stops that are due. Null if there is none.</summary>
    public List<UsageReport>? TakeDue(SessionUsage usage, long now)
    {
        foreach ((uint id, LinkedList<Traffic> queue) in byUrr)
        {
            while (queue.First?.Value.StopsAt <= now)
                StopFirst(queue, usage.Find(id));
            if (queue.Count == 0)
                byUrr.Remove(id);
        }

        (List<UsageReport>? taken, due) = (due, null);
        return taken;
    }

    /// <param name="urr">Null if it has been removed.</param>
    private void StopFirst(LinkedList<Traffic> queue, UrrState? urr)
    {
        Traffic traffic = queue.First!.Value;
        queue.RemoveFirst();
        flowing.Remove(traffic.Key);
        if (urr?.Rule.Arms(ReportingTriggers.Stopt) == true)
            Report(urr, UsageReportTrigger.Stopt, traffic, flow: null);
    }

    private void Report(UrrState urr, UsageReportTrigger trigger, in Traffic traffic, string? flow)
    {
        if (urr.Announce(trigger) is not { } report)
            return;
        (due ??= []).Add(report with
        {
            Application = ApplicationWatch.DetectionOf(urr.Rule, traffic.Key.Application, traffic.Instance, flow),
            UeAddress = traffic.Ue.ToIPAddress(),
            NetworkInstance = traffic.NetworkInstance,
        });
    }

    /// <param name="Ue">For an IPv6 UE, its /64 prefix.</param>
    private readonly record struct Key(uint UrrId, string? Application, byte Network, NetAddress Ue);

    private record struct Traffic(Key Key, NetAddress Ue, string? NetworkInstance, uint Instance)
    {
        public long StopsAt { get; set; }
    }
}
