using System.Runtime.CompilerServices;
using System.Runtime.InteropServices;
using UpfCups.Packets;
using UpfCups.Ports.Announcing;
using UpfCups.Ports.Linux;
using UpfCups.Ports.Receiving;
using UpfCups.Ports.Routing;

namespace UpfCups.Ports.Xdp;

/// <summary>
/// Moves packets over AF_XDP. It belongs to the network namespace of the thread that opens it.
/// A hop from <see cref="IRoutes"/> holds until the next <see cref="Receive"/>.
/// </summary>
public sealed class XdpPort : IPort, ITakesPrefixes
{
    // Under load, the kernel's sockets get one system call in this many batches.
    private const int BatchesPerCheck = 32;
    private const int FirstSocket = 2;

    private static readonly TimeSpan TransmitRetry = TimeSpan.FromMicroseconds(200);

    private readonly PortGroup group;
    private readonly RawIpSender kernel;
    private readonly GtpuSockets datagrams;
    private readonly XdpQueues queues;
    private readonly XdpSender sender;
    private readonly Inbox segments;
    private readonly XdpSocket[] genericReceivers;
    private readonly Packet[] packets = new Packet[PacketBatch.Capacity];

    // Ends a sleep that began before another thread's packet was left in a transmit ring.
    private readonly Wakeup leftOver;

    // Netlink, <see cref="leftOver"/>, the UDP sockets, then the queues.
    private readonly PollEntry[] watched;
    private readonly int kernelSockets;
    private int untilCheck;
    private bool polled;

    // What the last flush left, so that Wait need not look at the rings.
    private volatile Backlog backlog;
    private bool batchIsDatagrams;
    private bool batchIsInPlace;
    private int nextGeneric;
    private bool disposed;

    private XdpPort(PortOptions options, RawIpSender kernel, GtpuSockets datagrams, XdpQueues queues, PortGroup group)
    {
        Resources resources = group.Resources;
        (this.group, this.kernel, this.datagrams, this.queues) = (group, kernel, datagrams, queues);
        leftOver = resources.Add(new Wakeup());
        sender = new XdpSender(queues, kernel, resources);
        segments = new Inbox(options, resources);
        genericReceivers = [.. queues.Receivers.Where(receiver => receiver.SuperPacketsOver > 0)];
        Descriptor[] watched =
        [
            queues.Routes.Socket, (Descriptor)leftOver.Handle, .. datagrams.Descriptors,
            .. queues.Receivers.Select(receiver => receiver.Socket),
        ];
        this.watched = [.. watched.Select(descriptor => new PollEntry(descriptor.Number))];
        kernelSockets = this.watched.Length - queues.Receivers.Length;
        Description = [.. queues.Description];
    }

    private enum Backlog { None, Unsent, Congested }

    public IReadOnlyList<string> Description { get; }

    public IReadOnlyDictionary<string, long> Losses => group.Count(() =>
    {
        XdpStatistics[] rings = [.. queues.Receivers.Select(receiver => receiver.Statistics)];
        return new()
        {
            ["rx_dropped"] = rings.Sum(each => each.RxDropped),
            ["rx_ring_full"] = rings.Sum(each => each.RxRingFull),
            ["rx_invalid_descriptor"] = rings.Sum(each => each.RxInvalid),
            ["rx_socket_dropped"] = datagrams.Dropped,
            ["rx_oversized"] = segments.Oversized,
            ["tx_invalid_descriptor"] = rings.Sum(each => each.TxInvalid),
            ["tx_driver_dropped"] = sender.Dropped,
            ["tx_stalled"] = sender.Stalled,
            ["tx_unresolved"] = sender.Unresolved,
            ["tx_no_hop"] = sender.Unrouted,
            ["tx_kernel_refused"] = kernel.Refused,
        };
    });

    public IReadOnlyList<PortFault> Faults => [.. queues.Routes.Faults, .. queues.Faults.Current];

    /// <exception cref="PortException">The host, the privileges or the options do not allow it.</exception>
    public static XdpPort Open(PortOptions options) => OpenGroup(options with { Workers = 1 })[0];

    /// <summary>One port for each of <see cref="PortOptions.Workers"/>. The host is restored when all are disposed.</summary>
    /// <inheritdoc cref="Open(PortOptions)"/>
    public static IReadOnlyList<IPort> OpenAll(PortOptions options) => OpenGroup(options);

    /// <summary>What would keep the port from working well on this host. Nothing is opened or changed.</summary>
    public static IReadOnlyList<HostFinding> Check(PortOptions options) => XdpCheck.Run(options);

    public bool IsLocal(in NetAddress address) => queues.Routes.Table.IsLocal(address);

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public int Resolve(in NetAddress destination, int length, Egress egress) =>
        queues.Routes.Table.Resolve(destination, length, egress);

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public int Resolve(in NetAddress source, in NetAddress destination, int length, Egress egress) =>
        queues.Routes.Table.Resolve(source, destination, length, egress);

    public PacketBatch Receive()
    {
        ObjectDisposedException.ThrowIf(disposed, this);
        if (--untilCheck < 0)
            Poll(kernelSockets, [], TimeSpan.Zero);
        if (polled)
            Maintain();

        // Back-pressure: what cannot be sent stays in the receive rings, where it has not been charged.
        if (backlog != Backlog.None && Flush() == Backlog.Congested)
            return default;

        // While both have packets, the rings and the UDP sockets take turns.
        bool datagramsWaiting = this.datagrams.IsReady;
        if (!datagramsWaiting || batchIsDatagrams)
        {
            PacketBatch frames = ReceiveFrames();
            if (!frames.Packets.IsEmpty || !datagramsWaiting)
                return frames;
        }

        PacketBatch datagrams = this.datagrams.Receive();
        batchIsDatagrams = !datagrams.Packets.IsEmpty;
        batchIsInPlace = false;
        return batchIsDatagrams ? datagrams : ReceiveFrames();
    }

    public void Send(PacketBatch batch)
    {
        ObjectDisposedException.ThrowIf(disposed, this);
        if (batchIsInPlace)
            sender.SendInPlace(batch);
        else
            sender.SendCopies(batch);
        Flush();
    }

    public void SendCopies(PacketBatch batch)
    {
        ObjectDisposedException.ThrowIf(disposed, this);
        sender.SendCopies(batch);
        Flush();
    }

    public void Inject(ReadOnlySpan<byte> packet, int hop) => Inject(packet, hop, default);

    public void Inject(ReadOnlySpan<byte> packet, int hop, VlanTags tags)
    {
        ObjectDisposedException.ThrowIf(disposed, this);
        sender.SendCopy(packet, hop, tags);
        Backlog before = backlog;
        if (Flush() != Backlog.None && before == Backlog.None)
            leftOver.Signal();
    }

    public void Wait(ReadOnlySpan<SafeHandle> others, TimeSpan timeout)
    {
        ObjectDisposedException.ThrowIf(disposed, this);
        bool congested = backlog == Backlog.Congested;
        timeout = queues.Routes.Limit(timeout);
        if (!congested && (datagrams.IsReady || segments.HasPending))
            timeout = TimeSpan.Zero;
        else if (backlog != Backlog.None && timeout > TransmitRetry)
            timeout = TransmitRetry;

        // Packets that we will not take yet must not wake us.
        Poll(congested ? FirstSocket : watched.Length, others, timeout);
    }

    public void Dispose()
    {
        if (Interlocked.Exchange(ref disposed, true))
            return;
        sender.GiveUp();

        // What is still queued has been charged.
        for (int attempt = 0; attempt < 100 && queues.HasUnsent; attempt++)
        {
            queues.Flush();
            Thread.Sleep(1);
        }

        group.Leave();
    }

    void ITakesPrefixes.Take(byte network, Prefix prefix, bool takes)
    {
        if (!takes)
            ExtraDestinations(network).Remove(prefix);
        else if (!ExtraDestinations(network).Add(prefix))
            throw new PortException("the XDP program has no room for it");
    }

    /// <summary>What a network's core interface takes besides its pools. All workers share it.</summary>
    internal PrefixMap ExtraDestinations(int network) => queues.Programs
        .First(program => program.ExtraDestinations is not null && program.Side.Origin.Network == network).ExtraDestinations!;

    private static XdpPort[] OpenGroup(PortOptions options) => PortGroup.Open("AF_XDP", options, group =>
        RawIpSender.OpenAll(options, group.Resources)
            .Zip(GtpuSockets.OpenAll(options, group.Resources), XdpQueues.OpenAll(options, group.Resources))
            .Select(own => new XdpPort(options, own.First, own.Second, own.Third, group)));

    private Backlog Flush()
    {
        sender.Flush();
        return backlog = queues.IsCongested ? Backlog.Congested : queues.HasUnsent ? Backlog.Unsent : Backlog.None;
    }

    private PacketBatch ReceiveFrames()
    {
        // A super-packet is used up before the frames behind it are taken. Otherwise frames and segments take turns.
        batchIsDatagrams = false;
        bool framesFirst = genericReceivers.Length == 0 || (!segments.HasPending && !batchIsInPlace);
        int count = framesFirst ? queues.Receive(packets) : 0;
        if (count == 0 && genericReceivers.Length > 0)
        {
            batchIsInPlace = false;
            if (ReceiveSegments() is { Packets.IsEmpty: false } batch)
                return batch;
            count = queues.Receive(packets);
        }

        batchIsInPlace = true;
        return new PacketBatch(queues.Frames.Memory, packets.AsSpan(0, count));
    }

    private PacketBatch ReceiveSegments()
    {
        segments.Begin();
        for (int i = 0; i < genericReceivers.Length && segments.HasRoom; i++)
        {
            XdpSocket receiver = genericReceivers[nextGeneric];
            nextGeneric = (nextGeneric + 1) % genericReceivers.Length;
            while (segments.HasRoom && receiver.HasSuperPacket)
                TakeSuperPacket(receiver);
        }

        return segments.Batch;
    }

    private void TakeSuperPacket(XdpSocket receiver)
    {
        int length = Math.Max(Ethernet.HeaderSize, receiver.TakeSuperPacket(segments.Staging));
        ReadOnlySpan<byte> frame = segments.Staging[..length];
        int header = Origin.HeaderSize(frame);
        ReadOnlySpan<byte> packet = frame[header..];
        Origin origin = receiver.Origin.Behind(frame[..header]);

        // A jumbo frame comes as a chain too, but is one packet.
        if (!packet.IsEmpty && packet.Length <= receiver.SuperPacketsOver && Inbox.JoinedGtpuSize(packet) == 0)
            TransportChecksum.FinishPartial(segments.Add(packet, origin));
        else
            segments.AddUnmeasured(packet, receiver.SuperPacketsOver, origin);
    }

    private void Poll(int count, ReadOnlySpan<SafeHandle> others, TimeSpan timeout)
    {
        (untilCheck, polled) = (BatchesPerCheck, true);
        Libc.Poll(watched.AsSpan(0, count), others, timeout);
        datagrams.Notice(watched.AsSpan(FirstSocket..Math.Min(count, kernelSockets)));
    }

    /// <summary>Acts on the last poll. Never in <see cref="Wait"/>, during which another thread may send.</summary>
    private void Maintain()
    {
        polled = false;
        if (watched[1].Happened != 0)
            leftOver.Clear();
        queues.Maintain(routesReadable: watched[0].Happened != 0);
        Flush();
    }
}
