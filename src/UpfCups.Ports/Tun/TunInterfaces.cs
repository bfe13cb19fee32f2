using UpfCups.Ports.Linux;
using UpfCups.Ports.Routing;

namespace UpfCups.Ports.Tun;

/// <summary>
/// The devices of the TUN port, and the routes that lead to them. A TUN device does not say where a packet came from, so plain
/// access or a link gets a second device, fed by rules. Packets that leave by its interface are written to it too:
/// each then comes in where its answer would go out, which satisfies a strict reverse-path filter.
/// </summary>
internal sealed class TunInterfaces
{
    // The largest MTU: the kernel passes on whatever fitted the interface, and the engine checks what can leave.
    private const int UnlimitedMtu = ushort.MaxValue;

    private readonly PortOptions options;
    private readonly TunSetup setup;

    public TunInterfaces(PortOptions options, bool offloads, Resources resources)
    {
        (this.options, setup) = (options, new TunSetup(resources));
        IReadOnlyList<DataNetwork> networks = options.CheckedNetworks();
        if (options.Link is { TakesTags: true })
            throw new PortException("TUN carries no VLAN tags; use the pcap or xdp port, or mark packets in another way.");
        Link? core = options.PlainAccess ? FindCore() : null;
        Link? outer = options.PlainAccess ? FindOuter(options.Access)
            : options.Link is { } link ? FindOuter(link.Interface) : null;

        // The link to the other charging point comes in by the second device.
        PortOptions cores = options with { Link = null };
        Devices = [.. networks.Select((each, i) =>
            new TunDevice(each.Device, PlainSide.Core(cores, i), options.Workers, offloads, setup, resources))];
        for (int i = core is null ? 0 : 1; i < networks.Count; i++)
        {
            if (!Devices[i].WasFound)
                setup.Configure(Devices[i].Link, options, i);
        }

        NetworkView[] views = [.. Devices.Zip(networks, (device, network) => NetworkView.Of(network) with
        {
            Tun = device.Link.Index,
            IsDiverted = outer is not null && device == Devices[0],
            PlainAccess = core is null ? 0 : outer!.Index,
        })];
        if (outer is not null)
        {
            PlainSide side = core is null ? PlainSide.Core(options, 0) : PlainSide.Access(options);
            TunDevice second = new(SecondName(), side, options.Workers, offloads, setup, resources);
            Feed(second, outer, side, core is null ? views[0].Table : null);
            setup.Fence(options, second.Link);
            (Devices, SecondLink) = ([.. Devices, second], outer.Index);
            if (core is not null)
            {
                Feed(Devices[0], core, PlainSide.Core(options, 0), views[0].Table);
                views = [.. views, new NetworkView { ToAccess = true, PlainAccess = outer.Index, Tun = second.Link.Index }];
            }
        }

        Routes = [.. Enumerable.Range(0, options.Workers).Select(_ => new KernelRoutes([], views, options, resources))];
        Routes[0].Restorer = setup.Restorer;
        Drops = new QueueDrops(resources);
        PlainSide.RequireForeignTunnelEnds(options, Routes[0]);
    }

    /// <summary>One for each data network, then the second device if there is one.</summary>
    public TunDevice[] Devices { get; }

    /// <summary>The index of the interface that the second device stands for, or a negative number.</summary>
    public int SecondLink { get; } = -1;

    /// <summary>A mirror for each worker.</summary>
    public KernelRoutes[] Routes { get; }

    public QueueDrops Drops { get; }

    private Link FindCore() => string.IsNullOrEmpty(options.Core) || options.Access.Length == 0
        ? throw new PortException("Plain access on TUN needs both the access and the core interface: name them.")
        : FindOuter(options.Core);

    /// <summary>Refuses loopback and our devices: to a rule, the host's own packets and the UEs' arrive on those.</summary>
    private Link FindOuter(string name)
    {
        const int Loopback = 1;
        if (options.Networks.Any(network => network.Device == name) || name == SecondName()
            || EthernetInterfaces.IndexOf(name) == Loopback)
        {
            throw new PortException($"{name} is loopback or a device of this port: name an interface that leads outside.");
        }

        return setup.Find(name)?.Link ?? throw new PortException($"{name} is an alternative name: give the interface's own.");
    }

    private string SecondName()
    {
        (string first, string suffix) = (options.Networks[0].Device, options.PlainAccess ? "-access" : "-link");
        return first[..Math.Min(first.Length, TunDevice.LongestName - suffix.Length)] + suffix;
    }

    private void Feed(TunDevice device, Link outer, PlainSide side, RouteOrigin? table)
    {
        // An existing device's routes are not ours, and could bring it any packet.
        if (device.WasFound)
            throw new PortException($"{device.Link.Name} exists, and must be the port's own: remove it, or choose another name.");
        device.Outer = outer;
        if (side.Origin.OnLink)
            device.AdmitOnly(outer);
        setup.BringUp(device.Link, UnlimitedMtu);
        setup.Divert(outer, side, device.Link, table);
    }
}
