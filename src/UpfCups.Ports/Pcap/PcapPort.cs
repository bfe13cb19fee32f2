using System.Runtime.InteropServices;
using UpfCups.Packets;
using UpfCups.Ports.Announcing;
using UpfCups.Ports.Linux;
using UpfCups.Ports.Receiving;
using UpfCups.Ports.Routing;

namespace UpfCups.Ports.Pcap;

/// <summary>
/// Moves packets with libpcap, in the network namespace of the thread that opens it. A capture takes nothing from the kernel,
/// so GTP-U is read from the UDP sockets that must exist anyway, and a routing rule discards the kernel's copy of the rest.
/// A hop from <see cref="IRoutes"/> holds until the next <see cref="Receive"/>.
/// </summary>
public sealed class PcapPort : IPort, ITakesPrefixes
{
    private readonly PortGroup group;
    private readonly RawIpSender kernel;
    private readonly GtpuSockets datagrams;
    private readonly EthernetInterfaces wiring;
    private readonly Capture[] captures;
    private readonly CoreCapture[] cores;
    private readonly PcapSender sender;
    private readonly Inbox inbox;
    private readonly RoundRobinReceiver receiver;

    // The kernel counts drops for a whole interface, so only the first worker reports them.
    private readonly QueueDrops? drops;
    private bool disposed;

    private PcapPort(
        PortOptions options, RawIpSender kernel, GtpuSockets datagrams, QueueDrops drops, int worker, PortGroup group)
    {
        Resources resources = group.Resources;
        (this.group, this.kernel, this.datagrams) = (group, kernel, datagrams);
        wiring = new EthernetInterfaces(options, resources);
        int BufferSize(Attachment wired) => CoreCapture.BufferSize(wired.Side, worker, options.Workers);
        captures = [.. wiring.Attachments.Select(wired => OpenCapture(wired.Link, BufferSize(wired), resources))];
        if (worker == 0)
            wiring.DiscardInKernel(resources);
        cores = [.. wiring.Attachments.Zip(captures).Where(pair => BufferSize(pair.First) > 0)
            .Select(pair => new CoreCapture(pair.Second, pair.First, worker, options.Workers, wiring.Routes, resources))];
        sender = new PcapSender(captures, wiring.Routes, kernel, resources);
        this.drops = worker == 0 ? drops : null;
        drops.Except(() => sender.QueueRefusals + kernel.QueueRefusals);
        foreach (Attachment wired in wiring.Attachments)
            drops.Watch(wired.Link.Index);
        inbox = new Inbox(options, resources);
        receiver = new RoundRobinReceiver(wiring.Routes, datagrams, [.. cores], inbox);
        Description = [.. wiring.Attachments.Select(wired => $"{wired.Link.Name}: libpcap")];
    }

    public IReadOnlyList<string> Description { get; }

    public IReadOnlyDictionary<string, long> Losses => group.Count(() => new()
    {
        ["rx_dropped"] = group.IsClosed ? 0 : captures.Sum(capture => capture.Dropped),
        ["rx_socket_dropped"] = datagrams.Dropped,
        ["rx_oversized"] = inbox.Oversized,
        ["tx_driver_dropped"] = sender.Dropped,
        ["tx_unresolved"] = sender.Unresolved,
        ["tx_queue_dropped"] = drops?.Count() ?? 0,
        ["tx_no_hop"] = sender.Unrouted,
        ["tx_kernel_refused"] = kernel.Refused,
    });

    public IReadOnlyList<PortFault> Faults => wiring.Routes.Faults;

    private PcapSender Sender => disposed ? throw new ObjectDisposedException(nameof(PcapPort)) : sender;

    private RoundRobinReceiver Receiver => disposed ? throw new ObjectDisposedException(nameof(PcapPort)) : receiver;

    /// <exception cref="PortException">The host, the privileges or the options do not allow it.</exception>
    public static PcapPort Open(PortOptions options) => OpenGroup(options with { Workers = 1 })[0];

    /// <summary>One port for each of <see cref="PortOptions.Workers"/>. The host is restored when all are disposed.</summary>
    /// <inheritdoc cref="Open(PortOptions)"/>
    public static IReadOnlyList<IPort> OpenAll(PortOptions options) => OpenGroup(options);

    /// <summary>What would keep the port from working well on this host. Nothing is opened or changed.</summary>
    public static IReadOnlyList<HostFinding> Check(PortOptions options) => [.. PcapCheck.Find(options)];

    public bool IsLocal(in NetAddress address) => wiring.Routes.Table.IsLocal(address);

    public int Resolve(in NetAddress destination, int length, Egress egress) =>
        wiring.Routes.Table.Resolve(destination, length, egress);

    public int Resolve(in NetAddress source, in NetAddress destination, int length, Egress egress) =>
        wiring.Routes.Table.Resolve(source, destination, length, egress);

    public PacketBatch Receive()
    {
        RoundRobinReceiver open = Receiver;
        foreach (CoreCapture core in cores)
            core.FollowCover(wiring.Routes);
        return open.Receive();
    }

    void ITakesPrefixes.Take(byte network, Prefix prefix, bool takes)
    {
        PrefixCover cover = Array.Find(cores, core => core.Origin.Network == network)?.Cover
            ?? throw new PortException("its data network has no ue-pool, so nothing is captured there");
        if (takes)
            cover.Add(prefix);
        else
            cover.Remove();
    }

    public void Send(PacketBatch batch) => SendCopies(batch);

    public void SendCopies(PacketBatch batch)
    {
        Sender.SendCopies(batch);
        Sender.Flush();
    }

    public void Inject(ReadOnlySpan<byte> packet, int hop) => Inject(packet, hop, default);

    public void Inject(ReadOnlySpan<byte> packet, int hop, VlanTags tags)
    {
        Sender.SendCopy(packet, hop, tags);
        Sender.Flush();
    }

    public void Wait(ReadOnlySpan<SafeHandle> others, TimeSpan timeout) => Receiver.Wait(others, timeout);

    public void Dispose()
    {
        if (Interlocked.Exchange(ref disposed, true))
            return;
        sender.GiveUp();
        group.Leave();
    }

    private static PcapPort[] OpenGroup(PortOptions options) => PortGroup.Open("The pcap port", options, group =>
    {
        QueueDrops drops = new(group.Resources);
        return RawIpSender.OpenAll(options, group.Resources).Zip(GtpuSockets.OpenAll(options, group.Resources))
            .Select((sockets, worker) => new PcapPort(options, sockets.First, sockets.Second, drops, worker, group));
    });

    private static Capture OpenCapture(Link link, int bufferSize, Resources resources)
    {
        bool receives = bufferSize > 0;
        Capture capture = Capture.Open(link.Name, receives ? bufferSize : 1 << 19, false, resources);
        using Descriptor socket = new(capture.Number, owned: false);
        Libc.SetOption(socket, Libc.SolPacket, Libc.IgnoreOutgoing, 1);

        // No frame is this short: the handle is only for sending.
        if (!receives)
            Capture.Explain(link.Name, () => capture.Filter = "less 1");
        return capture;
    }
}
