using UpfCups.Ports.Linux;

namespace UpfCups.Ports.Routing;

/// <summary>An interface of the port, and the pools whose packets it takes there: none if it is only the access side.</summary>
internal sealed record Attachment(Link Link, byte Network, Prefix[] Pools);

/// <summary>The interfaces and routes of a port that sends and receives Ethernet frames past the kernel.</summary>
internal sealed class Wiring
{
    public Wiring(PortOptions options, Resources resources)
    {
        int access = IndexOf(options.Access);
        int[] cores = [.. options.CheckedNetworks().Select(network => IndexOf(network.Device))];
        int[] indexes = [.. cores.Prepend(access).Distinct()];
        Routes = new KernelRoutes(indexes, [.. options.Networks.Select((network, i) => new NetworkView
        {
            Table = NetworkView.TableOf(network),
            ForeignLinks = [.. cores.Where(core => core != cores[i])],
            Gateways = NetworkView.GatewaysOf(network),
        })], resources);
        Attachments = [.. indexes.Select(index => Array.IndexOf(cores, index) is >= 0 and int i
            ? new Attachment(Check(index), (byte)i, [.. options.Networks[i].UePools.Select(pool => Prefix.From(pool.Prefix))])
            : new Attachment(Check(index), 0, []))];
    }

    public KernelRoutes Routes { get; }

    /// <summary>Access, then each core interface that is not also that. <see cref="Hop.Egress"/> counts in this order.</summary>
    public Attachment[] Attachments { get; }

    public static Link RequireUp(Link link) =>
        link.IsUp ? link : throw new PortException($"{link.Name} is down: bring it up with 'ip link set {link.Name} up'.");

    public static int IndexOf(string name) => Libc.InterfaceIndex(name) is > 0 and int index
        ? index
        : throw new PortException($"There is no interface named '{name}': choose one that 'ip link' lists.");

    private Link Check(int index) => Routes.Links[index] is { Mac: not null } link
        ? RequireUp(link)
        : throw new PortException($"{Routes.Links[index].Name} is not an Ethernet interface: choose one that is.");
}
