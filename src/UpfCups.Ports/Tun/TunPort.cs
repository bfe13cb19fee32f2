using System.Runtime.InteropServices;
using UpfCups.Packets;
using UpfCups.Ports.Linux;
using UpfCups.Ports.Receiving;
using UpfCups.Ports.Routing;

namespace UpfCups.Ports.Tun;

/// <summary>
/// Moves packets over UDP sockets and TUN devices, in the network namespace of the thread that opens it.
/// A hop from <see cref="IRoutes"/> holds until the next <see cref="Receive"/>.
/// </summary>
public sealed class TunPort : IPort
{
    private readonly PortGroup group;
    private readonly GtpuSockets datagrams;

    // The kernel counts drops for a whole device, so only the first worker reports them.
    private readonly TunDevice[] reported;
    private readonly TunQueue[] queues;
    private readonly KernelRoutes routes;
    private readonly QueueDrops? drops;
    private readonly Inbox inbox;
    private readonly RoundRobinReceiver receiver;
    private readonly TunnelWriter tunnels;
    private readonly TunSender sender;
    private readonly Mapping injected;
    private bool disposed;

    private TunPort(PortOptions options, bool offloads, TunInterfaces wiring, GtpuSockets datagrams, int worker, PortGroup group)
    {
        Resources resources = group.Resources;
        (this.group, this.datagrams, routes) = (group, datagrams, wiring.Routes[worker]);
        (reported, drops) = worker == 0 ? (wiring.Devices, wiring.Drops) : ([], null);
        queues = [.. wiring.Devices.Select(device => new TunQueue(device, worker, offloads, routes, resources))];
        inbox = new Inbox(options, resources);
        receiver = new RoundRobinReceiver(routes, datagrams, [.. queues], inbox);
        tunnels = new TunnelWriter(datagrams, offloads, resources);
        sender = new TunSender(wiring, routes, queues, tunnels, resources);
        injected = resources.Add(new Mapping(VirtioHeader.Size + IpHeader.V6Size + ushort.MaxValue));
        Description =
        [
            .. datagrams.Sockets.Select(each => $"{each.Address}: UDP socket, {Offloads(tunnels.HasGso, datagrams.HasGro)}"),
            .. wiring.Devices.Select((device, i) => Describe(device, i, options, offloads)),
        ];
    }

    public IReadOnlyList<string> Description { get; }

    public IReadOnlyDictionary<string, long> Losses => group.Count(() => new()
    {
        ["rx_dropped"] = group.IsClosed ? 0 : reported.Sum(device => device.Dropped),
        ["rx_socket_dropped"] = datagrams.Dropped,
        ["rx_oversized"] = inbox.Oversized,
        ["tx_unresolved"] = sender.Unresolved,
        ["tx_queue_dropped"] = drops?.Count() ?? 0,
        ["tx_no_hop"] = sender.Unrouted,
        ["tx_kernel_refused"] = queues.Sum(queue => queue.Writer.Refused) + tunnels.Refused,
    });

    public IReadOnlyList<PortFault> Faults => routes.Faults;

    /// <exception cref="PortException">The host, the privileges or the options do not allow it.</exception>
    public static TunPort Open(PortOptions options) => Open(options, offloads: true);

    /// <inheritdoc cref="Open(PortOptions)"/>
    /// <param name="offloads">False makes every packet cross the kernel by itself, to measure what the offloads gain.</param>
    public static TunPort Open(PortOptions options, bool offloads) => OpenGroup(options with { Workers = 1 }, offloads)[0];

    /// <summary>One port for each of <see cref="PortOptions.Workers"/>. The host is restored when all are disposed.</summary>
    /// <inheritdoc cref="Open(PortOptions)"/>
    public static IReadOnlyList<IPort> OpenAll(PortOptions options) => OpenGroup(options, offloads: true);

    /// <summary>What would keep the port from working well on this host. Nothing is opened or changed.</summary>
    public static IReadOnlyList<HostFinding> Check(PortOptions options) => [.. TunCheck.Find(options)];

    public bool IsLocal(in NetAddress address) => routes.Table.IsLocal(address);

    public int Resolve(in NetAddress destination, int length, Egress egress) => Resolve(default, destination, length, egress);

    public int Resolve(in NetAddress source, in NetAddress destination, int length, Egress egress)
    {
        int hop = routes.Table.Resolve(source, destination, length, egress);
        if (egress.Tunnelled)
            return tunnels.SocketFor(destination) < 0 ? IRoutes.NoRoute : hop;
        return hop < 0 || egress.ToAccess ? hop : hop | (egress.Network << TunSender.RouteBits);
    }

    public PacketBatch Receive()
    {
        ObjectDisposedException.ThrowIf(disposed, this);
        return receiver.Receive();
    }

    public void Send(PacketBatch batch)
    {
        ObjectDisposedException.ThrowIf(disposed, this);
        foreach (ref Packet packet in batch.Packets)
        {
            if (packet.Verdict == Verdict.Forwarded)
            {
                sender.Write(batch.Memory.Slice(packet.Offset - VirtioHeader.Size, VirtioHeader.Size + packet.Length),
                    packet.Hop, packet.Tags);
            }
        }

        sender.Flush();
    }

    public unsafe void SendCopies(PacketBatch batch)
    {
        // The kernel makes the copies, from addresses that are noted before the call.
        fixed (byte* pinned = batch.Memory)
            Send(batch);
    }

    public void Inject(ReadOnlySpan<byte> packet, int hop) => Inject(packet, hop, default);

    public void Inject(ReadOnlySpan<byte> packet, int hop, VlanTags tags)
    {
        ObjectDisposedException.ThrowIf(disposed, this);
        packet.CopyTo(injected.Bytes[VirtioHeader.Size..]);
        sender.Write(injected.Bytes[..(VirtioHeader.Size + packet.Length)], hop, tags);
        sender.Flush();
    }

    public void Wait(ReadOnlySpan<SafeHandle> others, TimeSpan timeout)
    {
        ObjectDisposedException.ThrowIf(disposed, this);
        receiver.Wait(others, timeout);
    }

    public void Dispose()
    {
        if (Interlocked.Exchange(ref disposed, true))
            return;
        sender.GiveUp();
        group.Leave();
    }

    private static TunPort[] OpenGroup(PortOptions options, bool offloads) => PortGroup.Open("The TUN port", options, group =>
    {
        GtpuSockets[] sockets = GtpuSockets.OpenAll(options, group.Resources, offloads);
        TunInterfaces wiring = new(options, offloads, group.Resources);
        return sockets.Select((datagrams, worker) => new TunPort(options, offloads, wiring, datagrams, worker, group));
    });

    private static string Offloads(bool sending, bool receiving) => (sending, receiving) switch
    {
        (true, true) => "offloads on",
        (true, false) => "offloads on for sending",
        (false, true) => "offloads on for receiving",
        _ => "offloads off",
    };

    private string Describe(TunDevice device, int index, PortOptions options, bool offloads)
    {
        DataNetwork network = options.Networks[index < options.Networks.Count ? index : 0];
        string readers = options.Workers == 1 ? "" : device.Files.Length == 1 ? ", 1 queue" : $", {device.Files.Length} queues";
        Link link = routes.Refresh(device.Link);
        string Warning(bool isV4, bool forwards, string setting) =>
            forwards || !network.UePools.Any(pool => Prefix.From(pool.Prefix).Address.IsV4 == isV4)
                ? ""
                : $"; IPv{(isV4 ? 4 : 6)} forwarding is off, so UEs reach only this host: set {setting}=1";
        return $"{link.Name}: {(device.WasFound ? "existing " : "")}TUN device" +
            $"{(device.Outer is { } outer ? $" for {outer.Name}" : "")}, MTU {link.Mtu}{readers}, " +
            Offloads(offloads, device.ReadsSuperPackets) +
            (queues[index].ReadsByRing ? "" : queues[index].HasRing ? ", io_uring for writes only" : ", no io_uring") +
            Warning(true, link.ForwardsV4, "net.ipv4.ip_forward") +
            Warning(false, link.ForwardsV6, "net.ipv6.conf.all.forwarding");
    }
}
