using UpfCups.Ports.Linux;
using UpfCups.Ports.Routing;

namespace UpfCups.Ports.Xdp;

/// <summary>Keeps off the offloads that change a frame before XDP sees it, and restores them at the end.</summary>
internal sealed class Offloads
{
    // XDP cannot see a stripped tag, and would take another VLAN's frame for its own.
    private static readonly string[] Stripping = ["rx-vlan-hw-parse", "rx-vlan-stag-hw-parse"];

    // The kernel stops GRO and LRO on the interface that has the program, but not on those below it.
    private static readonly string[] Joining = ["rx-gro-hw", "rx-lro", "rx-gro"];

    private readonly Ethtool ethtool;
    private readonly Attachment[] own;
    private readonly List<(int Link, string Name)> turnedOff = [];

    // Asking a driver again could reset its card again.
    private readonly HashSet<(int Link, string Name)> refused = [];
    private IReadOnlyDictionary<int, Link> links = new Dictionary<int, Link>();

    public Offloads(EthernetInterfaces wiring, Ethtool ethtool, Resources resources)
    {
        (this.ethtool, own) = (ethtool, wiring.Attachments);
        resources.OnRelease(Restore);
        Update(wiring.Routes.Links);
    }

    /// <summary>The worst state of the offloads that strip tags. A veth claims them, but strips nothing.</summary>
    public static Feature TagStripping(Link link, Ethtool ethtool) =>
        link.Kind == "veth" ? Feature.Off : Stripping.Max(name => ethtool.Get(link, name));

    /// <summary>The worst state of the offloads that join packets.</summary>
    public static Feature PacketJoining(Link link, Ethtool ethtool) => Joining.Max(name => ethtool.Get(link, name));

    /// <summary>Follows the kernel: a bond gets a new member, or something turns an offload on again.</summary>
    public void Update(IReadOnlyDictionary<int, Link> now)
    {
        links = now;
        LinkStack stack = new(links);
        foreach (Attachment wired in own)
        {
            // Some cards drop their link at this change, and an interface that takes only GTP-U does not need it.
            Link link = links.GetValueOrDefault(wired.Link.Index, wired.Link);
            if (!wired.Side.IsEmpty && link.Kind != "veth" && !stack.IsStacked(link))
                TurnOff(link, Stripping);
            foreach (Link lower in stack.Below(link))
                TurnOff(lower, Joining);
        }
    }

    /// <summary>What was changed for the sake of an interface, as clauses of its description.</summary>
    public IEnumerable<string> Describe(Link link) => new LinkStack(links).Below(link).Prepend(link)
        .Select(each => (each.Name, Off: turnedOff.Where(off => off.Link == each.Index).Select(off => off.Name).ToArray()))
        .Where(each => each.Off.Length > 0)
        .Select(each => $"turned off {string.Join(" and ", each.Off)} on {each.Name}");

    private void TurnOff(Link link, string[] names)
    {
        foreach (string name in names.Where(name => !refused.Contains((link.Index, name))))
        {
            if (ethtool.Get(link, name) != Feature.On)
                continue;
            ethtool.Set(link, name, on: false);
            if (ethtool.Get(link, name) != Feature.Off)
                refused.Add((link.Index, name));
            else if (!turnedOff.Contains((link.Index, name)))
                turnedOff.Add((link.Index, name));
        }
    }

    private void Restore()
    {
        foreach ((int index, string name) in Enumerable.Reverse(turnedOff).Concat(refused))
        {
            if (links.TryGetValue(index, out Link? link))
                ethtool.Set(link, name, on: true);
        }
    }
}
