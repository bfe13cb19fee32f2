using UpfCups.Packets;
using UpfCups.Ports.Linux;
using UpfCups.Ports.Xdp;

namespace UpfCups.Ports.Lab;

/// <summary>The benchmark's upper bound: the port's sockets and XDP program, with each frame forwarded unread.</summary>
public sealed class BareForwarder : IForwarder, IDisposable
{
    private readonly Resources resources;
    private readonly XdpQueues queues;
    private readonly PollEntry[] watched;
    private readonly Packet[] packets = new Packet[PacketBatch.Capacity];

    private BareForwarder(PortOptions options, Resources resources)
    {
        (this.resources, queues) = (resources, XdpQueues.OpenAll(options with { Workers = 1 }, resources)[0]);
        watched = [.. queues.Receivers.Select(receiver => new PollEntry(receiver.Socket.Number))];
    }

    public IReadOnlyList<string> Description => [.. queues.Description];

    /// <summary>Opens in the calling thread's network namespace.</summary>
    public static BareForwarder Open(PortOptions options)
    {
        Libc.RequireLinux("AF_XDP");
        return Resources.Build(resources => new BareForwarder(options, resources));
    }

    /// <summary>Forwards until told to stop.</summary>
    public void Run(CancellationToken stop) => Running.Loop(this, stop);

    bool IForwarder.Forward() => Step();

    public void Sleep() => Libc.Poll(watched, TimeSpan.FromMilliseconds(10));

    public void Dispose() => resources.Dispose();

    /// <summary>One turn of the loop. False if nothing was waiting.</summary>
    public bool Step()
    {
        bool any = false;
        Span<byte> memory = queues.Frames.Memory;
        for (int i = 0; i < queues.Interfaces.Length; i++)
        {
            XdpSocket sender = queues.Senders[^(i + 1)]!;
            foreach (XdpSocket receiver in queues.Interfaces[i].Sockets)
            {
                int count = sender.Room < packets.Length ? 0 : receiver.Receive(packets);
                foreach (ref Packet packet in packets.AsSpan(0, count))
                {
                    // Touching the cache line here lets a batch's misses overlap, which the kernel's copies would not.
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
