using System.Collections.Concurrent;
using System.Net;
using System.Runtime.InteropServices;
using UpfCups.Packets;
using UpfCups.Ports.Linux;
using UpfCups.Ports.Routing;
using UpfCups.Ports.Tun;

namespace UpfCups.Ports.Announcing;

/// <summary>A port that reads frames, and can take prefixes beside its pools. Any one thread may call it.</summary>
internal interface ITakesPrefixes
{
    void Take(byte network, Prefix prefix, bool takes);
}

/// <summary>
/// Makes UEs reachable where their pools' routes do not: it keeps kernel routes for other prefixes, and answers ARP and neighbour
/// solicitations. It has a thread of its own, in the network namespace of the thread that makes it.
/// </summary>
public sealed class UeAnnouncer : IDisposable
{
    private readonly Resources resources = new();
    private readonly ConcurrentQueue<(byte Network, IPNetwork Prefix, bool IsInUse)> changes = [];
    private readonly Lock asking = new();
    private readonly Wakeup wakeup;
    private readonly PrefixRoutes routes;
    private readonly NeighbourProxy[] proxies;
    private readonly Thread thread;
    private volatile bool isStopping;

    /// <exception cref="PortException">The host or the privileges do not allow it.</exception>
    public UeAnnouncer(PortOptions options, IReadOnlyList<IPort> ports)
    {
        try
        {
            bool isTun = ports[0] is TunPort;
            wakeup = resources.Add(new Wakeup());
            routes = new PrefixRoutes(options, isTun, [.. ports.OfType<ITakesPrefixes>()], resources);
            proxies = NeighbourProxy.OpenAll(options, isTun, resources);
        }
        catch
        {
            resources.Dispose();
            throw;
        }

        thread = new Thread(Run) { Name = "announcer", IsBackground = true };
        thread.Start();
    }

    /// <summary>
    /// Says whether a session has an address in a data network. While it is null, nothing is answered. Once the setter returns,
    /// the earlier function is no longer called.
    /// </summary>
    public Func<byte, NetAddress, bool>? HasUe
    {
        get;
        set
        {
            lock (asking)
                field = value;
        }
    }

    /// <summary>Any thread may ask.</summary>
    public IReadOnlyList<PortFault> Faults => routes.Faults;

    public IEnumerable<string> Description => proxies.Select(proxy => $"{proxy.Interface}: answers ARP for UEs").Distinct();

    /// <summary>Any thread may call it. It does not wait for the kernel.</summary>
    public void Route(byte network, IPNetwork prefix, bool isInUse)
    {
        changes.Enqueue((network, prefix, isInUse));
        wakeup.Signal();
    }

    public void Dispose()
    {
        isStopping = true;
        wakeup.Signal();
        thread.Join();
        resources.Dispose();
    }

    private void Run()
    {
        SafeHandle[] handles = [wakeup.Handle, routes.Notifications, .. proxies.Select(proxy => proxy.Socket)];
        while (!isStopping)
        {
            wakeup.Clear();
            while (!isStopping && changes.TryDequeue(out (byte Network, IPNetwork Prefix, bool IsInUse) change))
                routes.Change(change.Network, change.Prefix, change.IsInUse);
            routes.Maintain();
            lock (asking)
                Array.ForEach(proxies, proxy => proxy.Answer(HasUe));
            if (!isStopping)
                Wakeup.Wait(handles, routes.IsUnsettled ? TimeSpan.FromSeconds(1) : TimeSpan.FromMinutes(1));
        }
    }
}
