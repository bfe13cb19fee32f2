using System.Diagnostics.CodeAnalysis;
using UpfCups.UserPlane.Applications;
using UpfCups.UserPlane.Compiling;
using UpfCups.UserPlane.Parsing;
using UpfCups.UserPlane.Pipeline;
using UpfCups.UserPlane.Routing;
using UpfCups.UserPlane.Sessions;
using UpfCups.UserPlane.Tables;

namespace UpfCups.UserPlane.Workers;

/// <summary>
/// The part of an engine that owns some of its sessions, with their counters and timers. One thread drives it: a batch or
/// <see cref="Advance"/>, then sending, then <see cref="Confirm"/>.
/// </summary>
[SuppressMessage("Design", "CA1001", Justification = "Its engine frees it, and nobody else may.")]
public sealed class Worker : Spaced
{
    /// <summary>Timers wait while the control thread is this far behind, which costs no exactness.</summary>
    private const int LongestBacklog = 4096;

    private readonly IWorkerHost host;
    private readonly SessionTable sessions;
    private readonly HandOver handOver;
    private readonly PacketBuffer buffer;
    private readonly ClassifyStage classify;
    private readonly Packet[] handedOver = new Packet[PacketBatch.Capacity];
    private long latest;

    internal Worker(int number, int count, NodeContext node, WorkerPool pool, IWorkerHost host, HandOver handOver)
    {
        (this.host, sessions, this.handOver, EngineOptions options) = (host, pool.Sessions, handOver, node.Options);
        Tables = new WorkerTables(number, pool.Lookup, options.State);
        SignatureSets = new SignatureSets(node.Applications);

        var compiler = new SessionCompiler(node);
        Packer = new SessionPacker(() => new SessionState(Tables, pool.Rules, compiler), options.State is null ? null : Events);
        buffer = new PacketBuffer(options.MaxBufferedPacketsPerSession, options.MaxBufferedOctets / count, Counters.AddDiscarded);
        Updater = new SessionUpdater(sessions, pool.Rules, Tables, Packer, compiler, buffer, Events);

        (PacketSender send, var headers) = (host.SendPacket, new GtpuHeaderWriter());
        var router = new Router(host.Routes, pool.Lookup, node.Local, options);
        var executor = new FarExecutor(router, new MarkWriter(options.Marking, router, send), headers);
        Gtpu = new GtpuSender(router, headers, send);

        MarkReader? marks = options.Marking is null ? null : new MarkReader(options.Marking);
        var parser = new PacketParser(node.Local, marks, options);
        classify = new ClassifyStage(Tables.Matchers, marks, node.Applications, SignatureSets,
            options with { MaxFlows = options.MaxFlows / count });
        var match = new MatchStage(Tables.Matchers, SignatureSets);
        var signalling = new GtpuSignalling(Updater, node, Gtpu, Events);
        var redirect = new HttpRedirect(executor, send);
        var slow = new SlowPath(Updater, buffer, signalling, executor, redirect, SignatureSets, Counters, options);
        DryRun = new DryRun(Tables, parser, classify, match, Updater, SignatureSets);

        Driver = new SessionDriver(node, pool.Rules, Tables, Updater,
            new BufferRelease(Tables, match, slow, Updater, buffer, signalling, send, Counters), Gtpu);
        var pipeline = new PacketPipeline(Tables, parser, classify, match, executor, slow, Counters);
        var followUps = new FollowUps(Tables, Updater, router, signalling, send, Counters);
        Loop = new BatchLoop(Tables, pipeline, handOver, Driver, followUps, send, Counters);
    }

    public PacketCounters Counters { get; } = new();

    /// <summary>When <see cref="Advance"/> is next needed.</summary>
    public long NextDeadline => Updater.Timers.NextDeadline;

    /// <summary>False while another worker is so far behind that a batch from the port might not fit its ring.</summary>
    public bool HasRoom => handOver.HasRoom;

    /// <summary>Other workers have handed over packets of this worker's sessions.</summary>
    public bool HasHandedOver => handOver.HasPackets;

    /// <summary>The control thread has posted changes, which the next <see cref="Advance"/> will make.</summary>
    public bool HasPostedChanges => Changes.IsPending;

    internal WorkerTables Tables { get; }
    internal SignatureSets SignatureSets { get; }
    internal SessionPacker Packer { get; }
    internal SessionUpdater Updater { get; }
    internal GtpuSender Gtpu { get; }
    internal DryRun DryRun { get; }
    internal SessionDriver Driver { get; }
    internal BatchLoop Loop { get; }
    internal ChangeRing Changes { get; } = new();
    internal WorkerEvents Events { get; } = new();

    /// <summary>
    /// Gives each packet its verdict, and rewrites those to be forwarded. Another worker's packet is handed over as a copy, and
    /// gets <see cref="Verdict.Signalling"/> here.
    /// </summary>
    public void Process(PacketBatch batch, long now) => Loop.Process(batch.Memory, batch.Packets, Tick(now));

    /// <summary>Processes a batch that another worker has handed over. The result is empty if there is none.</summary>
    public PacketBatch ProcessHandedOver(long now) => Loop.ProcessHandedOver(handedOver, Tick(now));

    /// <summary>Applies posted changes, and runs the due timers of a limited number of sessions, each at its instant.</summary>
    public void Advance(long now, int limit)
    {
        ApplyChanges();
        for (Tick(now); limit > 0 && NextDeadline <= now && Events.Waiting < LongestBacklog; limit--)
            RunNextTimer();
    }

    /// <summary>Call once the batch has left. Only then are its reports and hand-overs published.</summary>
    public void Confirm()
    {
        Gtpu.Flush(latest);
        Commit();
    }

    /// <summary><see cref="Confirm"/> without sending the End Markers that must follow the batch.</summary>
    internal void Commit()
    {
        Tables.Undo?.Clear();
        handOver.Confirm();
        if (SignatureSets.NeedsSweep)
            SweepSignatureSets();
        Packer.PackIdle(latest);
        if (Events.Publish())
            host.WakeControl();
        Changes.Confirm();
    }

    /// <summary>A busy worker makes the published changes itself. For a sleeping one, the caller makes them.</summary>
    internal void AwaitChanges(long now)
    {
        if (HasPostedChanges)
            host.AwaitChanges();
        if (HasPostedChanges)
            Hold(now).Dispose();
    }

    internal void RunNextTimer() => Driver.CatchUp(Updater.Timers.Next, NextDeadline);

    /// <summary>Each thread reads the clock for itself, and a session's time must never run backward.</summary>
    internal long Tick(long now) => latest = Math.Max(latest, now);

    /// <summary>Pauses the worker for the control thread, and first applies the posted changes.</summary>
    internal WorkerHold Hold(long now)
    {
        Changes.Publish();
        host.Hold();
        Tick(now);
        try
        {
            ApplyChanges();
            return new WorkerHold(this, host, latest);
        }
        catch
        {
            // Otherwise the worker would wait for ever, and the process could not end.
            host.Release();
            throw;
        }
    }

    /// <param name="hasNewFlows">Flows must be matched against the flow descriptions again.</param>
    internal void RefreshApplications(bool hasNewFlows)
    {
        SignatureSets.Refresh();
        if (hasNewFlows)
            classify.Flows?.Outdate();
    }

    internal void Free()
    {
        Tables.Dispose();
        Packer.Dispose();
        buffer.Dispose();
        classify.Dispose();
    }

    private void ApplyChanges()
    {
        for (ReadOnlySpan<PostedChange> changes; !(changes = Changes.Take()).IsEmpty;)
        {
            Driver.Prefetch(changes);
            foreach ((Session session, ChangePlan plan, uint record, long time, object receipt) in changes)
            {
                long now = Tick(time);
                Driver.CatchUp(session, now);
                Events.Applied(receipt, now);
                if (Driver.Change(session, plan, record, now) is { } due)
                    Events.Report(session, due, now);
            }
        }
    }

    private void SweepSignatureSets() => classify.Flows?.SweepSignatureSets(
        sessions.Where(each => each.Worker == Tables.Worker).SelectMany(buffer.SignatureSetsOf));
}

/// <summary>While this lasts, the control thread may act in a worker's place.</summary>
internal readonly struct WorkerHold(Worker worker, IWorkerHost host, long now) : IDisposable
{
    public long Now { get; } = now;

    public void Dispose()
    {
        try
        {
            worker.Confirm();
        }
        finally
        {
            host.Release();
        }
    }
}
