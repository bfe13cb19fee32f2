using System.Runtime.ExceptionServices;
using UpfCups.Ports;
using UpfCups.UserPlane;
using UpfCups.UserPlane.Workers;

namespace UpfCups.Hosting.Live;

/// <summary>An engine with a port and a thread for each of its workers.</summary>
internal sealed class WorkerThreads : IDisposable
{
    private readonly WorkerLoop[] loops;
    private readonly long[] awakeBefore;
    private long measuredAt;

    public WorkerThreads(IReadOnlyList<IPort> ports, Clock clock, Func<IReadOnlyList<IWorkerHost>, Engine> create)
    {
        loops = [.. ports.Select(port => new WorkerLoop(port, clock, Control))];
        (awakeBefore, measuredAt) = (new long[loops.Length], clock.Now);
        Engine = create(loops);
        foreach ((WorkerLoop loop, Worker worker) in loops.Zip(Engine.Workers))
            loop.Worker = worker;
    }

    public Engine Engine { get; }

    /// <summary>How the workers wake the control thread.</summary>
    public WakeSignal Control { get; } = new();

    /// <summary>How long the control thread has slept since the load was last measured.</summary>
    public long ControlIdle { get; set; }

    /// <summary>One turn of each worker, on the caller's thread. False if none had anything to do.</summary>
    public bool Step()
    {
        bool busy = false;
        foreach (WorkerLoop loop in loops)
            busy |= loop.Step();
        return busy;
    }

    /// <summary>
    /// Runs the workers on their threads for as long as the control thread's work lasts. A fault in one ends all.
    /// </summary>
    public void RunBeside(Action<CancellationToken> control, CancellationToken stop)
    {
        using var end = CancellationTokenSource.CreateLinkedTokenSource(stop);
        using CancellationTokenRegistration wakes = end.Token.Register(Control.Wake);
        ExceptionDispatchInfo? failure = null;
        Thread[] threads = [.. loops.Select((loop, number) => new Thread(() =>
        {
            try
            {
                loop.Run(end.Token);
            }
            catch (Exception fault)
            {
                failure ??= ExceptionDispatchInfo.Capture(fault);
                end.Cancel();
            }
        })
        { Name = $"worker {number}" })];
        Array.ForEach(threads, thread => thread.Start());
        try
        {
            control(end.Token);
        }
        finally
        {
            end.Cancel();
            Array.ForEach(threads, thread => thread.Join());
        }

        failure?.Throw();
    }

    /// <summary>
    /// Tells the engine how busy the control thread and the busiest worker are. The worker's figure is rounded to 5%, so that
    /// the Load Control Information does not change every second.
    /// </summary>
    public void MeasureLoad(long now)
    {
        if (now - measuredAt < Nanos.Second)
            return;
        Engine.NoteSignallingLoad((int)(100 - (100 * ControlIdle / (now - measuredAt))));
        ControlIdle = 0;
        long most = 0;
        for (int i = 0; i < loops.Length; i++)
            (most, awakeBefore[i]) = (Math.Max(most, loops[i].Awake - awakeBefore[i]), loops[i].Awake);
        (Engine.BusyPercent, measuredAt) = ((int)Math.Round(20.0 * most / (now - measuredAt)) * 5, now);
    }

    public void Dispose()
    {
        Engine.Dispose();
        Array.ForEach(loops, loop => loop.Dispose());
        Control.Dispose();
    }
}
