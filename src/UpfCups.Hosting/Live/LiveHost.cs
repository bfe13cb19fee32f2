using System.Collections.Concurrent;
using System.Net;
using System.Runtime.InteropServices;
using System.Security.Cryptography;
using Microsoft.Extensions.Logging;
using UpfCups.Hosting.Http;
using UpfCups.Hosting.Output;
using UpfCups.Hosting.State;
using UpfCups.Hosting.Transport;
using UpfCups.Pfcp.Transactions;
using UpfCups.Ports;
using UpfCups.Ports.Announcing;
using UpfCups.UserPlane;
using UpfCups.UserPlane.Sessions;

namespace UpfCups.Hosting.Live;

/// <summary>Joins an engine to its ports, the PFCP sockets and the clock. The caller's thread is the control thread.</summary>
public sealed class LiveHost : IEngineOutput, IMonitoredHost, IDisposable
{
    /// <summary>While <see cref="Step"/> finds packets, how often the PFCP sockets get a system call.</summary>
    private const long PfcpInterval = 250_000;

    // Each turn is bounded, so that a flood of requests cannot starve the timers, nor timers the requests.
    private const int RequestsPerTurn = 64;
    private const int TimersPerTurn = 256;

    private const long LastAnswerWait = Nanos.Second;
    private const long ReleaseWait = 200 * Nanos.Millisecond;
    private const int WarningsPerMinute = 100;
    private const int AssociationLinesPerMinute = 4096;
    private const int MostQuestions = 256;

    [ThreadStatic]
    private static (ulong[]? Values, int Left) random;

    private readonly Clock clock;
    private readonly StateFolder? state;
    private readonly PfcpSendQueue sendQueue;
    private readonly HashSet<string> warned = [];
    private readonly ConcurrentQueue<Action> questions = [];
    private readonly CpNameResolver names;
    private readonly UeAnnouncer? announcer;
    private readonly WorkerThreads workers;
    private readonly PfcpSockets sockets;
    private readonly PfcpReceiver receiver;
    private readonly UndeliveredQueue undelivered;
    private readonly FaultMonitor faults;
    private readonly ILogger logger;

    // Null unless HTTP is served.
    private readonly SignallingCounters? signalling;
    private readonly LiveTrace? trace;

    private long warnedSince;
    private int associationLines;
    private long pfcpDue;

    /// <exception cref="InputException">A PFCP socket cannot be opened.</exception>
    public LiveHost(LiveSetup setup, IPort port, ILogger logger)
        : this(setup, [port], logger)
    {
    }

    /// <param name="ports">One for each worker.</param>
    /// <param name="state">Where it goes on from, and keeps its state.</param>
    public LiveHost(LiveSetup setup, IReadOnlyList<IPort> ports, ILogger logger, StateFolder? state = null)
        : this(setup, ports, logger, state, announcer: null)
    {
    }

    internal LiveHost(LiveSetup setup, IReadOnlyList<IPort> ports, ILogger logger, StateFolder? state, UeAnnouncer? announcer)
    {
        this.announcer = announcer;
        (this.logger, this.state, clock) = (logger, state, state?.Clock ?? new Clock());
        faults = new FaultMonitor(ports, announcer, logger);
        if (setup.Http is not null)
            (signalling, trace) = (new SignallingCounters(), new LiveTrace());
        sockets = new PfcpSockets(setup.Settings.Addresses.Distinct());
        receiver = new PfcpReceiver(sockets, RequestsPerTurn);
        undelivered =
            new UndeliveredQueue(new UndeliveredFile(setup.UndeliveredPath, logger), setup.Engine.NodeId.Name, state, clock);
        sendQueue = new PfcpSendQueue(sockets, undelivered, state, Warn);
        EngineOptions options = setup.Engine with
        {
            Identifiers = RandomIdentifier,
            SessionsPerSlice = TimersPerTurn,
            State = state,
            Trace = trace,

            // Plain access and a link have rules for each prefix, which are made only for the pools.
            AnnouncesRoutes = announcer is not null && setup.Port is { PlainAccess: false, Link: null },
        };
        try
        {
            workers = state is null ? Start() : state.TakeUp(Start);
        }
        catch (InputException)
        {
            sockets.Dispose();
            throw;
        }

        names = new CpNameResolver(setup.Settings, Engine, Warn, name => Task.Run(() => Dns.GetHostAddressesAsync(name)));
        names.Start(clock.Now);
        announcer?.HasUe = (network, address) => Engine.HasUe(network, address);
        state?.SaveAll = whileHeld =>
        {
            Engine.SaveAll(clock.Now, whileHeld);
            undelivered.KeepAll();
        };

        WorkerThreads Start()
        {
            undelivered.Restore();
            var threads = new WorkerThreads(ports, clock, hosts => new Engine(options, hosts, this, clock.Now));

            // The start may end sessions, and their usage must be in the same commit.
            undelivered.Keep();
            return threads;
        }
    }

    public Engine Engine => workers.Engine;

    SignallingCounters IMonitoredHost.Signalling => signalling!;

    LiveTrace IMonitoredHost.Trace => trace!;

    bool IMonitoredHost.IsStateFull => state?.IsFull == true;

    string? IMonitoredHost.Unreadiness => state?.IsFull == true
        ? "the state folder cannot be written"
        : faults.Faults.FirstOrDefault(fault => fault.StopsAll)?.Text;

    IReadOnlyList<PortFault> IMonitoredHost.Faults => faults.Faults;

    IEnumerable<string> IMonitoredHost.FaultKinds => faults.Kinds;

    IEnumerable<KeyValuePair<string, long>> IMonitoredHost.PortLosses => PortLosses;

    internal IEnumerable<KeyValuePair<string, long>> PortLosses => faults.Losses;

    public static ulong RandomIdentifier()
    {
        // One call to the system's generator costs as much as a tenth of an establishment.
        ulong[] values = random.Values ??= new ulong[64];
        if (random.Left == 0)
            RandomNumberGenerator.Fill(MemoryMarshal.AsBytes(values.AsSpan(0, random.Left = values.Length)));
        return values[--random.Left];
    }

    /// <summary>
    /// Forwards until it is told to stop. Then it leaves its sessions in the state folder. With none, it reports the usage of
    /// every session, or keeps it in the file.
    /// </summary>
    public void Run(CancellationToken stop)
    {
        try
        {
            workers.RunBeside(Control, stop);
        }
        finally
        {
            if (state is null)
                ReportAllUsage();
        }

        // After a fault a change may be half made, so the folder is left as a crash would leave it.
        state?.Guard(now: true);
        if (state is { IsLost: true })
            ReportAllUsage();
        else if (state is not null)
            Suspend(state);
    }

    /// <summary>One turn of every loop on the caller's thread, without waiting. False if there was nothing to do.</summary>
    public bool Step()
    {
        bool busy = workers.Step();
        if (busy && clock.Now < pfcpDue)
            return true;
        bool more = ServePfcp();
        pfcpDue = more ? 0 : clock.Now + PfcpInterval;
        return busy || more;
    }

    public void Dispose()
    {
        announcer?.HasUe = null;
        workers.Dispose();
        sockets.Dispose();
        undelivered.Dispose();
    }

    void IEngineOutput.SendPfcp(PfcpMessage message, PfcpPath path, long now) =>
        ((IEngineOutput)this).LendPfcp(message, path, now);

    void IEngineOutput.LendPfcp(PfcpMessage message, PfcpPath path, long now)
    {
        signalling?.Count(message, isSent: true);
        sendQueue.Add(message, path);
    }

    void IEngineOutput.SendPacket(ReadOnlySpan<byte> packet, int hop, long now) =>
        throw new InvalidOperationException("Packets leave through the workers' ports.");

    void IEngineOutput.RouteChanged(byte network, IPNetwork prefix, bool isInUse) => announcer?.Route(network, prefix, isInUse);

    void IEngineOutput.Reported(UsageRecord record) => signalling?.Count(record);

    void IEngineOutput.Undeliverable(UsageRecord record)
    {
        signalling?.Undeliverable += 1;
        undelivered.Add(record);
    }

    /// <summary>A CP function repeats itself for every session, so each warning is logged once a minute.</summary>
    public void Warn(string message)
    {
        BeginMinute();
        if (warned.Count < WarningsPerMinute && warned.Add(message))
            logger.Warning(Text.OneLine(message));
    }

    void IEngineOutput.AssociationChanged(string message, bool isFault)
    {
        BeginMinute();
        if (++associationLines > AssociationLinesPerMinute)
            Warn($"associations change more than {AssociationLinesPerMinute} times a minute; the rest is not logged");
        else if (Text.OneLine(message) is var line && isFault)
            logger.Warning(line);
        else
            logger.Note(line);
    }

    Task<T> IMonitoredHost.AskAsync<T>(Func<long, T> look)
    {
        var answer = new Task<T>(() => look(clock.Now), TaskCreationOptions.RunContinuationsAsynchronously);
        if (questions.Count >= MostQuestions)
            throw new TimeoutException();
        questions.Enqueue(answer.RunSynchronously);
        workers.Control.Wake();
        return answer.WaitAsync(TimeSpan.FromSeconds(5));
    }

    private void BeginMinute()
    {
        if (clock.Now - warnedSince <= 60 * Nanos.Second)
            return;
        warned.Clear();
        (warnedSince, associationLines) = (clock.Now, 0);
    }

    private void Control(CancellationToken stop)
    {
        SafeHandle[] handles = [workers.Control.Handle, .. sockets.Handles];
        while (!stop.IsCancellationRequested)
        {
            workers.MeasureLoad(clock.Now);
            faults.Update(clock.Now);
            names.Update(clock.Now);
            if (questions.TryDequeue(out Action? answer))
                answer();
            if (ServePfcp())
                continue;
            long idleSince = clock.Now;
            workers.Control.Announce();
            long deadline = Math.Min(Math.Min(Engine.NextDeadline, undelivered.NextDeadline), state?.NextSync ?? Nanos.Never);
            if (!stop.IsCancellationRequested && questions.IsEmpty)
                Wakeup.Wait(handles, WakeSignal.Until(deadline, clock.Now));
            workers.Control.Awake();
            workers.ControlIdle += clock.Now - idleSince;
        }
    }

    /// <summary>One burst of datagrams, the timers that are due, and one commit. True if more may be waiting.</summary>
    private bool ServePfcp()
    {
        int served = receiver.Receive();
        for (int i = 0; i < served; i++)
        {
            (ReadOnlyMemory<byte> datagram, PfcpPath path) = receiver[i];
            if (PfcpMessage.TryTake(ref datagram, out PfcpMessage first))
                Engine.Expect(first, path);
        }

        Engine.BeginBurst();
        for (int i = 0; i < served; i++)
        {
            (ReadOnlyMemory<byte> datagram, PfcpPath path) = receiver[i];

            // While commits fail, requests are ignored: their answers could not be sent, and the peer will repeat them.
            while (PfcpMessage.TryTake(ref datagram, out PfcpMessage message))
            {
                signalling?.Count(message, isSent: false);
                if (state?.IsBehind != true || PfcpSendQueue.IsHeartbeat(message) || !message.Type.IsRequest())
                    Engine.HandlePfcp(message, path, clock.Now);
            }
        }

        Engine.EndBurst(clock.Now);
        if (Engine.NextDeadline <= clock.Now)
            Engine.Advance(clock.Now, TimersPerTurn);
        sendQueue.Flush();
        return served == RequestsPerTurn;
    }

    private void Suspend(StateFolder folder)
    {
        Engine.Suspend(clock.Now);
        sendQueue.Flush(isLast: true);
        folder.SyncNow();
    }

    /// <summary>The graceful release of clause 5.18.1. Requests are served on the way, so that answers do not pile up.</summary>
    private void ReportAllUsage()
    {
        Engine.PrepareRelease(clock.Now);
        foreach (Session session in Engine.Sessions.ToList())
        {
            if (Engine.FindSession(session.Seid) == session)
                Engine.Terminate(session, clock.Now);
            ServePfcp();
        }

        ServeWhile(() => Engine.UnansweredReports > 0, LastAnswerWait);
        Engine.RequestRelease(clock.Now);
        ServeWhile(() => Engine.AssociationCount > 0, ReleaseWait);
        Engine.Sessions.ToList().ForEach(session => Engine.Terminate(session, clock.Now));
        Engine.AbandonReports(clock.Now);
        sendQueue.Flush(isLast: true);
    }

    private void ServeWhile(Func<bool> waiting, long longest)
    {
        for (long end = clock.Now + longest; waiting() && clock.Now < end; Thread.Sleep(1))
        {
            while (ServePfcp() && clock.Now < end)
                continue;
        }
    }
}
