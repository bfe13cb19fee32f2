using UpfCups.Ports.Linux;

namespace UpfCups.Ports.Routing;

/// <summary>An interface of the port, and the plain packets that it takes there.</summary>
internal sealed record Attachment(Link Link, PlainSide Side);

/// <summary>The interfaces and routes of a port that sends and receives Ethernet frames past the kernel.</summary>
internal sealed class EthernetInterfaces
{
    private readonly PortOptions options;

    public EthernetInterfaces(PortOptions options, Resources resources)
    {
        this.options = options;
        int access = IndexOf(options.Access);
        int[] cores = [.. options.CheckedNetworks().Select(network => IndexOf(network.Device))];
        CheckLink(options);
        int[] indexes = [.. cores.Prepend(access).Distinct()];
        Routes = new KernelRoutes(indexes, Views(options, access, cores), options, resources);
        PlainSide.RequireForeignTunnelEnds(options, Routes);
        Attachments = [.. indexes.Select(index => new Attachment(Check(index),
            Array.IndexOf(cores, index) is >= 0 and int i ? PlainSide.Core(options, i) : PlainSide.Access(options)))];
    }

    public KernelRoutes Routes { get; }

    /// <summary>The access interface, then each other core interface. <see cref="Hop.Egress"/> counts in this order.</summary>
    public Attachment[] Attachments { get; }

    /// <summary>A view for each data network, then one for the packets to a plain access side.</summary>
    public static NetworkView[] Views(PortOptions options, int access, int[] cores)
    {
        NetworkView[] views = [.. options.Networks.Select((network, i) => NetworkView.Of(network) with
        {
            ForeignLinks = [.. cores.Where(core => core != cores[i])],
            Gateways = NetworkView.GatewaysOf(network),
            Input = access,
            Output = cores[i],
            PlainAccess = options.PlainAccess ? access : 0,
            TunnelAccess = options.PlainAccess || cores[i] == access ? 0 : access,
        })];
        return options.PlainAccess
            ? [.. views, new NetworkView { ToAccess = true, PlainAccess = access, Input = cores[0], Output = access }]
            : views;
    }

    public static Link RequireUp(Link link) => link.IsUp ? link : throw new PortException(IsDown(link));

    public static string IsDown(Link link) => $"{link.Name} is down: bring it up with 'ip link set {link.Name} up'.";

    public static int IndexOf(string name) => Libc.InterfaceIndex(name) is > 0 and int index
        ? index
        : throw new PortException($"There is no interface named '{name}': choose one that 'ip link' lists.");

    /// <summary>Keeps the kernel from routing any packet that is the port's to take.</summary>
    public void DiscardInKernel(Resources resources)
    {
        PolicyRules rules = new(new Netlink(resources), Routes.Restorer = new SetupRestorer(resources), resources);
        foreach (Attachment wired in Attachments)
            rules.Discard(wired.Link.Name, wired.Side);
        rules.Fence(options);
    }

    private static void CheckLink(PortOptions options)
    {
        if (options is not { PlainAccess: false, Link.Interface: string link })
            return;
        if (link != options.Networks[0].Device)
            throw new PortException($"The link is the first data network's core interface: name that, not {link}.");
        if (IndexOf(link) == IndexOf(options.Access))
            throw new PortException($"{link} is both access and the link: this port needs different interfaces for them.");
    }

    private Link Check(int index) => Routes.Links[index] is { Mac: not null } link
        ? RequireUp(link)
        : throw new PortException($"{Routes.Links[index].Name} is not an Ethernet interface: choose one that is.");
}
