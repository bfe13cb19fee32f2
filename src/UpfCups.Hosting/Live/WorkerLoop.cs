using UpfCups.Ports;
using UpfCups.UserPlane.Workers;

namespace UpfCups.Hosting.Live;

/// <summary>Drives one worker from one port.</summary>
internal sealed class WorkerLoop(IPort port, Clock clock, WakeSignal control) : Spaced, IWorkerHost, IDisposable
{
    /// <summary>What runs between two batches is bounded, so that forwarding never pauses for it.</summary>
    private const int TimersPerTurn = 4, TimersPerIdleTurn = 16;

    /// <summary>
    /// How late a sleeping worker may run a timer. A million sessions have one due every few dozen microseconds, and to wake for
    /// each costs more than the timers do. Usage stays exact, as a timer runs at its own instant however late it is.
    /// </summary>
    private const long TimerSlack = Nanos.Millisecond;

    private readonly WorkerLock workerLock = new();
    private readonly WakeSignal wakeSignal = new();
    private long wakesAt;

    public Worker Worker { get; set; } = null!;

    /// <summary>The nanoseconds that it has spent on anything but waiting for packets.</summary>
    public long Awake { get; private set; }

    IRoutes IWorkerHost.Routes => port;

    /// <summary>One turn, without waiting. False if there was nothing to do.</summary>
    public bool Step()
    {
        // While another worker is behind, packets wait in the port. Those that it loses were never counted.
        PacketBatch batch = Worker.HasRoom ? port.Receive() : default;
        long now = clock.Now;
        bool busy = !batch.Packets.IsEmpty;
        if (busy)
        {
            Worker.Process(batch, now);
            port.Send(batch);
        }

        if (Worker.HasHandedOver)
        {
            Worker.Confirm();
            port.SendCopies(Worker.ProcessHandedOver(now));
            busy = true;
        }

        Worker.Advance(now, busy ? TimersPerTurn : TimersPerIdleTurn);
        Worker.Confirm();
        return busy;
    }

    public void Run(CancellationToken stop)
    {
        using CancellationTokenRegistration wakes = stop.Register(wakeSignal.Wake);
        workerLock.Enter();
        try
        {
            for (long since = clock.Now; !stop.IsCancellationRequested; workerLock.GiveWay())
            {
                bool busy = Step();
                long now = clock.Now;
                (Awake, since) = (Awake + now - since, busy ? now : Sleep(now, stop));
            }
        }
        finally
        {
            workerLock.Leave();
        }
    }

    public void Dispose() => wakeSignal.Dispose();

    void IWorkerHost.SendPacket(ReadOnlySpan<byte> packet, int hop, VlanTags tags, long now) => port.Inject(packet, hop, tags);

    void IWorkerHost.Hold() => workerLock.Hold();

    void IWorkerHost.AwaitChanges()
    {
        for (int spins = 0; Worker.HasPostedChanges && workerLock.IsTaken; spins++)
            WorkerLock.Pause(spins);
    }

    void IWorkerHost.Release()
    {
        bool oversleeps = Worker.NextDeadline < wakesAt - TimerSlack;
        workerLock.Release();
        if (oversleeps)
            wakeSignal.Wake();
    }

    void IWorkerHost.Wake() => wakeSignal.Wake();

    void IWorkerHost.WakeControl() => control.Wake();

    /// <summary>Gives the time of waking.</summary>
    private long Sleep(long now, CancellationToken stop)
    {
        if (!Worker.HasRoom || Worker.NextDeadline <= now)
        {
            Thread.Yield();
            return now;
        }

        TimeSpan timeout = WakeSignal.Until(Math.Max(Worker.NextDeadline, now + TimerSlack), now);
        wakesAt = now + (timeout.Ticks * TimeSpan.NanosecondsPerTick);
        wakeSignal.Announce();
        if (!Worker.HasHandedOver && !stop.IsCancellationRequested)
        {
            workerLock.Leave();
            try
            {
                port.Wait([wakeSignal.Handle], timeout);
            }
            finally
            {
                workerLock.Enter();
            }
        }

        wakeSignal.Awake();
        return clock.Now;
    }
}
