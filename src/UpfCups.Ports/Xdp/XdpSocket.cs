using System.Runtime.CompilerServices;
using UpfCups.Packets;
using UpfCups.Ports.Linux;
using UpfCups.Ports.Receiving;
using static System.Buffers.Binary.BinaryPrimitives;

namespace UpfCups.Ports.Xdp;

/// <summary>struct xdp_statistics.</summary>
internal readonly record struct XdpStatistics(
    long RxDropped, long RxInvalid, long TxInvalid, long RxRingFull, long FillRingEmpty, long TxRingEmpty);

/// <summary>The AF_XDP socket of one queue, with its rings. Only the first of an interface transmits.</summary>
internal sealed class XdpSocket
{
    public const int TransmitSize = 1024;

    /// <summary>XDP_USE_SG: a packet may span several frames.</summary>
    public const int UseChains = 16;

    private const int SolXdp = 283;
    private const int LayoutOption = 1, ReceiveRingOption = 2, TransmitRingOption = 3, MemoryOption = 4, FillRingOption = 5;
    private const int CompletionRingOption = 6, StatisticsOption = 7, TransmitBudgetOption = 9;

    private readonly FramePool frames;
    private readonly XdpSocket? first;
    private readonly int receiveSize;
    private Ring<FrameDescriptor> received;
    private Ring<long> fill;
    private Ring<FrameDescriptor> transmit;
    private Ring<long> completed;
    private int inFlight;

    /// <summary>The interface's <paramref name="first"/> socket registers the frames, and the others share them.</summary>
    public XdpSocket(FramePool frames, int receiveSize, XdpSocket? first, Resources resources)
    {
        (this.frames, this.receiveSize, this.first) = (frames, receiveSize, first);
        Socket = resources.Add(Create());
        if (first is null)
            Register();
        SetRingSize(ReceiveRingOption, receiveSize);
        SetRingSize(FillRingOption, receiveSize);
        SetRingSize(CompletionRingOption, first is null ? TransmitSize : 64);
        if (Libc.GetOption(Socket, SolXdp, LayoutOption, out InlineArray4<RingLayout> layouts) < 0)
            throw Libc.Failure("read the layout of the AF_XDP rings");
        received = new(Socket, 0, layouts[0], receiveSize, resources);
        fill = new(Socket, 0x1_0000_0000, layouts[2], receiveSize, resources);
        if (first is not null)
            return;

        SetRingSize(TransmitRingOption, TransmitSize);
        transmit = new(Socket, 0x8000_0000, layouts[1], TransmitSize, resources);
        completed = new(Socket, 0x1_8000_0000, layouts[3], TransmitSize, resources);
        Libc.GrowBuffers(Socket, 4 << 20);
    }

    public Descriptor Socket { get; }

    public bool IsZeroCopy { get; private set; }

    public bool HasChains { get; private set; }

    /// <summary>Under generic XDP, a super-packet may be short enough for one frame.</summary>
    public bool IsGeneric { get; set; }

    /// <summary>How many frames a batch of the longest packets takes to send.</summary>
    public int FramesPerBatch { get; set; } = PacketBatch.Capacity;

    /// <summary>The origin of the plain packets that arrive here.</summary>
    public Origin Origin { get; set; }

    public bool TakesTags { get; set; }

    /// <summary>The link's MTU where super-packets or chains of frames can arrive. Otherwise zero.</summary>
    public int SuperPacketsOver { get; set; }

    /// <summary>The next to be received is a super-packet or a chain, which only <see cref="TakeSuperPacket"/> takes.</summary>
    public bool HasSuperPacket => SuperPacketsOver > 0 && received.Available > 0 && IsSuperPacket(received.Peek(0));

    /// <summary>How many more frames can be queued.</summary>
    public int Room => TransmitSize - inFlight;

    public bool HasUnsent => inFlight > 0 && transmit.Unconsumed > 0;

    /// <summary>Frames that the driver took and threw away.</summary>
    public long Dropped { get; private set; }

    public XdpStatistics Statistics =>
        Libc.GetOption(Socket, SolXdp, StatisticsOption, out XdpStatistics statistics) < 0 ? default : statistics;

    public static Descriptor Create()
    {
        int number = Libc.Socket(Libc.AfXdp, Libc.SockRaw | Libc.CloseOnExec, 0);
        return number < 0 && Libc.Error == Errno.NoFamily
            ? throw new PortException("This kernel or container has no AF_XDP: use a kernel built with CONFIG_XDP_SOCKETS.")
            : Descriptor.From(number, "open an AF_XDP socket");
    }

    /// <summary>Zero, or the error number.</summary>
    public static int Bind(Descriptor socket, int flags, int link, int queue, Descriptor? shared = null)
    {
        Span<byte> address = stackalloc byte[16];
        WriteInt32LittleEndian(address, Libc.AfXdp | (flags << 16));
        WriteInt32LittleEndian(address[4..], link);
        WriteInt32LittleEndian(address[8..], queue);
        WriteInt32LittleEndian(address[12..], shared?.Number ?? 0);
        return Libc.Bind(socket.Number, address, address.Length) < 0 ? Libc.Error : 0;
    }

    /// <summary>Gives the queue its frames.</summary>
    public void Fill() => Refill(receiveSize);

    /// <summary>Zero, or the error number.</summary>
    /// <param name="chains">Let a packet span several frames. Linux has this since 6.6.</param>
    public int Bind(int link, int queue, bool zeroCopy, bool chains)
    {
        const int Shared = 1, Copy = 2, ZeroCopy = 4, UseNeedWakeup = 8;
        int flags = first is not null ? Shared : UseNeedWakeup | (zeroCopy ? ZeroCopy : Copy) | (chains ? UseChains : 0);
        if (Bind(Socket, flags, link, queue, first?.Socket) is not 0 and int error)
            return error;
        (IsZeroCopy, HasChains) = (zeroCopy, chains);
        WakeReceiver();

        // Where the kernel has this option, one call in copy mode sends a whole batch and not just 32 frames.
        Libc.SetOption(Socket, SolXdp, TransmitBudgetOption, TransmitSize);
        return 0;
    }

    /// <summary>Takes received frames, as the IP packets in them, and gives the queue as many free ones.</summary>
    public int Receive(Span<Packet> packets)
    {
        int count = Math.Min(received.Available, packets.Length);
        for (int i = 0; SuperPacketsOver > 0 && i < count; i++)
        {
            if (IsSuperPacket(received.Peek(i)))
                count = i;
        }

        if (count == 0)
            return 0;
        Origin origin = Origin;
        foreach (ref Packet packet in packets[..count])
        {
            FrameDescriptor frame = received.Take();
            frames.Prefetch((int)frame.Address);
            packet = origin.At((int)frame.Address + Ethernet.HeaderSize, frame.Length - Ethernet.HeaderSize);
        }

        if (TakesTags)
            SkipTags(packets[..count]);
        received.Release();
        Refill(count);
        return count;
    }

    /// <summary>Copies the next frame out of its chain, and returns its length: zero if it does not fit.</summary>
    public int TakeSuperPacket(Span<byte> target)
    {
        int length = 0, count = 0;
        for (bool more = true; more; count++)
        {
            FrameDescriptor frame = received.Take();
            if (length + frame.Length <= target.Length)
                frames.Memory.Slice((int)frame.Address, frame.Length).CopyTo(target[length..]);
            frames.Give((int)frame.Address);
            (length, more) = (length + frame.Length, frame.Continues);
        }

        received.Release();
        Refill(count);
        return length <= target.Length ? length : 0;
    }

    /// <summary>A zero-copy driver that ran out of frames stops until it is told of new ones.</summary>
    public void WakeReceiver()
    {
        if (IsZeroCopy && fill.NeedsWakeup)
            Libc.Receive(Socket.Number, default, 0, Libc.MsgDontWait);
    }

    /// <summary>Queues a frame, for which there must be <see cref="Room"/>.</summary>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public void Queue(int offset, int length)
    {
        transmit.Put(new FrameDescriptor(offset, length));
        inFlight++;
    }

    /// <summary>Queues a frame of a chain, for all of which there must be <see cref="Room"/>.</summary>
    public void Queue(int offset, int length, bool continues)
    {
        transmit.Put(new FrameDescriptor(offset, length, continues ? 1 : 0));
        inFlight++;
    }

    /// <summary>Has the kernel send what is queued, and frees the frames that it is done with.</summary>
    public void Flush()
    {
        if (inFlight == 0)
            return;
        transmit.Publish();
        if (!IsZeroCopy)
        {
            // The call itself does the sending, and may stop early. Go on while it gets anywhere.
            for (int before = int.MaxValue, left; (left = transmit.Unconsumed) > 0 && left < before; before = left)
                Kick();
        }
        else
        {
            // The driver must see the new frames before we check whether it sleeps.
            Interlocked.MemoryBarrier();
            if (transmit.NeedsWakeup)
                Kick();
        }

        int done = completed.Available;
        for (int i = 0; i < done; i++)
            frames.Give((int)completed.Take());
        completed.Release();
        inFlight -= done;
    }

    private void SkipTags(Span<Packet> packets)
    {
        foreach (ref Packet packet in packets)
        {
            int start = packet.Offset - Ethernet.HeaderSize;
            ReadOnlySpan<byte> frame = frames.Memory.Slice(start, Ethernet.HeaderSize + packet.Length);
            int header = Origin.HeaderSize(frame);
            packet = Origin.Behind(frame[..header]).At(start + header, frame.Length - header);
        }
    }

    private bool IsSuperPacket(FrameDescriptor descriptor)
    {
        if (descriptor.Continues || !IsGeneric)
            return descriptor.Continues;
        ReadOnlySpan<byte> frame = frames.Memory.Slice((int)descriptor.Address, descriptor.Length);
        ReadOnlySpan<byte> packet = frame[(TakesTags ? Origin.HeaderSize(frame) : Ethernet.HeaderSize)..];
        return packet.Length > SuperPacketsOver || Inbox.JoinedGtpuSize(packet) > 0;
    }

    private void Kick()
    {
        if (Libc.SendTo(Socket.Number, default, 0, Libc.MsgDontWait, default, 0) < 0 && !IsZeroCopy && Libc.Error == Errno.Busy)
            Dropped++;
    }

    private void Refill(int count)
    {
        for (int i = 0; i < count; i++)
            fill.Put(frames.Take());
        fill.Publish();
        WakeReceiver();
    }

    private void Register()
    {
        // struct xdp_umem_reg: address, length, frame size; no further headroom and no flags.
        InlineArray4<long> memory = default;
        (memory[0], memory[1], memory[2]) = (frames.Area.Address, frames.Area.Size, frames.FrameSize);
        if (Libc.SetOption(Socket, SolXdp, MemoryOption, memory) == 0)
            return;
        throw Libc.Error is Errno.NoBuffers or Errno.NoMemory or Errno.NotPermitted
            ? new PortException($"Cannot lock {(frames.Area.Size >> 20) + 1} MB of frames for each interface: " +
                "grant CAP_IPC_LOCK, or raise 'ulimit -l'.")
            : Libc.Failure("register the AF_XDP frames");
    }

    private void SetRingSize(int option, int size)
    {
        if (Libc.SetOption(Socket, SolXdp, option, size) < 0)
            throw Libc.Failure("create an AF_XDP ring");
    }
}
