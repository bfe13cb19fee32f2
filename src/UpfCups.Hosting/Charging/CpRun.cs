using System.Net;
using System.Net.Sockets;
using Microsoft.Extensions.Logging;
using UpfCups.Charging;
using UpfCups.Charging.Policy;
using UpfCups.Charging.Records;
using UpfCups.Charging.Sessions;
using UpfCups.Hosting.Output;
using UpfCups.Hosting.Transport;
using UpfCups.Pfcp.Transactions;

namespace UpfCups.Hosting.Charging;

/// <summary>Runs the reference CP function against one UP function or two, over UDP.</summary>
public sealed class CpRun : IChargingOutput
{
    /// <summary>Live, no packet announces a subscriber, so every address of a prefix gets its session at the start.</summary>
    private const uint MostInPrefix = 1 << 16;
    private const int MostAnnounced = 100;
    private const long HeartbeatInterval = 5 * Nanos.Second;
    private const long LongestSleep = 100 * Nanos.Millisecond;

    /// <summary>How long a silent UP function is waited for at a stop.</summary>
    private const long Patience = 4 * Nanos.Second;

    private readonly Clock clock = new();
    private readonly HashSet<ChargingSession> unannounced = [];
    private readonly PfcpSockets sockets;
    private readonly IPAddress local;
    private readonly ContainerWriter? records;
    private readonly ILogger logger;
    private int established;

    private CpRun(PfcpSockets sockets, IPAddress local, ContainerWriter? records, ILogger logger) =>
        (this.sockets, this.local, this.records, this.logger) = (sockets, local, records, logger);

    /// <param name="local">Null takes the address from which this host reaches the UP function.</param>
    /// <exception cref="InputException">There is no socket, or no association.</exception>
    public static ChargingResult Run(
        ChargingPolicy policy, IPAddress upFunction, IPAddress? local, ContainerWriter? records, ILogger logger,
        CancellationToken stop) => Run(policy, upFunction, null, local, records, logger, stop);

    /// <param name="tdf">For a policy with two charging points.</param>
    public static ChargingResult Run(
        ChargingPolicy policy, IPAddress upFunction, IPAddress? tdf, IPAddress? local, ContainerWriter? records, ILogger logger,
        CancellationToken stop)
    {
        if (policy.Marking is null != tdf is null)
        {
            throw new InputException(tdf is null ? "the policy has 'marking', so it needs --tdf"
                : "--tdf needs a policy with 'marking'");
        }
        if (tdf is not null && (tdf.Equals(upFunction) || tdf.AddressFamily != upFunction.AddressFamily))
            throw new InputException($"--upf {upFunction} and --tdf {tdf} must be two addresses of one family");
        IPNetwork[] prefixes = [.. policy.Subscribers.Select(subscriber => subscriber.Prefix).OfType<IPNetwork>()];
        if (prefixes.Where(prefix => SubscriberAddress.CountIn(prefix) > MostInPrefix).ToArray() is [IPNetwork wide, ..])
            throw new InputException($"cp gives each subscriber a session at its start, and {wide} has over {MostInPrefix:N0}");
        if ((local ??= AddressToward(upFunction)).AddressFamily != upFunction.AddressFamily)
            throw new InputException($"--address {local} and --upf {upFunction} are not of one family");

        foreach (string warning in PolicyWarnings.Of(policy))
            logger.Warning(Text.OneLine(warning));

        using var sockets = new PfcpSockets([local]);
        var run = new CpRun(sockets, local, records, logger);
        long start = run.clock.Now;
        var options = new CpOptions(local, upFunction)
        {
            Tdf = tdf,
            HeartbeatInterval = HeartbeatInterval,
            LastSequenceNumber = (uint)Random.Shared.Next(1 << 22),
        };
        var cp = new CpFunction(policy, options, run, start);
        var subscribers = new SubscriberDirectory(policy, cp, start);
        foreach (IPNetwork prefix in prefixes)
        {
            for (uint index = 0; index < SubscriberAddress.CountIn(prefix); index++)
                subscribers.Find(SubscriberAddress.In(prefix, index), start);
        }

        run.Serve(cp, [.. new[] { upFunction, tdf }.OfType<IPAddress>()], stop);
        return new ChargingResult(cp.Sessions, cp.Totals, start);
    }

    void IChargingOutput.SendPfcp(PfcpMessage message, IPEndPoint peer, long now)
    {
        try
        {
            sockets.Send(message, new PfcpPath(local, peer));
        }
        catch (SocketException fault)
        {
            logger.Warning($"cannot send to {peer}: {fault.Message}");
        }
    }

    void IChargingOutput.Established(ChargingSession session)
    {
        if (session.Point == ChargingPoint.Tdf)
            return;
        if (++established <= MostAnnounced)
            unannounced.Add(session);
        else if (established == MostAnnounced + 1)
            logger.Note("further sessions are not logged");
    }

    void IChargingOutput.Closed(Container record) => records?.Write(record);

    void IChargingOutput.Notify(Notice notice) => Note($"{notice.Subscriber}: {notice.Text}");

    void IChargingOutput.Log(string message) => logger.Note(message);

    /// <summary>A UP function on this host has port 8805 of its own address, so on loopback another one is taken.</summary>
    private static IPAddress AddressToward(IPAddress upFunction)
    {
        if (upFunction.GetAddressBytes() is [127, _, _, byte last])
            return new IPAddress([127, 88, 5, last == 1 ? (byte)2 : (byte)1]);
        try
        {
            using var probe = new Socket(upFunction.AddressFamily, SocketType.Dgram, ProtocolType.Udp);
            probe.Connect(upFunction, PfcpMessage.Port);
            return ((IPEndPoint)probe.LocalEndPoint!).Address is var own && !own.Equals(upFunction)
                ? own
                : throw new InputException($"{upFunction} is this host's own address; give cp another with --address");
        }
        catch (SocketException fault)
        {
            throw new InputException($"cannot reach {upFunction}: {fault.Message}");
        }
    }

    private void Note(string text)
    {
        string line = Text.OneLine(text);
        logger.Note(line);
    }

    /// <summary>With two points the rules come after the sessions, and whoever reads this line may send at once.</summary>
    private void Announce()
    {
        foreach (ChargingSession session in unannounced.Where(session => session.Other is null || session.IsSettled).ToArray())
        {
            unannounced.Remove(session);
            Note($"{session.Name}: uplink TEID 0x{session.Uplink.Teid:x} at {session.Uplink.Address}, "
                + $"downlink TEID 0x{session.DownlinkTeid:x}");
        }
    }

    private void Serve(CpFunction cp, IPAddress[] upFunctions, CancellationToken stop)
    {
        long? heardWhileStopping = null;
        while (!cp.IsStopped)
        {
            cp.Advance(clock.Now);
            if (cp.Fault is { } fault)
                throw new InputException(fault);
            sockets.Wait(Math.Clamp(cp.NextDeadline - clock.Now, 0, LongestSleep));

            // Only the UP function may report usage.
            while (sockets.Receive(out ReadOnlyMemory<byte> datagram) is { } path)
            {
                if (!upFunctions.Contains(path.Remote.Address))
                    continue;
                cp.HandlePfcp(datagram, path.Remote, clock.Now);
                Announce();
                heardWhileStopping = heardWhileStopping is null ? null : clock.Now;
            }

            if (stop.IsCancellationRequested && heardWhileStopping is null)
                cp.Stop((heardWhileStopping = clock.Now).Value);
            if (clock.Now - heardWhileStopping > Patience)
            {
                string silent = string.Join<IPAddress>(" or ", upFunctions);
                logger.Warning($"{silent} does not answer, so the usage that it had not reported is missing");
                return;
            }
        }
    }
}
