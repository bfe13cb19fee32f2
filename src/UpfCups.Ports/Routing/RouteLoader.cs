using UpfCups.Packets;
using UpfCups.Ports.Linux;

namespace UpfCups.Ports.Routing;

/// <summary>The kernel's state at one moment, compiled. Its hops have yet to learn of their neighbours.</summary>
internal sealed record LoadedRoutes(KernelSnapshot Kernel, RouteTable Table, Prefix[] HostPrefixes, FaultFinder Finder);

/// <summary>
/// Reads and compiles the routes on a thread of its own. The caller waits for a small table, so that no packet is charged by
/// routes that it knows to be outdated. A full Internet table takes seconds, and for that the caller goes on forwarding.
/// </summary>
internal sealed class RouteLoader
{
    /// <summary>Loading this many routes takes a millisecond or two.</summary>
    public const int MostRoutesToWaitFor = 500;

    private readonly Netlink netlink;
    private readonly int[] ownLinks;
    private readonly NetworkView[] networks;
    private readonly NetAddress[] tunnelSources;
    private readonly KernelPaths? kernelPaths;
    private FaultFinder finder;
    private Task<LoadedRoutes>? loading;
    private TaskCompletionSource large = new();

    public RouteLoader(int[] ownLinks, NetworkView[] networks, PortOptions options, Resources resources)
    {
        (this.ownLinks, this.networks) = (ownLinks, networks);
        tunnelSources = [.. options.GtpuAddresses.Select(NetAddress.From).Distinct()];
        finder = new FaultFinder(networks, tunnelSources, access: ownLinks.FirstOrDefault());
        netlink = new Netlink(resources);
        kernelPaths = ownLinks.Length == 0 ? KernelPaths.Open(resources) : null;

        // The socket must outlast the thread that reads it.
        resources.OnRelease(() => Task.WaitAny(loading ?? Task.CompletedTask));
    }

    /// <summary>From <see cref="Start"/> until <see cref="Take"/> has given the result.</summary>
    public bool IsLoading => loading is not null;

    public bool IsDone => loading is { IsCompleted: true };

    /// <summary>The latest load has met too many routes to wait for.</summary>
    public bool IsLarge => large.Task.IsCompleted;

    /// <summary>Loads on the caller's thread, however long that takes.</summary>
    public LoadedRoutes Load()
    {
        KernelSnapshot kernel = KernelSnapshot.Read(netlink, networks.Select(view => view.Table), routes =>
        {
            if (routes > MostRoutesToWaitFor)
                large.TrySetResult();
        });
        RouteTable table = new(kernel, ownLinks, networks, tunnelSources, kernelPaths);
        table.LeaveRoomForNeighbours();
        finder = finder.Successor();
        finder.Examine(kernel, table);
        Prefix[] hostPrefixes = [.. kernel.Routes.ToHost.Select(route => route.Prefix).Distinct()];
        kernel.ForgetRoutes();
        return new LoadedRoutes(kernel, table, hostPrefixes, finder);
    }

    /// <summary>Returns when the load is done, or is known to be large.</summary>
    public void Start()
    {
        bool wasLarge = IsLarge;
        large = new TaskCompletionSource();
        loading = Task.Factory.StartNew(Load, CancellationToken.None, TaskCreationOptions.LongRunning, TaskScheduler.Default);
        if (!wasLarge)
            Task.WaitAny(loading, large.Task);
    }

    /// <summary>The result, once <see cref="IsDone"/>.</summary>
    public LoadedRoutes Take()
    {
        (Task<LoadedRoutes> done, loading) = (loading!, null);
        return done.GetAwaiter().GetResult();
    }
}
