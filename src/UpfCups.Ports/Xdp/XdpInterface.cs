using UpfCups.Packets;
using UpfCups.Ports.Linux;
using UpfCups.Ports.Routing;

namespace UpfCups.Ports.Xdp;

/// <summary>One worker's part of an interface: a socket on each of its queues, in the best mode that the driver has.</summary>
internal sealed class XdpInterface
{
    // The kernel frees the queues of a process that has ended a little later.
    private const int BusyAttempts = 100, BusyPauseMs = 20;

    private readonly ModeChoice mode;
    private readonly int frameSize;

    public XdpInterface(Link link, XdpProgram program, int[] queues, int receiveSize, FramePool frames, Resources resources)
    {
        (Link, mode, frameSize) = (link, program.Mode, frames.FrameSize);
        Sockets = OpenSockets(queues, receiveSize, frames, resources);
        foreach ((int queue, XdpSocket socket) in queues.Zip(Sockets))
        {
            (socket.Origin, socket.TakesTags) = (program.Side.Origin, program.Side.TakesTags);
            socket.IsGeneric = program.IsGeneric;
            program.Add(queue, socket);
        }

        FollowMtu();

        // On a queue that only receives, the kernel leaves the transmit ring alone and reports nothing.
        Sender = Sockets.Length > 0 && queues[0] < program.TransmitQueues ? Sockets[0] : null;
    }

    public Link Link { get; private set; }

    public XdpSocket[] Sockets { get; }

    /// <summary>A single transmit queue keeps packets in order. Null if the worker has none here.</summary>
    public XdpSocket? Sender { get; }

    public void Update(KernelRoutes routes)
    {
        Link = routes.Refresh(Link);
        FollowMtu();
    }

    private void FollowMtu()
    {
        foreach (XdpSocket socket in Sockets)
        {
            int chain = socket.HasChains ? 1 + ((Ethernet.HeaderSize + Link.Mtu) / frameSize) : 1;
            socket.SuperPacketsOver = socket.IsGeneric || socket.HasChains ? Link.Mtu : 0;
            socket.FramesPerBatch = Math.Min(chain * PacketBatch.Capacity, XdpSocket.TransmitSize / 2);
        }
    }

    /// <summary>
    /// Sockets that share a UMEM registration share its mode. So each interface registers the same frames for itself, and one
    /// interface can be zero-copy while the other is not.
    /// </summary>
    private XdpSocket[] OpenSockets(int[] queues, int receiveSize, FramePool frames, Resources resources)
    {
        bool chains = mode.IsJumbo || (mode.Best == XdpMode.Generic && XdpSupport.HasMultiBuffer());
        for (int attempt = 0; ; attempt++)
        {
            // A socket is not fit for a second bind, so each attempt starts afresh.
            Resources held = resources.Add(new Resources());
            List<XdpSocket> sockets = [];
            bool zeroCopy = mode.Best == XdpMode.ZeroCopy;
            int error = 0;
            while (sockets.Count < queues.Length && error == 0)
            {
                XdpSocket socket = new(frames, receiveSize, sockets.FirstOrDefault(), held);

                // A zero-copy driver takes its buffers during the bind. If igb finds none, the whole queue stays deaf.
                socket.Fill();
                error = socket.Bind(Link.Index, queues[sockets.Count], zeroCopy, chains);
                if (error == 0)
                    sockets.Add(socket);
            }

            // In copy mode EINVAL means that the device has fewer queues in use than it could have.
            if (error == 0 || (error == Errno.Invalid && sockets.Count > 0 && !zeroCopy))
                return [.. sockets];
            held.Dispose();
            frames.TakeBack((sockets.Count + 1) * receiveSize);
            int queue = queues[sockets.Count];
            if (error == Errno.Invalid && !zeroCopy && queue > 0)
                return [];
            if (error == Errno.Busy && attempt >= BusyAttempts)
                throw new PortException($"Queue {queue} of {Link.Name} has another AF_XDP socket: stop its owner.");
            if (error != Errno.Busy && !zeroCopy)
                throw Libc.Failure($"bind an AF_XDP socket to queue {queue} of {Link.Name}", error);
            if (error != Errno.Busy)
                mode.ZeroCopyFailed(error);
            Thread.Sleep(BusyPauseMs);
        }
    }
}
