using System.Runtime.InteropServices;
using UpfCups.Packets;
using UpfCups.Ports.Linux;
using UpfCups.Ports.Routing;

namespace UpfCups.Ports.Receiving;

/// <summary>Where a data network's packets for the UEs come from.</summary>
internal interface ICoreDevice
{
    /// <summary>The descriptor that is readable when packets wait. Negative if none ever come.</summary>
    int Number { get; }

    /// <summary>Adds packets until none waits or there is no room.</summary>
    void Read(Inbox inbox);

    /// <summary>Links or routes have changed.</summary>
    void Update(KernelRoutes routes);
}

/// <summary>The receiving half of the TUN and pcap ports: the GTP-U sockets and each core device take turns at a batch.</summary>
internal sealed class RoundRobinReceiver(KernelRoutes routes, GtpuSockets datagrams, ICoreDevice[] devices, Inbox inbox)
{
    // While a source is known to have packets, the others get one system call in this many batches.
    private const int BatchesPerPoll = 4;

    // The devices, the UDP sockets, then netlink.
    private readonly PollEntry[] watched =
    [
        .. devices.Select(device => new PollEntry(device.Number)),
        .. datagrams.Descriptors.Append(routes.Socket).Select(socket => new PollEntry(socket.Number)),
    ];

    // For each device, then for the sockets together.
    private readonly bool[] ready = new bool[devices.Length + 1];
    private int turn;
    private int untilPoll;
    private bool routesReadable;

    public PacketBatch Receive()
    {
        if (untilPoll == 0 || !ready.Contains(true))
            Wait([], TimeSpan.Zero);
        untilPoll--;
        UpdateRoutes();
        for (int i = 0; i < ready.Length; i++)
        {
            turn = turn + 1 < ready.Length ? turn + 1 : 0;
            if (ready[turn] && Read() is { Packets.IsEmpty: false } batch)
                return batch;
        }

        return default;
    }

    public void Wait(ReadOnlySpan<SafeHandle> others, TimeSpan timeout)
    {
        Libc.Poll(watched, others, ready.Contains(true) ? TimeSpan.Zero : routes.Limit(timeout));
        for (int i = 0; i < devices.Length; i++)
            ready[i] |= watched[i].Happened != 0;
        datagrams.Notice(watched.AsSpan(devices.Length..^1));
        ready[^1] = datagrams.IsReady;
        untilPoll = BatchesPerPoll;
        routesReadable = watched[^1].Happened != 0;
    }

    /// <summary>Never call this from <see cref="Wait"/>, during which another thread may use the routes.</summary>
    private void UpdateRoutes()
    {
        bool reloaded = routes.Update(routesReadable);
        routesReadable = false;
        if (!reloaded)
            return;
        foreach (ICoreDevice device in devices)
            device.Update(routes);
    }

    /// <summary>A source that fills its batch stays ready: it may hold packets of which poll knows nothing.</summary>
    private PacketBatch Read()
    {
        if (turn == devices.Length)
        {
            PacketBatch batch = datagrams.Receive();
            ready[turn] = datagrams.IsReady;
            return batch;
        }

        inbox.Begin();
        devices[turn].Read(inbox);
        ready[turn] = !inbox.HasRoom;
        return inbox.Batch;
    }
}
