using System.Net;
using System.Runtime.CompilerServices;
using UpfCups.Charging;
using UpfCups.Charging.Policy;
using UpfCups.Charging.Records;
using UpfCups.Charging.Sessions;
using UpfCups.Hosting.Captures;
using UpfCups.Hosting.Output;
using UpfCups.Ports.CaptureFiles;

namespace UpfCups.Hosting.Replay;

/// <summary>
/// The reference CP function and one engine for each charging point, joined by PFCP bytes and frames that take no time.
/// </summary>
internal sealed class SimulatedCore : IChargingOutput, IDisposable
{
    private static readonly NetAddress BaseStation = NetAddress.From(IPAddress.Parse("198.19.255.2"));

    private readonly ReplayResult result;
    private readonly ContainerWriter? records;

    /// <summary>From the UE to the data network.</summary>
    private readonly SimulatedUpFunction[] points;
    private readonly NetAddress pcefAddress;
    private readonly Queue<(PfcpMessage Message, SimulatedUpFunction Point, bool ToEngine)> underWay = [];
    private readonly byte[] memory = new byte[(2 * PacketBatch.Headroom) + ReadAheadQueue.MaxPacket];

    public SimulatedCore(ChargingPolicy policy, ReplayOptions options, ReplayResult result)
    {
        (this.result, records) = (result, options.Records);
        Clock = new ReplayClock(result);
        Clock.GoTo(result.StartTime);
        Sent = options.Sent is { } pcap ? new PcapWriter(pcap) : null;
        Reports = options.Reports is { } lines ? new UsageRecordWriter(lines) : null;
        points = [.. Enum.GetValues<ChargingPoint>().Take(policy.Marking is null ? 1 : 2)
            .Select(point => new SimulatedUpFunction(point, policy.Marking, this, options, result))];
        pcefAddress = NetAddress.From(points[0].Address);
        var cp = new CpOptions(CpAddress, points[0].Address) { Tdf = points.ElementAtOrDefault(1)?.Address };
        Cp = new CpFunction(policy with { BaseStation = null }, cp, this, result.StartTime);
        foreach (string warning in PolicyWarnings.Of(policy))
            result.Warn(warning);
    }

    /// <summary>The CP function's address, which the base station shares.</summary>
    public static IPAddress CpAddress { get; } = BaseStation.ToIPAddress();

    public CpFunction Cp { get; }

    public ReplayClock Clock { get; }

    public bool HasMessages => underWay.Count > 0;

    public PcapWriter? Sent { get; }

    public UsageRecordWriter? Reports { get; }

    /// <summary>What an engine has sent to the other from outside a batch.</summary>
    public Queue<(byte[] Memory, Packet Packet)> OnLink { get; } = [];

    /// <summary>Delivers every frame and message, and runs all timers in one order, the engines' first.</summary>
    /// <exception cref="InputException">An engine cannot take the policy's applications.</exception>
    /// <param name="since">The time that has been reached. They go on to that of the <see cref="Clock"/>.</param>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public void Advance(long since)
    {
        while (true)
        {
            (SimulatedUpFunction next, long engineDue, long cpDue) = (points[0], points[0].Engine.NextDeadline, Cp.NextDeadline);
            if (points is [_, SimulatedUpFunction tdf] && tdf.Engine.NextDeadline < engineDue)
                (next, engineDue) = (tdf, tdf.Engine.NextDeadline);
            long due = Math.Min(engineDue, cpDue);
            if (OnLink.TryDequeue(out (byte[] Memory, Packet Packet) frame))
                Cross(frame.Memory, frame.Packet, since);
            else if (engineDue <= since)
                next.Engine.Advance(since);
            else if (underWay.TryDequeue(out (PfcpMessage Message, SimulatedUpFunction Point, bool ToEngine) message))
                Deliver(message.Message, message.Point, message.ToEngine, since);
            else if (cpDue <= since)
                Cp.Advance(since);
            else if (Clock.Reaches(due, since))
                since = due;
            else
                return;
        }
    }

    /// <summary>True if the packet reached the data network, at once or after waiting for a grant.</summary>
    /// <param name="uplinkOf">The session in whose tunnel it comes, or null for downlink.</param>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public bool Play(ReadOnlySpan<byte> user, VlanTags tags, ChargingSession? uplinkOf, long now, int missing)
    {
        int headers = uplinkOf is null ? 0 : Udp.Overhead(pcefAddress) + GtpuHeader.MinimumSize;
        if (uplinkOf is not null && headers + user.Length > ushort.MaxValue)
        {
            result.Drop(Names.Of(Verdict.TooBig));
            return false;
        }

        Span<byte> bytes = memory.AsSpan(PacketBatch.Headroom, headers + user.Length);
        user.CopyTo(bytes[headers..]);
        if (uplinkOf is not null)
        {
            GtpuHeader.Write(bytes[Udp.Overhead(pcefAddress)..], GtpuMessageType.GPdu, uplinkOf.Uplink.Teid);
            Udp.WriteHeaders(bytes, BaseStation, GtpuHeader.Port, pcefAddress, GtpuHeader.Port);
        }

        long before = points[^1].SentToDataNetwork;
        var packet = new Packet(PacketBatch.Headroom, bytes.Length) { Tags = tags };
        (SimulatedUpFunction first, SimulatedUpFunction second) =
            uplinkOf is null ? (points[^1], points[0]) : (points[0], points[^1]);
        if (first.Process(memory, ref packet, now, missing))
            second.Process(memory, ref packet, now, missing);
        Advance(now);
        return points[^1].SentToDataNetwork > before;
    }

    public void Finish(long now)
    {
        Cp.Stop(now);
        Advance(now);
        Array.ForEach(points, point => point.AddCounters());
    }

    public void Send(PfcpMessage message, SimulatedUpFunction point, bool toEngine, long now)
    {
        underWay.Enqueue((message, point, toEngine));
        (UdpEndpoint up, UdpEndpoint cp) =
            (new(NetAddress.From(point.Address), PfcpMessage.Port), new(BaseStation, PfcpMessage.Port));
        Sent?.Write(now, Udp.Build(toEngine ? cp : up, toEngine ? up : cp, message.Octets.Span));
    }

    public void Dispose() => Array.ForEach(points, point => point.Dispose());

    void IChargingOutput.SendPfcp(PfcpMessage message, IPEndPoint peer, long now)
    {
        result.PfcpRequests += message.Type.IsRequest() ? 1 : 0;
        Send(message, peer.Address.Equals(points[0].Address) ? points[0] : points[^1], toEngine: true, now);
    }

    void IChargingOutput.Established(ChargingSession session) =>
        points[(int)session.Point].TotalsOf(session.UpSeid.GetValueOrDefault(), session);

    void IChargingOutput.Closed(Container record) => records?.Write(record);

    // The result has the notices. A session fails only by the policy, and a bill without it would pass for the right one.
    void IChargingOutput.Notify(Notice notice)
    {
        if (notice.Kind != NoticeKind.SessionFailed)
            return;
        string? why = result.PfcpRefused > 0 ? result.Warnings.Keys.LastOrDefault() : null;
        throw new InputException($"the policy cannot be applied to {notice.Subscriber}: {why ?? notice.Text}");
    }

    // A replay's associations never change after their setup, so there is nothing to log.
    void IChargingOutput.Log(string message)
    {
    }

    /// <summary>A packet for another UE that reaches the TDF is turned round there, and so crosses the link again.</summary>
    private void Cross(byte[] frame, Packet packet, long now)
    {
        if (points[packet.FromAccess ? 1 : 0].Process(frame, ref packet, now, missing: 0))
            OnLink.Enqueue((frame, packet));
    }

    private void Deliver(PfcpMessage message, SimulatedUpFunction point, bool toEngine, long now)
    {
        if (toEngine)
            point.HandlePfcp(message, now);
        else
            Cp.HandlePfcp(message.Octets, new IPEndPoint(point.Address, PfcpMessage.Port), now);
        if (Cp.Fault is { } fault)
            throw new InputException($"the policy cannot be applied: {result.Warnings.Keys.LastOrDefault() ?? fault}");
    }
}
