using System.Net;
using System.Runtime.CompilerServices;
using UpfCups.Charging.Policy;
using UpfCups.Charging.Sessions;
using UpfCups.Hosting.Captures;
using UpfCups.Hosting.Configuration;
using UpfCups.Pfcp.Transactions;
using UpfCups.UserPlane;

namespace UpfCups.Hosting.Replay;

/// <summary>One engine of a replay under a policy, and the three ways on which a packet can leave it.</summary>
internal sealed class SimulatedUpFunction : IEngineOutput, IRoutes, IDisposable
{
    private const int ToUe = 0, ToDataNetwork = 1, ToLink = 2;

    private readonly SimulatedCore core;
    private readonly ReplayResult result;
    private readonly Dictionary<ulong, SessionTotals> totals = [];
    private readonly bool hasLink;
    private readonly ReplayEngine engine;
    private long sentOnLink;

    public SimulatedUpFunction(ChargingPoint point, MarkingPolicy? marking, SimulatedCore core, ReplayOptions options,
        ReplayResult result)
    {
        (this.core, this.result, IsTdf, hasLink) = (core, result, point == ChargingPoint.Tdf, marking is not null);
        Address = IPAddress.Parse(IsTdf ? "198.19.255.3" : "198.19.255.1");
        Path = new PfcpPath(Address, new IPEndPoint(SimulatedCore.CpAddress, PfcpMessage.Port));
        EngineOptions configured = options.Configure(new EngineOptions(new NodeId($"{Address}"), [Address]));
        configured = configured with
        {
            // As live. With one point the replay itself plays such a packet again as downlink, which bills the same.
            Hairpins = hasLink,
            MaxSessions = int.MaxValue,
            Trace = options.Explainer,
            PlainAccess = IsTdf,
            Vendor = marking?.Vendor ?? VendorIes.Default,
            Marking = marking is null ? null : MarkingSection.OptionsOf(marking, IsTdf) with
            {
                Local = TunnelEnd(IsTdf),
                Peer = TunnelEnd(!IsTdf),
            },
        };
        engine = new ReplayEngine(configured, this, this, result.StartTime, options.KeepsHistory ? seid => totals[seid] : null);
        result.UpFunctions.Add($"{Address}");

        static DualAddress TunnelEnd(bool isTdf) =>
            new(IPAddress.Parse(isTdf ? "198.19.254.3" : "198.19.254.1"), IPAddress.Parse(isTdf ? "2001:2::3" : "2001:2::1"));
    }

    public bool IsTdf { get; }

    /// <summary>
    /// Its PFCP and GTP-U address, from the range for benchmarks (RFC 2544), which no captured traffic should use.
    /// </summary>
    public IPAddress Address { get; }

    public PfcpPath Path { get; }

    public Engine Engine => engine.Engine;

    public long SentToDataNetwork { get; private set; }

    /// <summary>
    /// Runs one packet. True if it leaves for the other charging point, for which <paramref name="packet"/> is then ready.
    /// </summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public bool Process(Span<byte> memory, ref Packet packet, long now, int missing)
    {
        engine.Process(memory, ref packet, now);
        bool goesOn = packet.Verdict == Verdict.Forwarded
            && Leave(memory.Slice(packet.Offset, packet.Length), packet.Hop, packet.Tags, now, missing);
        packet = Arriving(packet);
        return goesOn;
    }

    public void HandlePfcp(PfcpMessage message, long now) => engine.HandlePfcp(message, Path, now);

    public SessionTotals TotalsOf(ulong seid, ChargingSession session)
    {
        if (totals.TryGetValue(seid, out SessionTotals? known))
            return known;
        totals[seid] = new SessionTotals(result.Sessions.Count + 1, $"{Address}", seid) { CpSeid = session.Number };
        totals[seid].UeAddresses.AddRange(session.Address.Usable.Select(address => $"{address}"));
        result.Sessions.Add(totals[seid]);
        return totals[seid];
    }

    /// <summary>A packet counts as forwarded once, by the last point that it passes.</summary>
    public void AddCounters() =>
        result.Add(Engine.Counters, IsTdf ? SentToDataNetwork : Engine.Counters[Verdict.Forwarded] - sentOnLink);

    public void Dispose() => Engine.Dispose();

    int IRoutes.Resolve(in NetAddress destination, int length, Egress egress) =>
        egress.Tunnelled ? ToUe : hasLink && egress.ToAccess == IsTdf ? ToLink : ToDataNetwork;

    void IEngineOutput.SendPfcp(PfcpMessage message, PfcpPath path, long now)
    {
        if (!message.Type.IsRequest() && CapturedIes.CauseOf(message) >= Cause.RequestRejected)
            result.PfcpRefused++;
        core.Send(message, this, toEngine: false, now);
    }

    void IEngineOutput.SendPacket(ReadOnlySpan<byte> packet, int hop, long now) => SendPacket(packet, hop, default, now);

    public void SendPacket(ReadOnlySpan<byte> packet, int hop, VlanTags tags, long now)
    {
        if (!Leave(packet, hop, tags, now, missing: 0))
            return;
        core.OnLink.Enqueue(([.. new byte[PacketBatch.Headroom], .. packet],
            Arriving(new Packet(PacketBatch.Headroom, packet.Length) { Tags = tags })));
    }

    void IEngineOutput.Reported(UsageRecord record)
    {
        // A report can be made before the CP function has read the session's Establishment Response.
        result.Add(TotalsOf(record.Seid, core.Cp.Sessions[(int)record.CpSeid - 1]), record);
        core.Reports?.Write(record, $"{Address}");
    }

    void IEngineOutput.Undeliverable(UsageRecord record) => result.Warn("a usage report did not reach the CP function");

    void IEngineOutput.Warn(string message) => result.Warn(message);

    /// <summary>The other point gets the frame alone: its octets and its tags.</summary>
    private Packet Arriving(in Packet left) =>
        new(left.Offset, left.Length) { Tags = left.Tags, OnLink = true, FromAccess = !IsTdf };

    private bool Leave(ReadOnlySpan<byte> packet, int hop, VlanTags tags, long now, int missing)
    {
        core.Sent?.Write(now, packet, missing, tags, hop == ToLink);
        sentOnLink += hop == ToLink ? 1 : 0;
        SentToDataNetwork += hop == ToDataNetwork ? 1 : 0;
        return hop == ToLink;
    }
}
