using UpfCups.Packets;
using UpfCups.Ports.Linux;
using UpfCups.Ports.Xdp;

namespace UpfCups.Ports.Lab;

/// <summary>The ceiling: the port's own sockets and XDP program, each frame sent unread out of the other interface.</summary>
public sealed class BareForwarder : IDisposable
{
    private readonly Resources _resources;
    private readonly XdpQueues _queues;
    private readonly Packet[] _packets = new Packet[PacketBatch.Capacity];

    private BareForwarder(XdpOptions options, Resources resources) =>
        (_resources, _queues) = (resources, new XdpQueues(options, resources));

    public IReadOnlyList<string> Description => [.. _queues.Interfaces.Select(each => each.Description)];

    /// <summary>Opens in the calling thread's network namespace.</summary>
    public static BareForwarder Open(XdpOptions options)
    {
        Libc.RequireLinux("AF_XDP");
        return Resources.Build(resources => new BareForwarder(options, resources));
    }

    /// <summary>Forwards until told to stop.</summary>
    public void Run(CancellationToken stop)
    {
        PollEntry[] watched = [.. _queues.Receivers.Select(receiver => new PollEntry(receiver.Socket.Number))];
        while (!stop.IsCancellationRequested)
        {
            if (!Step())
                Libc.Poll(watched, TimeSpan.FromMilliseconds(10));
        }
    }

    public void Dispose() => _resources.Dispose();

    /// <summary>One turn of the loop. False if nothing was waiting.</summary>
    public bool Step()
    {
        bool any = false;
        Span<byte> memory = _queues.Frames.Memory;
        for (int i = 0; i < _queues.Interfaces.Length; i++)
        {
            XdpSocket sender = _queues.Senders[^(i + 1)];
            foreach (XdpSocket receiver in _queues.Interfaces[i].Sockets)
            {
                int count = sender.Room < _packets.Length ? 0 : receiver.Receive(_packets);
                foreach (ref Packet packet in _packets.AsSpan(0, count))
                {
                    // Claiming the cache line here lets the misses of a batch overlap, which the kernel's copies do not.
                    ref byte first = ref memory[packet.Offset - Ethernet.HeaderSize];
                    Volatile.Write(ref first, Volatile.Read(ref first));
                    sender.Queue(packet.Offset - Ethernet.HeaderSize, packet.Length + Ethernet.HeaderSize);
                }

                sender.Flush();
                any |= count > 0;
            }
        }

        return any;
    }
}
