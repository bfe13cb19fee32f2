using UpfCups.Ports.Linux;

namespace UpfCups.Ports.Routing;

/// <summary>
/// Adds routing rules until the port closes. The kernel ties no rule to a process, so those of one that was killed stay,
/// and the next start takes them over.
/// </summary>
internal sealed class PolicyRules(Netlink netlink, Resources resources)
{
    private const int NewRule = 32, DeleteRule = 33;
    private const int DestinationAttribute = 1, SourceAttribute = 2, InputAttribute = 3, PriorityAttribute = 6;
    private const byte Lookup = 1, Blackhole = 6;

    // After the local table and before the main one. The number tells an operator whose rules these are.
    private const int Priority = GtpuSockets.Port;

    /// <summary>The kernel silently drops what arrives on the interface for the pool, but for its own addresses.</summary>
    public void Discard(string input, Prefix pool) => Add(
        Rule(SocketAddresses.Family(pool.Address), Blackhole, destinationLength: pool.Length)
            .With(InputAttribute, input).With(DestinationAttribute, pool.Address));

    /// <summary>Removes what a killed process left for a device of this name, which may have had another table.</summary>
    public void Forget(string input)
    {
        foreach (int family in (int[])[Libc.AfInet, Libc.AfInet6])
            netlink.Change(DeleteRule, Rule(family, Lookup).With(InputAttribute, input));
    }

    public void RouteArrivals(string input, int family, RouteOrigin table) =>
        Add(Rule(family, Lookup).With(InputAttribute, input).With(Route.TableAttribute, (int)table));

    public void RouteFrom(Prefix source, RouteOrigin table) => Add(
        Rule(SocketAddresses.Family(source.Address), Lookup, sourceLength: source.Length)
            .With(SourceAttribute, source.Address).With(Route.TableAttribute, (int)table));

    /// <summary>struct fib_rule_hdr.</summary>
    private static NetlinkBody Rule(int family, byte action, int destinationLength = 0, int sourceLength = 0) =>
        new NetlinkBody((byte)family, (byte)destinationLength, (byte)sourceLength, 0, 0, 0, 0, action, 0, 0, 0, 0)
            .With(PriorityAttribute, Priority);

    private void Add(NetlinkBody rule)
    {
        if (netlink.Change(NewRule, rule, Netlink.CreateFlags) is not (0 or Errno.Exists) and int error)
            throw Libc.Failure("add a routing rule", error);
        resources.OnRelease(() => netlink.Change(DeleteRule, rule));
    }
}
