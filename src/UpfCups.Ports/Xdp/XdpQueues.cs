using System.Numerics;
using UpfCups.Packets;
using UpfCups.Ports.Linux;
using UpfCups.Ports.Routing;

namespace UpfCups.Ports.Xdp;

/// <summary>One worker's AF_XDP sockets on the access and core interfaces, around one pool of frames.</summary>
internal sealed class XdpQueues
{
    private const int ReceiveFrames = 8192, SmallestRing = 128, LargestRing = 2048;

    private readonly Offloads offloads;

    // The first worker keeps the shared programs, offloads and faults up to date.
    private readonly bool tends;
    private int next;

    private XdpQueues(
        EthernetInterfaces wiring, XdpProgram[] programs, Offloads offloads, XdpFaults faults, int worker, int workers,
        Resources resources)
    {
        (Routes, Programs, this.offloads, Faults, tends) = (wiring.Routes, programs, offloads, faults, worker == 0);
        int receiveSize = ReceiveSize(programs.Sum(program => program.ReceiveQueues));
        int[][] queues = [.. programs.Select(program =>
            Enumerable.Range(0, program.ReceiveQueues).Where(queue => queue % workers == worker).ToArray())];
        int frameSize = programs.Select((each, i) => FramePool.FrameSizeFor(wiring.Attachments[i].Link, each.Mode.Best)).Max();
        Frames = new FramePool(CountFrames(queues.Select(own => own.Length), receiveSize), frameSize, resources);
        Interfaces = [.. wiring.Attachments.Select((wired, i) =>
            new XdpInterface(wired.Link, programs[i], queues[i], receiveSize, Frames, resources))];
        Receivers = [.. Interfaces.SelectMany(each => each.Sockets)];
        Senders = [.. Interfaces.Select(each => each.Sender)];
    }

    /// <summary>Shared by all workers.</summary>
    public XdpProgram[] Programs { get; }

    /// <summary>Shared by all workers.</summary>
    public XdpFaults Faults { get; }

    /// <summary>Complete once every worker has its sockets.</summary>
    public IEnumerable<string> Description => Programs.Select(program => program.Describe(offloads));

    public KernelRoutes Routes { get; }

    public FramePool Frames { get; }

    /// <summary>In the order of <see cref="EthernetInterfaces.Attachments"/>.</summary>
    public XdpInterface[] Interfaces { get; }

    public XdpSocket[] Receivers { get; }

    /// <summary>The <see cref="XdpInterface.Sender"/> of each interface.</summary>
    public XdpSocket?[] Senders { get; }

    /// <summary>A working link has no room for a whole batch. A link that is down must not hold up the others.</summary>
    public bool IsCongested
    {
        get
        {
            for (int i = 0; i < Senders.Length; i++)
            {
                if (Senders[i] is { } sender && sender.Room < sender.FramesPerBatch && Interfaces[i].Link.CanSend)
                    return true;
            }

            return false;
        }
    }

    public bool HasUnsent => Array.Exists(Interfaces, static each => each.Sender is { HasUnsent: true } && each.Link.CanSend);

    /// <summary>The entries of each receive ring, where the interfaces have so many queues between them.</summary>
    public static int ReceiveSize(int queues) =>
        Math.Clamp(1 << BitOperations.Log2((uint)(ReceiveFrames / queues)), SmallestRing, LargestRing);

    /// <summary>Enough for every ring to be full while a batch is out, so taking a frame never fails.</summary>
    /// <param name="queues">How many a worker has on each interface.</param>
    public static int CountFrames(IEnumerable<int> queues, int receiveSize) =>
        queues.Sum(own => (own * receiveSize) + XdpSocket.TransmitSize) + PacketBatch.Capacity;

    /// <summary>Deals each interface's queues to the workers in turn.</summary>
    public static XdpQueues[] OpenAll(PortOptions options, Resources resources)
    {
        EthernetInterfaces[] wirings =
            [.. Enumerable.Range(0, options.Workers).Select(_ => new EthernetInterfaces(options, resources))];
        EthernetInterfaces first = wirings[0];
        Ethtool ethtool = new(resources);
        LinkStack stack = new(first.Routes.Links);
        InterfaceCheck[] checks = [.. first.Attachments.Select(wired => new InterfaceCheck(wired, options, stack, ethtool))];
        Array.ForEach(checks, check => check.Require(offloadsAreOff: false));
        Offloads offloads = new(first, ethtool, resources);
        Array.ForEach(checks, check => check.Require(offloadsAreOff: true));
        XdpProgram[] programs = XdpProgram.AttachAll(options, first, [.. checks.Select(check => check.Mode)], ethtool, resources);
        XdpFaults faults = new(options, ethtool);
        return [.. wirings.Select((wiring, worker) =>
            new XdpQueues(wiring, programs, offloads, faults, worker, options.Workers, resources))];
    }

    /// <summary>Takes from the queues in turn, starting after the one that was served last.</summary>
    public int Receive(Span<Packet> packets)
    {
        int count = 0;
        for (int i = 0; i < Receivers.Length && count < packets.Length; i++)
        {
            count += Receivers[next].Receive(packets[count..]);
            next = next + 1 < Receivers.Length ? next + 1 : 0;
        }

        // In a loop of its own, so that the prefetches have had time.
        Span<byte> memory = Frames.Memory;
        foreach (ref Packet packet in packets[..count])
            TransportChecksum.FinishPartial(memory.Slice(packet.Offset, packet.Length));
        return count;
    }

    public void Flush()
    {
        foreach (XdpSocket? sender in Senders)
            sender?.Flush();
    }

    /// <summary>What needs doing now and then, off the path of a packet.</summary>
    public void Maintain(bool routesReadable)
    {
        foreach (XdpSocket receiver in Receivers)
            receiver.WakeReceiver();
        if (!Routes.Update(routesReadable))
            return;
        foreach (XdpInterface each in Interfaces)
            each.Update(Routes);
        if (!tends)
            return;
        offloads.Update(Routes.Links);
        Faults.Update(this);
        foreach (XdpProgram program in Programs)
            program.Update(Routes);
    }
}
