using UpfCups.Packets;
using UpfCups.Ports.Linux;
using static System.Buffers.Binary.BinaryPrimitives;

namespace UpfCups.Ports.Routing;

/// <summary>Mirrors the kernel's links, rules, routes and neighbours. Nothing changes except in <see cref="Update"/>.</summary>
internal sealed class KernelRoutes
{
    private const int NewNeighbour = 28, DeleteNeighbour = 29, GetNeighbour = 30;

    // The netlink groups: links, neighbours, qdiscs, next-hop objects, and both families' addresses, routes, rules and settings.
    private const uint Groups = 0x1 | 0x4 | 0x8 | 0x10 | 0x40 | 0x80 | 0x100 | 0x400 | 0x4_0000 | 0x180_0000 | 0x8000_0000;
    private const int ProbeEveryMs = 1000, ProbeSoonMs = 100, LoadedCheckMs = 20;

    private readonly Netlink notifications;
    private readonly Netlink queries;
    private readonly RouteLoader loader;
    private readonly FailedNeighbours failed = new();

    // The links that have gone down since the current load began. That load may have seen them up.
    private readonly HashSet<int> cut = [];
    private readonly NetlinkHandler onNotification;
    private readonly Action<NeighbourKey> solicit;
    private LoadedRoutes loaded;
    private volatile PortFault[] faults = [];
    private bool outdated;
    private int hopLimit;
    private long loadStarted;
    private long nextReload;
    private long lastProbe;
    private long nextProbe;

    /// <summary>The port sends by itself on the interfaces whose indexes are <paramref name="ownLinks"/>.</summary>
    public KernelRoutes(int[] ownLinks, NetworkView[] networks, PortOptions options, Resources resources)
    {
        Workers = options.Workers;
        onNotification = OnNotification;
        solicit = Solicit;
        notifications = new Netlink(resources, Groups);
        queries = new Netlink(resources);
        loader = new RouteLoader(ownLinks, networks, options, resources);
        Libc.GrowBuffers(notifications.Socket, 1 << 20);
        Adopt(loader.Load());
    }

    public RouteTable Table { get; private set; }

    public IReadOnlyDictionary<int, Link> Links => loaded.Kernel.Links;

    /// <summary>The destinations that the kernel delivers to this host.</summary>
    public IReadOnlyList<Prefix> HostPrefixes => loaded.HostPrefixes;

    /// <inheritdoc cref="IPort.Faults"/>
    public IReadOnlyList<PortFault> Faults => faults;

    /// <summary>How many ports share the kernel's queues, each with a mirror of its own.</summary>
    public int Workers { get; }

    /// <summary>Readable when there are notifications for <see cref="Update"/>.</summary>
    public Descriptor Socket => notifications.Socket;

    /// <summary>The packets that <see cref="Update"/> releases when it hears of their neighbours.</summary>
    public HeldPackets? Held { get; set; }

    /// <summary>Puts the port's setup back before each reload. Only one worker's mirror has a restorer.</summary>
    public SetupRestorer? Restorer { get; set; }

    /// <summary>Shortens a timeout to how long <see cref="Update"/> can wait without a notification.</summary>
    public TimeSpan Limit(TimeSpan timeout)
    {
        long due = loader.IsLoading ? Environment.TickCount64 + LoadedCheckMs : outdated ? nextReload : long.MaxValue;
        due = Math.Min(due, Held?.Deadline ?? long.MaxValue);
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

        if (outdated && now >= nextReload && !loader.IsLoading)
            StartReload(now);
        bool reloads = TryFinishReload();
        if (failed.HasNews)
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
            if (type is Link.NewMessage or Link.DeleteMessage)
                NoticeLink(body, isDeleted: type == Link.DeleteMessage);
        }
    }

    /// <summary>A large table takes seconds to load, and meanwhile no packet may be charged for a link that is down.</summary>
    private void NoticeLink(ReadOnlySpan<byte> message, bool isDeleted)
    {
        // A bridge announces its ports in these messages too, under its own family.
        if (message[0] != 0)
            return;
        Link link = Link.Read(message);
        if (!isDeleted && link.CanSend)
            cut.Remove(link.Index);
        else if (cut.Add(link.Index))
            Table.Cut(link.Index);
    }

    /// <summary>Whether a table's changes matter. During a load all do, as it may be reading new tables.</summary>
    private bool IsWatched(RouteOrigin table) =>
        loader.IsLoading || loaded.Kernel.Tables.Contains(table) || Restorer?.Tables.Contains(table) == true;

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

    private void StartReload(long now)
    {
        // Queued notifications are older than the dump, and after an overrun the later ones are missing.
        notifications.Drain(onNotification, limit: 1 << 16);
        (outdated, loadStarted) = (false, now);
        cut.Clear();
        Restorer?.Restore();
        loader.Start();
    }

    private bool TryFinishReload()
    {
        const int BurstMs = 1000;
        if (!loader.IsDone)
            return false;

        // Neighbour notifications queued during a long load are older than the dump that follows.
        if (loader.IsLarge && !notifications.Drain(onNotification, limit: 1 << 16))
            outdated = true;
        Adopt(loader.Take());

        // Loading a small table holds up forwarding, so a storm of changes gets a tenth of the time at most. A large table loads
        // on another core, and gets a third. A few changes need not wait.
        long took = Math.Max(1, Environment.TickCount64 - loadStarted);
        nextReload = Math.Max(nextReload, loadStarted - BurstMs) + ((loader.IsLarge ? 3 : 10) * took);
        return true;
    }

    [System.Diagnostics.CodeAnalysis.MemberNotNull(nameof(Table), nameof(loaded))]
    private void Adopt(LoadedRoutes routes)
    {
        RouteTable table = (loaded = routes).Table;
        foreach (int link in cut)
            table.Cut(link);

        // A failed entry in the dump may be hours old, so only a notification marks a neighbour as failed.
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
        hopLimit = (2 * table.HopCount) + 256;
        outdated |= !(consistent && routes.Kernel.IsConsistent);
        FindFaults();
    }

    private void FindFaults()
    {
        failed.HasNews = false;
        faults = loaded.Finder.List(failed.Wanted, Restorer?.Faults ?? []);
    }
}
