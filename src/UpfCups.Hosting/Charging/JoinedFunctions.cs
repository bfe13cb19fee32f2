using System.Net;
using UpfCups.Charging;
using UpfCups.Charging.Policy;
using UpfCups.Charging.Records;
using UpfCups.Charging.Sessions;
using UpfCups.Hosting.Output;
using UpfCups.Hosting.Replay;
using UpfCups.Pfcp.Transactions;
using UpfCups.Ports.CaptureFiles;
using UpfCups.UserPlane;

namespace UpfCups.Hosting.Charging;

/// <summary>The reference CP function and an engine, joined by PFCP bytes that take no time on their way.</summary>
internal sealed class JoinedFunctions : IEngineOutput, IChargingOutput, IDisposable
{
    /// <summary>From the range for benchmarks (RFC 2544), which no subscriber's traffic should have.</summary>
    private static readonly IPAddress UpAddress = IPAddress.Parse("198.19.255.1");
    private static readonly IPAddress CpAddress = IPAddress.Parse("198.19.255.2");
    private static readonly PfcpPath Path = new(UpAddress, new IPEndPoint(CpAddress, PfcpMessage.Port));
    private static readonly IPEndPoint UpEndpoint = new(UpAddress, PfcpMessage.Port);
    private static readonly (NetAddress Up, NetAddress Cp) Ends = (NetAddress.From(UpAddress), NetAddress.From(CpAddress));

    private readonly ReplayResult result;
    private readonly PcapWriter? sent;
    private readonly UsageRecordWriter? reports;
    private readonly ContainerWriter? records;
    private readonly Engine engine;
    private readonly Queue<(PfcpMessage Message, bool ToEngine)> underWay = [];
    private readonly Dictionary<ulong, SessionTotals> totals = [];
    private readonly byte[] memory = new byte[(2 * PacketBatch.Headroom) + Lookahead.MaxPacket];

    public JoinedFunctions(ChargingPolicy policy, ReplayOptions options, ReplayResult result)
    {
        (this.result, records) = (result, options.Records);
        sent = options.Sent is { } pcap ? new PcapWriter(pcap) : null;
        reports = options.Reports is { } lines ? new UsageRecordWriter(lines) : null;
        var engineOptions = new EngineOptions(new NodeId($"{UpAddress}"), [UpAddress])
        {
            Hairpins = false,
            MaxSessions = int.MaxValue,
        };
        engine = new Engine(options.Configure(engineOptions), this, null, result.StartTime);
        Cp = new CpFunction(policy with { BaseStation = null }, new CpOptions(CpAddress, UpAddress), this, result.StartTime);
        result.UpFunctions.Add($"{UpAddress}");
    }

    public CpFunction Cp { get; }

    /// <summary>Delivers every message, and runs both functions' timers in one order, the engine's first.</summary>
    public void Advance(long now, long since)
    {
        while (true)
        {
            long due = Math.Max(since, Math.Min(engine.NextDeadline, Cp.NextDeadline));
            if (engine.NextDeadline <= since)
                engine.Advance(since);
            else if (underWay.TryDequeue(out (PfcpMessage Message, bool ToEngine) next))
                Deliver(next.Message, next.ToEngine, since);
            else if (Cp.NextDeadline <= since)
                Cp.Advance(since);
            else if (due <= now)
                since = due;
            else
                return;
        }
    }

    /// <summary>True if the packet left, at once or after waiting for a grant.</summary>
    /// <param name="uplinkOf">The session in whose tunnel it comes, or null for downlink.</param>
    public bool Play(ReadOnlySpan<byte> user, ChargingSession? uplinkOf, long now, int missing)
    {
        int headers = uplinkOf is null ? 0 : Udp.Overhead(Ends.Up) + GtpuHeader.MinimumSize;
        if (uplinkOf is not null && headers + user.Length > ushort.MaxValue)
        {
            result.Drop(Names.Of(Verdict.TooBig));
            return false;
        }

        Span<byte> bytes = memory.AsSpan(PacketBatch.Headroom, headers + user.Length);
        user.CopyTo(bytes[headers..]);
        if (uplinkOf is not null)
        {
            GtpuHeader.Write(bytes[Udp.Overhead(Ends.Up)..], GtpuMessageType.GPdu, uplinkOf.Uplink.Teid);
            Udp.WriteHeaders(bytes, Ends.Cp, GtpuHeader.Port, Ends.Up, GtpuHeader.Port);
        }

        long before = engine.Counters[Verdict.Forwarded];
        var packet = new Packet(PacketBatch.Headroom, bytes.Length);
        engine.Process(new PacketBatch(memory, new Span<Packet>(ref packet)), now);
        if (packet.Verdict == Verdict.Forwarded)
            sent?.Write(now, memory.AsSpan(packet.Offset, packet.Length), missing);
        Advance(now, now);
        return engine.Counters[Verdict.Forwarded] > before;
    }

    public void Finish(long now)
    {
        Cp.Stop(now);
        Advance(now, now);
        result.Add(engine.Counters);
    }

    public void Dispose() => engine.Dispose();

    void IEngineOutput.SendPfcp(PfcpMessage message, PfcpPath path, long now)
    {
        if (!message.Type.IsRequest() && RecordedSignalling.CauseOf(message) >= Cause.RequestRejected)
            result.PfcpRefused++;
        Send(message, toEngine: false, now);
    }

    void IEngineOutput.SendPacket(ReadOnlySpan<byte> packet, int hop, long now) => sent?.Write(now, packet);

    void IEngineOutput.Reported(UsageRecord record)
    {
        // A report can be made before the CP function has read the session's Establishment Response.
        result.Add(TotalsOf(record.Seid, Cp.Sessions[(int)record.CpSeid - 1]), record);
        reports?.Write(record, $"{UpAddress}");
    }

    void IEngineOutput.Undeliverable(UsageRecord record) => result.Warn("a usage report did not reach the CP function");

    void IEngineOutput.Warn(string message) => result.Warn(message);

    void IChargingOutput.SendPfcp(PfcpMessage message, IPEndPoint peer, long now)
    {
        result.PfcpRequests += message.Type.IsRequest() ? 1 : 0;
        Send(message, toEngine: true, now);
    }

    void IChargingOutput.Established(ChargingSession session) => TotalsOf(session.UpSeid.GetValueOrDefault(), session);

    void IChargingOutput.Closed(Container record) => records?.Write(record);

    // The result has the notices, and the association of a replay makes no news.
    void IChargingOutput.Notify(Notice notice)
    {
    }

    void IChargingOutput.Log(string message)
    {
    }

    private SessionTotals TotalsOf(ulong seid, ChargingSession session)
    {
        if (totals.TryGetValue(seid, out SessionTotals? known))
            return known;
        result.Sessions.Add(totals[seid] = new SessionTotals(totals.Count + 1, $"{UpAddress}", seid) { CpSeid = session.Number });
        totals[seid].UeAddresses.AddRange(session.Address.Usable.Select(address => $"{address}"));
        return totals[seid];
    }

    private void Send(PfcpMessage message, bool toEngine, long now)
    {
        underWay.Enqueue((message, toEngine));
        (UdpEndpoint up, UdpEndpoint cp) = (new(Ends.Up, PfcpMessage.Port), new(Ends.Cp, PfcpMessage.Port));
        sent?.Write(now, Udp.Build(toEngine ? cp : up, toEngine ? up : cp, message.Octets.Span));
    }

    private void Deliver(PfcpMessage message, bool toEngine, long now)
    {
        if (toEngine)
            engine.HandlePfcp(message.Octets, Path, now);
        else
            Cp.HandlePfcp(message.Octets, UpEndpoint, now);
    }
}
