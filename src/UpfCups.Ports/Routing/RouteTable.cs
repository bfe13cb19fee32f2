using System.Runtime.CompilerServices;
using UpfCups.Packets;

namespace UpfCups.Ports.Routing;

/// <summary>A snapshot of links, rules and routes, compiled for lookup.</summary>
internal sealed class RouteTable : HopTable
{
    // One for the tunnels, then one for each data network.
    private readonly CompiledView[] views;
    private readonly PrefixTrie[] tries;
    private readonly CompiledView? toAccess;
    private readonly PrefixTrie local = new();

    /// <param name="ownLinks">The port sends by itself on these, and through the kernel on the rest.</param>
    /// <param name="tunnelSources">The GTP-U addresses.</param>
    public RouteTable(KernelSnapshot kernel, int[] ownLinks, IReadOnlyList<NetworkView> networks, NetAddress[] tunnelSources,
        KernelPaths? kernelPaths = null) : base(kernel.Links, ownLinks, kernelPaths)
    {
        CompiledView Compile(NetworkView? network) => new(kernel, this, network, tunnelSources);
        views = [Compile(null), .. networks.Where(view => !view.ToAccess).Select(Compile)];
        tries = [.. views.Select(view => view.Destinations)];
        toAccess = networks.FirstOrDefault(view => view.ToAccess) is { } access ? Compile(access) : null;
        local.Set(kernel.OwnRoutes.Where(route => route.Table == RouteOrigin.Local).Select(route => route.Prefix)
            .Concat(CompiledView.Loopback), 1);
    }

    /// <summary>For a packet whose source is not known. The first pool or GTP-U address stands in for the source.</summary>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public int Resolve(in NetAddress destination, int length, Egress egress) => Resolve(default, destination, length, egress);

    /// <inheritdoc cref="IRoutes.Resolve(in NetAddress, in NetAddress, int, Egress)"/>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public int Resolve(in NetAddress source, in NetAddress destination, int length, Egress egress)
    {
        int view = egress.Tunnelled ? 0 : egress.Network + 1;
        if (!(egress.ToAccess | (egress.Tags != 0)) && view < tries.Length)
        {
            int index = tries[view].Find(destination);
            if (length < this[index].Bound)
                return index;
        }

        return ResolveUnusual(source, destination, length, egress, view);
    }

    /// <inheritdoc cref="IRoutes.IsLocal"/>
    public bool IsLocal(in NetAddress address) => local.Find(address) != 0;

    /// <inheritdoc cref="CompiledView.DefaultRoute"/>
    public (Route[] Paths, int Hop) DefaultRoute(int network, bool isV4) => views[network + 1].DefaultRoute(isV4);

    /// <summary>For a packet that is long, tagged or plain to the access side, needs its source, or cannot leave.</summary>
    [MethodImpl(MethodImplOptions.NoInlining)]
    private int ResolveUnusual(in NetAddress source, in NetAddress destination, int length, Egress egress, int view)
    {
        CompiledView? compiled = egress.ToAccess && !egress.Tunnelled ? toAccess : view < views.Length ? views[view] : null;
        int index = KernelsPath(compiled?.Find(source, destination) ?? Nowhere, source, destination, compiled?.Tun ?? 0);
        ref Hop hop = ref this[index];
        int mtu = hop.MtuWith(egress.Tags);
        if (hop.Reach == Reach.Failed)
            hop.Used = true;
        if (mtu == 0 || hop.Reach == Reach.Failed)
            return IRoutes.NoRoute;

        // Only its source may fragment an IPv6 packet.
        return length <= mtu || egress.Tunnelled || (egress.MayFragment && destination.IsV4) ? index : IRoutes.TooBig(mtu);
    }
}
