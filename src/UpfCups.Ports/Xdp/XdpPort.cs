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

    private static readonly TimeSpan s_transmitRetry = TimeSpan.FromMicroseconds(200);

    private readonly Resources _resources;
    private readonly RawIpSender _kernel;
    private readonly GtpuSockets _datagrams;
    private readonly XdpQueues _queues;
    private readonly XdpSender _sender;
    private readonly Packet[] _packets = new Packet[PacketBatch.Capacity];

    // Netlink, the UDP sockets, then the queues.
    private readonly PollEntry[] _watched;
    private readonly int _kernelSockets;
    private int _untilCheck;
    private bool _datagramsWaiting;
    private bool _batchIsDatagrams;
    private bool _disposed;

    private XdpPort(XdpOptions options, Resources resources)
    {
        _resources = resources;
        _kernel = new RawIpSender(resources);
        _datagrams = new GtpuSockets(options.GtpuAddresses, resources);
        _queues = new XdpQueues(options, resources);
        _sender = new XdpSender(_queues, _kernel);
        Descriptor[] watched = [_queues.Routes.Socket, .. _datagrams.Descriptors, .. _queues.Receivers.Select(r => r.Socket)];
        _watched = [.. watched.Select(descriptor => new PollEntry(descriptor.Number))];
        _kernelSockets = _watched.Length - _queues.Receivers.Length;
        Description = [.. _queues.Interfaces.Select(each => each.Description)];
    }

    public IReadOnlyList<string> Description { get; }

    public IReadOnlyDictionary<string, long> Losses
    {
        get
        {
            XdpStatistics[] kernel = [.. _queues.Receivers.Select(receiver => receiver.Statistics)];
            return new Dictionary<string, long>
            {
                ["rx_dropped"] = kernel.Sum(each => each.RxDropped),
                ["rx_ring_full"] = kernel.Sum(each => each.RxRingFull),
                ["rx_invalid_descriptor"] = kernel.Sum(each => each.RxInvalid),
                ["rx_socket_dropped"] = _datagrams.Dropped,
                ["tx_invalid_descriptor"] = kernel.Sum(each => each.TxInvalid),
                ["tx_driver_dropped"] = _queues.Senders.Sum(sender => sender.Dropped),
                ["tx_stalled"] = _sender.Stalled,
                ["tx_no_hop"] = _sender.Unrouted,
                ["tx_kernel_refused"] = _kernel.Refused,
            };
        }
    }

    /// <exception cref="PortException">The host, the privileges or the options do not allow it.</exception>
    public static XdpPort Open(XdpOptions options)
    {
        Libc.RequireLinux("AF_XDP");
        return Resources.Build(resources => new XdpPort(options, resources));
    }

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public int Resolve(in NetAddress destination, int length, Egress egress) =>
        _queues.Routes.Table.Resolve(destination, length, egress);

    public PacketBatch Receive()
    {
        ObjectDisposedException.ThrowIf(_disposed, this);
        if (--_untilCheck < 0)
            Poll(_watched.AsSpan(0, _kernelSockets), TimeSpan.Zero);

        // Back-pressure: what cannot be sent stays in the receive rings, where it has not been charged.
        _queues.Flush();
        if (_queues.IsCongested)
            return default;

        // While both have packets, the rings and the UDP sockets take turns.
        if (!_datagramsWaiting || _batchIsDatagrams)
        {
            PacketBatch frames = ReceiveFrames();
            if (!frames.Packets.IsEmpty || !_datagramsWaiting)
                return frames;
        }

        PacketBatch datagrams = _datagrams.Receive();
        _datagramsWaiting = _batchIsDatagrams = !datagrams.Packets.IsEmpty;
        return _batchIsDatagrams ? datagrams : ReceiveFrames();
    }

    public void Send(PacketBatch batch)
    {
        ObjectDisposedException.ThrowIf(_disposed, this);
        if (_batchIsDatagrams)
        {
            foreach (ref Packet packet in batch.Packets)
            {
                if (packet.Verdict == Verdict.Forwarded)
                    _sender.SendCopy(batch.Bytes(packet), packet.Hop);
            }
        }
        else
        {
            _sender.SendInPlace(batch);
        }

        _queues.Flush();
    }

    public void Inject(ReadOnlySpan<byte> packet, int hop)
    {
        ObjectDisposedException.ThrowIf(_disposed, this);
        _sender.SendCopy(packet, hop);
        _queues.Flush();
    }

    public void Wait(ReadOnlySpan<SafeHandle> others, TimeSpan timeout)
    {
        ObjectDisposedException.ThrowIf(_disposed, this);
        _queues.Flush();
        bool congested = _queues.IsCongested;
        TimeSpan limit = congested || _queues.HasUnsent ? s_transmitRetry : _queues.Routes.Patience;
        if (timeout == Timeout.InfiniteTimeSpan || timeout > limit)
            timeout = limit;

        Span<PollEntry> entries = stackalloc PollEntry[_watched.Length + others.Length];
        _watched.CopyTo(entries);

        // Packets that we will not take yet must not wake us.
        if (congested)
            entries[1.._watched.Length].Fill(new PollEntry(-1));
        for (int i = 0; i < others.Length; i++)
            entries[_watched.Length + i] = new PollEntry((int)others[i].DangerousGetHandle());
        Poll(entries, timeout);
    }

    public void Dispose()
    {
        if (_disposed)
            return;
        _disposed = true;

        // What is still queued has been charged.
        for (int attempt = 0; attempt < 100 && _queues.HasUnsent; attempt++)
        {
            _queues.Flush();
            Thread.Sleep(1);
        }

        _resources.Dispose();
    }

    private PacketBatch ReceiveFrames()
    {
        _batchIsDatagrams = false;
        return new PacketBatch(_queues.Frames.Memory, _packets.AsSpan(0, _queues.Receive(_packets)));
    }

    private void Poll(Span<PollEntry> entries, TimeSpan timeout)
    {
        _untilCheck = BatchesPerCheck;
        bool ready = Libc.Poll(entries, timeout) > 0;
        foreach (PollEntry entry in entries[1.._kernelSockets])
            _datagramsWaiting |= ready && entry.Happened != 0;
        _queues.Maintain(routesReadable: ready && entries[0].Happened != 0);
    }
}
