using System.Runtime.CompilerServices;
using System.Runtime.InteropServices;
using UpfCups.Packets;
using UpfCups.Ports.Linux;

namespace UpfCups.Ports.Xdp;

/// <summary>
/// Moves packets over AF_XDP. It belongs to the network namespace of the thread that opens it.
/// A hop from <see cref="Resolve"/> holds until the next <see cref="Receive"/> or <see cref="Wait"/>.
/// </summary>
public sealed class XdpPort : IPort
{
    // Under load, the kernel's sockets get one system call in this many batches.
    private const int BatchesPerCheck = 32;

    private static readonly TimeSpan TransmitRetry = TimeSpan.FromMicroseconds(200);

    private readonly Resources resources;
    private readonly RawIpSender kernel;
    private readonly GtpuSockets datagrams;
    private readonly XdpQueues queues;
    private readonly XdpSender sender;
    private readonly Packet[] packets = new Packet[PacketBatch.Capacity];

    // Netlink, the UDP sockets, then the queues.
    private readonly PollEntry[] watched;
    private readonly int kernelSockets;
    private int untilCheck;
    private bool datagramsWaiting;
    private bool batchIsDatagrams;
    private bool disposed;

    private XdpPort(PortOptions options, Resources resources)
    {
        this.resources = resources;
        kernel = new RawIpSender(resources);
        datagrams = new GtpuSockets(options.GtpuAddresses, resources);
        queues = new XdpQueues(options, resources);
        sender = new XdpSender(queues, kernel);
        Descriptor[] watched = [queues.Routes.Socket, .. datagrams.Descriptors, .. queues.Receivers.Select(r => r.Socket)];
        this.watched = [.. watched.Select(descriptor => new PollEntry(descriptor.Number))];
        kernelSockets = this.watched.Length - queues.Receivers.Length;
        Description = [.. queues.Interfaces.Select(each => each.Description)];
    }

    public IReadOnlyList<string> Description { get; }

    public IReadOnlyDictionary<string, long> Losses
    {
        get
        {
            XdpStatistics[] kernel = [.. queues.Receivers.Select(receiver => receiver.Statistics)];
            return new Dictionary<string, long>
            {
                ["rx_dropped"] = kernel.Sum(each => each.RxDropped),
                ["rx_ring_full"] = kernel.Sum(each => each.RxRingFull),
                ["rx_invalid_descriptor"] = kernel.Sum(each => each.RxInvalid),
                ["rx_socket_dropped"] = datagrams.Dropped,
                ["tx_invalid_descriptor"] = kernel.Sum(each => each.TxInvalid),
                ["tx_driver_dropped"] = queues.Senders.Sum(sender => sender.Dropped),
                ["tx_stalled"] = this.sender.Stalled,
                ["tx_no_hop"] = this.sender.Unrouted,
                ["tx_kernel_refused"] = this.kernel.Refused,
            };
        }
    }

    /// <exception cref="PortException">The host, the privileges or the options do not allow it.</exception>
    public static XdpPort Open(PortOptions options)
    {
        Libc.RequireLinux("AF_XDP");
        return Resources.Build(resources => new XdpPort(options, resources));
    }

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public int Resolve(in NetAddress destination, int length, Egress egress) =>
        queues.Routes.Table.Resolve(destination, length, egress);

    public PacketBatch Receive()
    {
        ObjectDisposedException.ThrowIf(disposed, this);
        if (--untilCheck < 0)
            Poll(watched.AsSpan(0, kernelSockets), TimeSpan.Zero);

        // Back-pressure: what cannot be sent stays in the receive rings, where it has not been charged.
        queues.Flush();
        if (queues.IsCongested)
            return default;

        // While both have packets, the rings and the UDP sockets take turns.
        if (!datagramsWaiting || batchIsDatagrams)
        {
            PacketBatch frames = ReceiveFrames();
            if (!frames.Packets.IsEmpty || !datagramsWaiting)
                return frames;
        }

        PacketBatch datagrams = this.datagrams.Receive();
        datagramsWaiting = batchIsDatagrams = !datagrams.Packets.IsEmpty;
        return batchIsDatagrams ? datagrams : ReceiveFrames();
    }

    public void Send(PacketBatch batch)
    {
        ObjectDisposedException.ThrowIf(disposed, this);
        if (batchIsDatagrams)
        {
            foreach (ref Packet packet in batch.Packets)
            {
                if (packet.Verdict == Verdict.Forwarded)
                    sender.SendCopy(batch.Bytes(packet), packet.Hop);
            }
        }
        else
        {
            sender.SendInPlace(batch);
        }

        queues.Flush();
    }

    public void Inject(ReadOnlySpan<byte> packet, int hop)
    {
        ObjectDisposedException.ThrowIf(disposed, this);
        sender.SendCopy(packet, hop);
        queues.Flush();
    }

    public void Wait(ReadOnlySpan<SafeHandle> others, TimeSpan timeout)
    {
        ObjectDisposedException.ThrowIf(disposed, this);
        queues.Flush();
        bool congested = queues.IsCongested;
        TimeSpan limit = congested || queues.HasUnsent ? TransmitRetry : queues.Routes.Patience;
        if (timeout == Timeout.InfiniteTimeSpan || timeout > limit)
            timeout = limit;

        Span<PollEntry> entries = stackalloc PollEntry[watched.Length + others.Length];
        watched.CopyTo(entries);

        // Packets that we will not take yet must not wake us.
        if (congested)
            entries[1..watched.Length].Fill(new PollEntry(-1));
        for (int i = 0; i < others.Length; i++)
            entries[watched.Length + i] = new PollEntry((int)others[i].DangerousGetHandle());
        Poll(entries, timeout);
    }

    public void Dispose()
    {
        if (disposed)
            return;
        disposed = true;

        // What is still queued has been charged.
        for (int attempt = 0; attempt < 100 && queues.HasUnsent; attempt++)
        {
            queues.Flush();
            Thread.Sleep(1);
        }

        resources.Dispose();
    }

    private PacketBatch ReceiveFrames()
    {
        batchIsDatagrams = false;
        return new PacketBatch(queues.Frames.Memory, packets.AsSpan(0, queues.Receive(packets)));
    }

    private void Poll(Span<PollEntry> entries, TimeSpan timeout)
    {
        untilCheck = BatchesPerCheck;
        bool ready = Libc.Poll(entries, timeout) > 0;
        foreach (PollEntry entry in entries[1..kernelSockets])
            datagramsWaiting |= ready && entry.Happened != 0;
        queues.Maintain(routesReadable: ready && entries[0].Happened != 0);
    }
}
