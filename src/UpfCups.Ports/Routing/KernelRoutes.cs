using UpfCups.Packets;
using UpfCups.Ports.Linux;
using static System.Buffers.Binary.BinaryPrimitives;

namespace UpfCups.Ports.Routing;

/// <summary>Mirrors the kernel's links, routes and neighbours. Nothing changes except inside <see cref="Update"/>.</summary>
internal sealed class KernelRoutes
{
    private const int GetLink = 18, NewRoute = 24, DeleteRoute = 25, GetRoute = 26;
    private const int NewNeighbour = 28, DeleteNeighbour = 29, GetNeighbour = 30;

    // Links, neighbours, addresses and routes of both families, and next-hop objects.
    private const uint Groups = 0x1 | 0x4 | 0x10 | 0x40 | 0x100 | 0x400 | 0x8000_0000;
    private const int ConfirmEveryMs = 1000;

    private readonly Netlink notifications;
    private readonly Netlink queries;
    private readonly int[] ownLinks;
    private readonly NetlinkHandler onNotification;
    private readonly Action<NeighbourKey> confirm;
    private bool outdated;
    private int hopLimit;
    private long nextReload;
    private long nextConfirmation;

    /// <summary>The port sends by itself on the interfaces whose indexes are <paramref name="ownLinks"/>.</summary>
    public KernelRoutes(int[] ownLinks, Resources resources)
    {
        this.ownLinks = ownLinks;
        onNotification = OnNotification;
        confirm = Confirm;
        notifications = new Netlink(resources, Groups);
        queries = new Netlink(resources);
        Libc.GrowBuffers(notifications.Socket, 1 << 20);
        Reload();
    }

    public RouteTable Table { get; private set; }

    public IReadOnlyDictionary<int, Link> Links { get; private set; }

    /// <summary>The destinations that the kernel delivers to this host.</summary>
    public IReadOnlyList<Prefix> HostPrefixes { get; private set; }

    /// <summary>Readable when there is news for <see cref="Update"/>.</summary>
    public Descriptor Socket => notifications.Socket;

    /// <summary>How long <see cref="Update"/> can wait if there is no news.</summary>
    public TimeSpan Patience =>
        outdated ? TimeSpan.FromMilliseconds(Math.Max(0, nextReload - Environment.TickCount64)) : TimeSpan.MaxValue;

    /// <summary>Catches up with the kernel. True if links and routes were read anew.</summary>
    public bool Update(bool readable)
    {
        if (readable && !notifications.Drain(onNotification, limit: 256))
            outdated = true;
        long now = Environment.TickCount64;
        if (now >= nextConfirmation)
        {
            nextConfirmation = now + ConfirmEveryMs;
            Table.TakeStaleInUse(confirm);
        }

        if (!outdated || now < nextReload)
            return false;
        Reload();
        return true;
    }

    private void OnNotification(int type, ReadOnlySpan<byte> body)
    {
        if (type is NewNeighbour or DeleteNeighbour)
        {
            if (Neighbour.Read(body) is { } neighbour)
                Table.Update(type == NewNeighbour ? neighbour : new Neighbour(neighbour.Key, null));

            // Only a reload frees the hops of neighbours that are gone.
            outdated |= Table.HopCount > hopLimit;
        }
        else if (type is not (NewRoute or DeleteRoute) || (RouteOrigin)body[4] >= RouteOrigin.Default)
        {
            // IPv4 routes vanish unannounced with their link or address, so patching the table would not keep it true.
            outdated = true;
        }
    }

    [System.Diagnostics.CodeAnalysis.MemberNotNull(nameof(Table), nameof(Links), nameof(HostPrefixes))]
    private void Reload()
    {
        long start = Environment.TickCount64;

        // What is queued is older than the dump, and after an overrun it lacks its sequel.
        notifications.Drain(static (_, _) => { }, limit: 1 << 16);
        Dictionary<int, Link> links = [];
        List<Route> routes = [];
        bool consistent = queries.Dump(GetLink, Link.HeaderSize, (_, body) =>
        {
            Link link = Link.Read(body);
            links[link.Index] = link;
        });
        consistent &= queries.Dump(GetRoute, Route.HeaderSize, (_, body) =>
        {
            if (Route.Read(body) is { } route)
                routes.Add(route);
        });
        RouteTable table = new(links, routes, ownLinks);
        consistent &= queries.Dump(GetNeighbour, Neighbour.HeaderSize, (_, body) =>
        {
            if (Neighbour.Read(body) is { } neighbour)
                table.Update(neighbour);
        });

        (Table, Links) = (table, links);
        HostPrefixes = [.. routes.Where(r => r.Kind is RouteKind.Local or RouteKind.Broadcast).Select(r => r.Prefix).Distinct()];
        hopLimit = (2 * table.HopCount) + 256;
        outdated = !consistent;

        // Reloading holds up forwarding, so a storm of changes gets a tenth of the time at most.
        long end = Environment.TickCount64;
        nextReload = end + Math.Max(10, 9 * (end - start));
    }

    /// <summary>The kernel does not see our traffic. NTF_USE makes it probe a neighbour as if it had sent to it.</summary>
    private void Confirm(NeighbourKey neighbour)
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
        notifications.Send(NewNeighbour, body);
    }
}
