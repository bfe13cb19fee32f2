using UpfCups.Packets;
using UpfCups.Ports.Linux;
using static System.Buffers.Binary.BinaryPrimitives;

namespace UpfCups.Ports.Routing;

/// <summary>Mirrors the kernel's links, rules, routes and neighbours. Nothing changes except in <see cref="Update"/>.</summary>
internal sealed class KernelRoutes
{
    private const int NewNeighbour = 28, DeleteNeighbour = 29, GetNeighbour = 30;

    // Links, neighbours and queueing disciplines; addresses, routes, rules and settings of both families; next-hop objects.
    private const uint Groups = 0x1 | 0x4 | 0x8 | 0x10 | 0x40 | 0x80 | 0x100 | 0x400 | 0x4_0000 | 0x180_0000 | 0x8000_0000;
    private const int ProbeEveryMs = 1000, ProbeSoonMs = 100;

    private readonly Netlink notifications;
    private readonly Netlink queries;
    private readonly int[] ownLinks;
    private readonly NetworkView[] networks;
    private readonly NetAddress[] tunnelSources;
    private readonly FailedNeighbours failed = new();
    private readonly KernelPaths? kernelPaths;
    private readonly FaultFinder finder;
    private readonly NetlinkHandler onNotification;
    private readonly Action<NeighbourKey> solicit;
    private KernelSnapshot kernel;
    private volatile PortFault[] faults = [];
    private bool outdated;
    private int hopLimit;
    private long nextReload;
    private long lastProbe;
    private long nextProbe;

    /// <summary>The port sends by itself on the interfaces whose indexes are <paramref name="ownLinks"/>.</summary>
    public KernelRoutes(int[] ownLinks, NetworkView[] networks, PortOptions options, Resources resources)
    {
        (this.ownLinks, this.networks) = (ownLinks, networks);
        tunnelSources = [.. options.GtpuAddresses.Select(NetAddress.From).Distinct()];
        finder = new FaultFinder(networks, tunnelSources, access: ownLinks.FirstOrDefault());
        Workers = options.Workers;
        onNotification = OnNotification;
        solicit = Solicit;
        notifications = new Netlink(resources, Groups);
        queries = new Netlink(resources);
        kernelPaths = ownLinks.Length == 0 ? KernelPaths.Open(resources) : null;
        Libc.GrowBuffers(notifications.Socket, 1 << 20);
        Load();
    }

    public RouteTable Table { get; private set; }

    public IReadOnlyDictionary<int, Link> Links => kernel.Links;

    /// <summary>The destinations that the kernel delivers to this host.</summary>
    public IReadOnlyList<Prefix> HostPrefixes { get; private set; }

    /// <inheritdoc cref="IPort.Faults"/>
    public IReadOnlyList<PortFault> Faults => faults;

    /// <summary>How many ports share the kernel's queues, each with a mirror of its own.</summary>
    public int Workers { get; }

    /// <summary>Readable when there is news for <see cref="Update"/>.</summary>
    public Descriptor Socket => notifications.Socket;

    /// <summary>The packets that <see cref="Update"/> releases when it hears of their neighbours.</summary>
    public HeldPackets? Held { get; set; }

    /// <summary>What to put back before each reload. One worker's mirror has it.</summary>
    public SetupRestorer? Restorer { get; set; }

    /// <summary>Shortens a sleep to how long <see cref="Update"/> can wait if there is no news.</summary>
    public TimeSpan Limit(TimeSpan timeout)
    {
        long due = Math.Min(Held?.Deadline ?? long.MaxValue, outdated ? nextReload : long.MaxValue);
        due = failed.Count > 0 ? Math.Min(due, nextProbe) : due;
        TimeSpan limit =
            due < long.MaxValue ? TimeSpan.FromMilliseconds(Math.Max(0, due - Environment.TickCount64)) : TimeSpan.MaxValue;
        return timeout == Timeout.InfiniteTimeSpan || timeout > limit ? limit : timeout;
    }

    /// <summary>The present state of an interface that the port cannot do without.</summary>
    public Link Refresh(Link link) => Links.GetValueOrDefault(link.Index)
        ?? throw new PortException($"The interface {link.Name} is gone: bring it back and start again.");

    /// <summary>Catches up with the kernel. True if links and routes were read anew.</summary>
    public bool Update(bool readable)
    {
        if (readable && !notifications.Drain(onNotification, limit: 256))
            outdated = true;
        long now = Environment.TickCount64;
        if (now >= nextProbe)
        {
            (lastProbe, nextProbe) = (now, now + ProbeEveryMs);
            Table.TakeDoubtful(solicit);
            failed.Tend(Table, solicit, now);
        }

        bool reloads = outdated && now >= nextReload;
        if (reloads)
            Reload();
        else if (failed.HasNews)
            FindFaults();
        if (Held is { Deadline: < long.MaxValue } held && (readable || reloads || now >= held.Deadline))
            held.Release(now);
        return reloads;
    }

    /// <summary>The kernel does not see our traffic. NTF_USE makes it probe a neighbour as if it had sent to it.</summary>
    public void Solicit(NeighbourKey neighbour)
    {
        const byte Use = 1;
        NetAddress value = neighbour.Address;
        ReadOnlySpan<byte> address = SocketAddresses.Octets(value);
        Span<byte> body = stackalloc byte[Neighbour.HeaderSize + 4 + address.Length];
        body[0] = (byte)SocketAddresses.Family(value);
        WriteInt32LittleEndian(body[4..], neighbour.Link);
        body[10] = Use;
        WriteInt32LittleEndian(body[Neighbour.HeaderSize..], (4 + address.Length) | (Neighbour.DestinationAttribute << 16));
        address.CopyTo(body[^address.Length..]);

        // On this socket a refusal is read and ignored with the notifications.
        notifications.Send(NewNeighbour, body, Netlink.CreateIfAbsent);
    }

    private void OnNotification(int type, ReadOnlySpan<byte> body)
    {
        if (type is NewNeighbour or DeleteNeighbour)
        {
            if (Neighbour.Read(body) is { } neighbour)
                Notice(neighbour, isDeleted: type == DeleteNeighbour);

            // Only a reload frees the hops of neighbours that are gone.
            outdated |= Table.HopCount > hopLimit;
        }
        else if (type is not (Route.NewMessage or Route.DeleteMessage)
            || (!Route.IsOfSession(body) && IsWatched(Route.TableOf(body))))
        {
            // IPv4 routes vanish unannounced with their link or address, so patching the table would not keep it true.
            outdated = true;
        }
    }

    private bool IsWatched(RouteOrigin table) => kernel.Tables.Contains(table) || Restorer?.Tables.Contains(table) == true;

    private void Notice(Neighbour neighbour, bool isDeleted)
    {
        long now = Environment.TickCount64;
        bool isLost = isDeleted || neighbour.HasFailed;
        bool wasAwaited = (isLost || neighbour.Mac is not null) && Held?.Settle(neighbour.Key, wereSent: !isLost) == true;
        int failedBefore = failed.Count;
        Table.Update(failed.Notice(neighbour, isDeleted, now));

        // The kernel may have probed only the old MAC address of a neighbour that has a new one.
        if (failed.Count > failedBefore)
            nextProbe = Math.Min(nextProbe, lastProbe + ProbeSoonMs);
        if (neighbour.HasFailed && (wasAwaited || Table.IsGateway(neighbour.Key)))
            failed.Want(neighbour.Key, now);
    }

    private void Reload()
    {
        const int BurstMs = 1000;
        long start = Environment.TickCount64;

        // What is queued is older than the dump, and after an overrun it lacks its sequel.
        notifications.Drain(onNotification, limit: 1 << 16);
        Restorer?.Restore();
        Load();

        // Reloading holds up forwarding, so a storm of changes gets a tenth of the time at most. A few changes need not wait.
        nextReload = Math.Max(nextReload, start - BurstMs) + (10 * Math.Max(1, Environment.TickCount64 - start));
    }

    [System.Diagnostics.CodeAnalysis.MemberNotNull(nameof(Table), nameof(kernel), nameof(HostPrefixes))]
    private void Load()
    {
        kernel = KernelSnapshot.Read(queries, networks.Select(view => view.Table));
        RouteTable table = new(kernel, ownLinks, networks, tunnelSources, kernelPaths);

        // An entry that has failed may be hours old, so only a notification condemns a neighbour.
        bool consistent = queries.Dump(GetNeighbour, Neighbour.HeaderSize, (_, body) =>
        {
            if (Neighbour.Read(body) is not { Mac: not null } neighbour)
                return;
            failed.Forget(neighbour.Key);
            table.Update(neighbour);
        });
        foreach (NeighbourKey key in failed.All)
        {
            // A router that has been replaced is no longer a fault.
            bool isReplaced = Table?.IsGateway(key) == true && !table.IsGateway(key);
            if (!isReplaced && Links.GetValueOrDefault(key.Link) is { CanSend: true })
                table.Update(new Neighbour(key, null, HasFailed: true));
            else
                failed.Forget(key);
        }

        Table = table;
        HostPrefixes = [.. kernel.Routes.Where(route => route.Kind is RouteKind.Local or RouteKind.Broadcast)
            .Select(route => route.Prefix).Distinct()];
        hopLimit = (2 * table.HopCount) + 256;
        outdated = !(consistent && kernel.IsConsistent);
        finder.Examine(kernel, table);
        FindFaults();
    }

    private void FindFaults()
    {
        failed.HasNews = false;
        faults = finder.List(failed.Wanted, Restorer?.Faults ?? []);
    }
}
