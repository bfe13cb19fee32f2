using UpfCups.Ports.Linux;
using static UpfCups.Ports.Routing.Rule;

namespace UpfCups.Ports.Routing;

/// <summary>
/// Adds routing rules until the port closes. The kernel ties no rule to a process, so a killed process's rules stay, and the next
/// start takes them over.
/// </summary>
internal sealed class PolicyRules(Netlink netlink, SetupRestorer restorer, Resources resources)
{
    private const int NewRule = Rule.NewMessage, DeleteRule = Rule.DeleteMessage;
    private const RuleAction Lookup = RuleAction.Lookup, Blackhole = RuleAction.Blackhole;

    // After the local table and before the main one. The number tells an operator whose rules these are.
    public const int Priority = GtpuSockets.Port;
    private const int Gate = Priority + 1, Wall = Priority + 2, Behind = Priority + 3;

    // Outside the range of <see cref="IsOwn"/>, because the route mirror must see these rules.
    private const int WayBackPriority = Priority + 4;

    /// <summary>These priorities are kept for the ports, whose rules do not concern the packets that they send.</summary>
    public static bool IsOwn(Rule rule) => rule.Priority is >= Priority and <= Behind;

    /// <summary>
    /// The rules that lead a network's downlink to its table, from each interface by which that table leads out. Overlapping
    /// pools get none, as only the operator knows which network a packet is for.
    /// </summary>
    public static IEnumerable<Rule> WaysBack(KernelSnapshot kernel, PortOptions options, int network)
    {
        DataNetwork own = options.Networks[network];
        if (NetworkView.TableOf(own) is not { } table || (network == 0 && (options.PlainAccess || options.Link is not null)))
            return [];
        Prefix[] others = [.. options.Networks.Where((_, i) => i != network).SelectMany(PlainSide.PoolsOf)];
        return kernel.Routes.Where(route => route.Table == table && route.LeadsOut)
            .Select(route => (kernel.Links.GetValueOrDefault(route.Link)?.Name, route.Prefix.Address.IsV4)).Distinct()
            .Where(exit => exit.Name is not null && exit.Name != own.Device)
            .SelectMany(exit => PlainSide.PoolsOf(own).Where(pool => pool.Address.IsV4 == exit.IsV4 && !others.Any(pool.Overlaps))
                .Select(pool => new Rule(exit.IsV4, WayBackPriority, Lookup, table) { Input = exit.Name, To = pool }));
    }

    /// <param name="rule">One of <see cref="WaysBack"/>.</param>
    public void RouteBack(Rule rule) => Add(
        Body(rule.IsV4 ? Libc.AfInet : Libc.AfInet6, Lookup, destinationLength: rule.To!.Value.Length, priority: WayBackPriority)
            .With(DestinationAttribute, rule.To.Value.Address).With(InputAttribute, rule.Input!)
            .With(Route.TableAttribute, (int)rule.Table));

    /// <summary>The kernel silently drops what the port takes from the interface, but for its own addresses.</summary>
    public void Discard(string input, PlainSide side)
    {
        foreach (NetlinkBody rule in Matching(input, side, Blackhole))
            Add(rule);
    }

    /// <summary>The kernel routes what the port takes from the interface by a table that serves nothing else.</summary>
    public void Divert(string input, PlainSide side, RouteOrigin table)
    {
        // A killed process may have had other pools, or another kind of port.
        foreach (int family in (int[])[Libc.AfInet, Libc.AfInet6])
        {
            NetlinkBody leftover = Body(family, Lookup).With(Route.TableAttribute, (int)table);
            for (int error = 0; error == 0;)
                error = netlink.Change(DeleteRule, leftover);
        }

        foreach (NetlinkBody rule in Matching(input, side, Blackhole))
            netlink.Change(DeleteRule, rule);
        foreach (NetlinkBody rule in Matching(input, side, Lookup))
            Add(rule.With(Route.TableAttribute, (int)table));
    }

    /// <summary>
    /// The other charging point trusts what comes on the link, so the kernel may route there only what the host sends, and
    /// what the port writes to <paramref name="device"/>. Those jump over the fence, and meet the rules behind it as usual.
    /// </summary>
    public void Fence(PortOptions options, string? device = null)
    {
        foreach (Prefix to in PlainSide.BeyondLink(options))
        {
            Add(To(RuleAction.Nop, Behind));
            foreach (string input in device is null ? ["lo"] : (string[])["lo", device])
                Add(To(RuleAction.Goto, Gate).With(InputAttribute, input).With(TargetAttribute, Behind));
            Add(To(Blackhole, Wall));

            NetlinkBody To(RuleAction action, int priority) =>
                Body(SocketAddresses.Family(to.Address), action, destinationLength: to.Length, priority: priority)
                    .With(DestinationAttribute, to.Address);
        }
    }

    /// <summary>Removes what a killed process left for a device of this name, which may have had another table.</summary>
    public void Forget(string input)
    {
        foreach (int family in (int[])[Libc.AfInet, Libc.AfInet6])
            netlink.Change(DeleteRule, Body(family, Lookup).With(InputAttribute, input));
    }

    public void RouteArrivals(string input, int family, RouteOrigin table) =>
        Add(Body(family, Lookup).With(InputAttribute, input).With(Route.TableAttribute, (int)table));

    public void RouteFrom(Prefix source, RouteOrigin table) => Add(
        Body(SocketAddresses.Family(source.Address), Lookup, sourceLength: source.Length)
            .With(SourceAttribute, source.Address).With(Route.TableAttribute, (int)table));

    private static IEnumerable<NetlinkBody> Matching(string input, PlainSide side, RuleAction action) =>
        side.Destinations.Select(to => Body(SocketAddresses.Family(to.Address), action, destinationLength: to.Length)
                .With(DestinationAttribute, to.Address))
            .Concat(side.Sources.Select(from => Body(SocketAddresses.Family(from.Address), action, sourceLength: from.Length)
                .With(SourceAttribute, from.Address)))
            .Select(rule => rule.With(InputAttribute, input));

    /// <summary>struct fib_rule_hdr.</summary>
    private static NetlinkBody Body(
        int family, RuleAction action, int destinationLength = 0, int sourceLength = 0, int priority = Priority) =>
        new NetlinkBody((byte)family, (byte)destinationLength, (byte)sourceLength, 0, 0, 0, 0, (byte)action, 0, 0, 0, 0)
            .With(PriorityAttribute, priority);

    private void Add(NetlinkBody rule)
    {
        if (netlink.Change(NewRule, rule, Netlink.CreateFlags) is not (0 or Errno.Exists) and int error)
            throw Libc.Failure("add a routing rule", error);
        restorer.Keep(NewRule, rule, Netlink.CreateFlags, "add a routing rule");
        resources.OnRelease(() => netlink.Change(DeleteRule, rule));
    }
}
