using System.Net;
using System.Net.Sockets;
using System.Runtime.InteropServices;
using System.Security.Cryptography;
using Microsoft.Extensions.Logging;
using UpfCups.Hosting.Output;
using UpfCups.Pfcp.Transactions;
using UpfCups.Ports;
using UpfCups.UserPlane;

namespace UpfCups.Hosting.Live;

/// <summary>Joins an engine to a port, the PFCP sockets and the clock. One thread does it all, a batch or a few requests at a time.</summary>
public sealed class LiveHost : IEngineOutput, IDisposable
{
    /// <summary>Under load, how often the PFCP sockets get a system call.</summary>
    private const long PfcpInterval = 250_000;

    // What runs between two batches is bounded, so that forwarding never pauses for it.
    private const int RequestsPerTurn = 8;
    private const int TimersPerTurn = 16;

    private const long LongestSleep = 200 * Nanos.Millisecond;
    private const long LastAnswerWait = Nanos.Second;
    private const int WarningsPerMinute = 100;

    private readonly Clock clock = new();
    private readonly HashSet<string> warned = [];
    private readonly IPort port;
    private readonly PfcpSockets sockets;
    private readonly UndeliveredFile undelivered;
    private readonly ILogger logger;
    private long warnedSince;

    /// <param name="undeliveredPath">Where usage goes that cannot be delivered.</param>
    /// <exception cref="InputException">A PFCP socket cannot be opened.</exception>
    public LiveHost(EngineOptions options, IEnumerable<IPAddress> pfcpAddresses, IPort port, string undeliveredPath, ILogger logger)
    {
        (this.port, this.logger) = (port, logger);
        sockets = new PfcpSockets(pfcpAddresses);
        undelivered = new UndeliveredFile(undeliveredPath, options.NodeId.Name, logger);
        Engine = new Engine(options with { Identifiers = RandomIdentifier }, this, port, clock.Now);
    }

    public Engine Engine { get; }

    public static ulong RandomIdentifier()
    {
        ulong value = 0;
        RandomNumberGenerator.Fill(MemoryMarshal.AsBytes(new Span<ulong>(ref value)));
        return value;
    }

    /// <summary>Forwards until it is told to stop. Then it reports the usage of every session, or keeps it in the file.</summary>
    public void Run(CancellationToken stop)
    {
        try
        {
            Forward(stop);
        }
        finally
        {
            ReportAllUsage();
        }
    }

    public void Dispose()
    {
        Engine.Dispose();
        sockets.Dispose();
        undelivered.Dispose();
    }

    void IEngineOutput.SendPfcp(PfcpMessage message, PfcpPath path, long now)
    {
        try
        {
            sockets.Send(message, path);
        }
        catch (SocketException fault)
        {
            Warn($"cannot send PFCP to {path.Remote.Address}: {fault.Message}");
        }
    }

    void IEngineOutput.SendPacket(ReadOnlySpan<byte> packet, int hop, long now) => port.Inject(packet, hop);

    void IEngineOutput.Reported(UsageRecord record)
    {
    }

    void IEngineOutput.Undeliverable(UsageRecord record) => undelivered.Add(record);

    /// <summary>A CP function repeats itself for every session, so each warning is logged once a minute.</summary>
    public void Warn(string message)
    {
        if (clock.Now - warnedSince > 60 * Nanos.Second)
        {
            warned.Clear();
            warnedSince = clock.Now;
        }

        if (warned.Count < WarningsPerMinute && warned.Add(message))
            logger.Warning(Text.OneLine(message));
    }

    private void Forward(CancellationToken stop)
    {
        for (long pfcpDue = 0; !stop.IsCancellationRequested;)
        {
            PacketBatch batch = port.Receive();
            long now = clock.Now;
            bool busy = !batch.Packets.IsEmpty;
            if (busy)
            {
                Engine.Process(batch, now);
                port.Send(batch);
            }

            if (Engine.NextDeadline <= now)
                Engine.Advance(now, TimersPerTurn);
            if (!busy || now >= pfcpDue)
            {
                bool more = ServePfcp();
                pfcpDue = more ? now : now + PfcpInterval;
                if (!busy && !more)
                    Sleep(Engine.NextDeadline);
            }
        }
    }

    /// <summary>True if more may be waiting.</summary>
    private bool ServePfcp()
    {
        int served = 0;
        for (; served < RequestsPerTurn && sockets.Receive(out ReadOnlyMemory<byte> datagram) is { } path; served++)
            Engine.HandlePfcp(datagram, path, clock.Now);
        undelivered.Flush();
        return served == RequestsPerTurn;
    }

    private void Sleep(long until) =>
        port.Wait(sockets.Handles, TimeSpan.FromTicks((Math.Clamp(until - clock.Now, 0, LongestSleep) + 99) / TimeSpan.NanosecondsPerTick));

    private void ReportAllUsage()
    {
        foreach (UserPlane.Sessions.Session session in Engine.Sessions.ToList())
        {
            // A request served on the way may have deleted it.
            if (Engine.FindSession(session.Seid) == session)
                Engine.Terminate(session, clock.Now);
            ServePfcp();
        }

        for (long end = clock.Now + LastAnswerWait; Engine.UnansweredReports > 0 && clock.Now < end;)
        {
            while (ServePfcp() && clock.Now < end)
                continue;
            Thread.Sleep(1);
        }

        foreach (UserPlane.Sessions.Session session in Engine.Sessions.ToList())
            Engine.Terminate(session, clock.Now);
        Engine.AbandonReports();
        undelivered.Flush();
    }
}
