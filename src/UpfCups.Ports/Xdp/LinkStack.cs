using UpfCups.Ports.Routing;

namespace UpfCups.Ports.Xdp;

/// <summary>How the interfaces of a network namespace lie on each other.</summary>
internal sealed class LinkStack(IReadOnlyDictionary<int, Link> links)
{
    private readonly ILookup<int, Link> members = links.Values.ToLookup(link => link.Master);

    /// <summary>Its frames come through other interfaces, as those of a bond, a bridge or a VLAN device do.</summary>
    public bool IsStacked(Link link) => link.Kind == "bond" || members.Contains(link.Index) || HasParent(link);

    /// <summary>The interfaces in this namespace through which its frames come.</summary>
    public IEnumerable<Link> Below(Link link) => members[link.Index]
        .Concat(HasParent(link) && links.TryGetValue(link.Parent, out Link? parent) ? [parent] : [])
        .SelectMany(lower => Below(lower).Prepend(lower));

    /// <summary>Its frames come through an interface of another namespace.</summary>
    public bool ReachesElsewhere(Link link) =>
        Below(link).Prepend(link).Any(each => HasParent(each) && each.Parent == Link.Elsewhere);

    /// <summary>The bond or bridge that it belongs to. A VRF only chooses its routes.</summary>
    public Link? MasterOf(Link link) => links.GetValueOrDefault(link.Master) is { Kind: not "vrf" } master ? master : null;

    /// <summary>A VLAN device whose frames come through it.</summary>
    public Link? VlanOn(Link link) =>
        links.Values.FirstOrDefault(upper => upper.Kind == "vlan" && Below(upper).Any(lower => lower.Index == link.Index));

    /// <summary>The two ends of a veth pair name each other as parents, but neither is below the other.</summary>
    private bool HasParent(Link link) => link.Parent != 0 && link.Parent != link.Index && link.Kind is not ("veth" or "netkit")
        && links.GetValueOrDefault(link.Parent)?.Parent != link.Index;
}
