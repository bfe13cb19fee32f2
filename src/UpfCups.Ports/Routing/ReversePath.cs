namespace UpfCups.Ports.Routing;

/// <summary>Whether the kernel routes a network's UE addresses to its TUN device. Downlink and rp_filter depend on it.</summary>
internal sealed class ReversePath(KernelSnapshot kernel, NetworkView view)
{
    // Downlink may come on any interface. Only interfaces that a rule tells apart need their own lookup.
    private readonly Link?[] inputs =
    [
        new Link(0, "", 0, null, true, true), null,
        .. kernel.Links.Values.Where(link => link.Vrf is not null || kernel.Rules.Any(rule => rule.Input == link.Name)),
    ];

    public bool Applies => view is { Tun: not 0, IsDiverted: false };

    /// <summary>The device has a reverse-path filter.</summary>
    public bool CanFilter => Applies && kernel.Links.GetValueOrDefault(view.Tun) is { ReversePathFilter: > 0 };

    public static string ForwardingOff(Link core) =>
        $"IPv4 forwarding is off on {core.Name}, so UEs receive nothing from there: set net.ipv4.conf.{core.Name}.forwarding=1.";

    /// <summary>No part of the pool is routed to the device.</summary>
    public bool IsCut(Prefix pool) => Applies && !PartsOf(pool).Any(LeadsToDevice);

    /// <summary>What is wrong with the routes to a pool, and the remedy. Null if nothing is.</summary>
    public string? Complaint(Prefix pool)
    {
        if (IsCut(pool))
        {
            return $"No route leads {pool} to {view.Name}, so its UEs receive nothing" +
                (IsFiltered(pool) ? ", and rp_filter drops what they send" : "") + ": " + (view.Table is { } table
                    ? $"add 'ip rule add iif CORE to {pool} lookup {(uint)table}'."
                    : $"add 'ip route add {pool} dev {view.Name}', or remove the rule that hides it.");
        }

        // The host's own addresses in a pool are no UE's.
        return CanFilter && PartsOf(pool).Where(part => IsFiltered(part) && RoutesTo(part).Any(route => route.LeadsOut))
            .ToArray() is [Prefix part, ..]
            ? $"The route to {part} does not lead to {view.Name}, so rp_filter drops what UEs send from there: remove that route."
            : null;
    }

    /// <summary>The pool, and the prefixes in it that may be routed otherwise.</summary>
    public IEnumerable<Prefix> PartsOf(Prefix pool) => kernel.Boundaries.Where(pool.Contains).Prepend(pool).Distinct();

    private bool LeadsToDevice(Prefix part) => RoutesTo(part).Any(route => route.LeadsOut && route.Link == view.Tun);

    /// <summary>The reverse-path filter drops what UEs with these addresses send.</summary>
    public bool IsFiltered(Prefix part)
    {
        if (!CanFilter || !part.Address.IsV4)
            return false;

        // On a device without an IPv4 address, the loose filter acts like the strict one.
        bool isLoose = kernel.Links[view.Tun].ReversePathFilter == 2
            && kernel.OwnRoutes.Any(route => route.Link == view.Tun && route.Prefix.Address.IsV4);
        return isLoose ? !RoutesTo(part).Any(route => route.LeadsOut) : !LeadsToDevice(part);
    }

    private IEnumerable<Route> RoutesTo(Prefix part)
    {
        Rule[] policy = kernel.RulesOf(part.Address.IsV4);
        IEnumerable<Prefix> sources = policy.Select(rule => rule.From).OfType<Prefix>().Prepend(Prefix.All(part.Address.IsV4));
        return sources.SelectMany(source =>
            inputs.SelectMany(input => kernel.Find(policy, new Flow(source, input, input?.Vrf), part)));
    }
}
