using UpfCups.UserPlane.Rules;
using UpfCups.UserPlane.Tables;

namespace UpfCups.UserPlane.Compiling;

/// <summary>An End Marker that is to be sent: the tunnel that it ends, and the QoS flow if it ends only one.</summary>
internal readonly record struct EndMarker(Tunnel Tunnel, PduSessionContainer Container);

/// <summary>Works out where a session's End Markers go, and which QFI each bears (clauses 5.3.2 and 5.17.3).</summary>
internal sealed class EndMarkers(LocalAddresses local, bool strict)
{
    /// <summary>The PDRs of a tunnel that an End Marker ends. With a QFI, those that match that QoS flow.</summary>
    public ActivePdr[] Ended(ActivePdr[] pdrs, PduSessionContainer received)
    {
        if (!received.IsPresent)
            return pdrs;
        ActivePdr[] named = Array.FindAll(pdrs, pdr => pdr.Rule.Pdi.Qfis.Contains(received.Qfi));
        bool tellsFlowsApart = strict || Array.Exists(pdrs, pdr => !pdr.Rule.Pdi.Qfis.SequenceEqual(pdrs[0].Rule.Pdi.Qfis));
        return named.Length > 0 ? named : tellsFlowsApart ? Array.FindAll(pdrs, pdr => pdr.Rule.Pdi.Qfis.Length == 0) : pdrs;
    }

    /// <summary>An End Marker for each tunnel to which these PDRs forward, except uplink to the CP function.</summary>
    public List<EndMarker> Relayed(ActivePdr[] pdrs, RuleSet rules, PduSessionContainer received)
    {
        List<EndMarker> markers = [];
        foreach (IGrouping<OuterHeaderCreation?, ActivePdr> way in pdrs
            .Where(pdr => pdr.Far is { OuterHeader: not null } far && far.Action.HasFlag(ApplyAction.Forw)
                && !(pdr.IsUplink && far.Destination == PfcpInterface.CpFunction))
            .GroupBy(pdr => pdr.Far!.OuterHeader))
        {
            EndMarker[] each =
                [.. way.Select(pdr => MarkerOf(pdr.Rule, pdr.Far!, pdr.Qers, rules, received)).OfType<EndMarker>()];
            if (each is not [EndMarker first, ..])
                continue;

            // Where the PDRs give different QFIs, the marker keeps the QFI that it came with.
            bool agree = Array.TrueForAll(each, other => other.Container == first.Container);
            markers.Add(agree ? first : first with { Container = received.IsPresent ? FormOf(each, received.Qfi) : default });
        }

        return markers;
    }

    /// <summary>
    /// The End Markers for FARs that leave their tunnel with SNDEM: one for each old tunnel. If other QoS flows stay in that
    /// tunnel, as when one flow moves to a second base station, each leaving flow gets its own marker.
    /// </summary>
    public List<(Far Far, EndMarker Marker)> OnLeaving(List<Far> moved, RuleSet before, RuleSet after)
    {
        List<(Far, EndMarker)> markers = [];
        foreach (IGrouping<OuterHeaderCreation?, Far> leaving in moved.GroupBy(far => far.OuterHeader))
        {
            if (local.TunnelOf(leaving.First(), before) is not { } tunnel)
                continue;
            bool isStillUsed = Array.Exists(after.Pdrs, pdr => after.Far(pdr.FarId)?.OuterHeader == leaving.Key);
            IEnumerable<PduSessionContainer> flows = !isStillUsed ? [] : leaving.SelectMany(far => before.Pdrs
                .Where(pdr => pdr.FarId == far.Id)
                .Select(pdr =>
                    MarkerOf(pdr, far, [.. pdr.QerIds.Select(before.Qer).OfType<Qer>()], before, default)!.Value.Container));
            markers.AddRange(flows.Where(flow => flow.IsPresent).Distinct().DefaultIfEmpty()
                .Select(flow => (leaving.First(), new EndMarker(tunnel, flow))));
        }

        return markers;
    }

    private static PduSessionContainer FormOf(EndMarker[] markers, byte qfi) =>
        Array.Exists(markers, marker => marker.Container.IsUplink)
            ? PduSessionContainer.Uplink(qfi)
            : PduSessionContainer.Downlink(qfi);

    /// <summary>The marker has the QFI that the PDR's packets get, unless that is only implied, and no other marking.</summary>
    private EndMarker? MarkerOf(Pdr pdr, Far far, Qer[] qers, RuleSet rules, PduSessionContainer received)
    {
        if (local.TunnelOf(far, rules) is not { } tunnel)
            return null;
        var resolver = new TunnelResolver(rules, strict);
        (PduSessionContainer own, TunnelOptions options) = resolver.Resolve(pdr, far, qers);
        own = !own.IsPresent || resolver.QfiOf(qers) is not { } qfi ? default
            : own.IsUplink ? own
            : PduSessionContainer.Downlink(qfi);
        tunnel.Options = new TunnelOptions { Received = options.Received, RelaysHeaders = options.RelaysHeaders };
        return new EndMarker(tunnel, options.ContainerFor(own, received));
    }
}
