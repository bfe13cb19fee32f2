using System.Net;
using UpfCups.Pfcp.Transactions;
using UpfCups.UserPlane;
using static System.Buffers.Binary.BinaryPrimitives;

namespace UpfCups.Hosting.Benchmark;

/// <summary>
/// What the mock CP function has sent and the engine has yet to read. The frequent messages are built once and patched, so that
/// all garbage is the engine's. The Update FARs have the IEs that Open5GS sends.
/// </summary>
internal sealed class CpRequests
{
    /// <summary>As in the live host.</summary>
    private const int Burst = 64;

    // Each stands where a value is patched in.
    private const uint AnyTeid = 0xA1A2A3A4;
    private const ulong AnyThreshold = 0xB1B2B3B4B5B6B7B8, AnyQuota = 0xC1C2C3C4C5C6C7C8;

    private static readonly PfcpPath Path = new(StandardLoad.UpFunction, new IPEndPoint(StandardLoad.Peer, PfcpMessage.Port));

    private static readonly PfcpMessage Idle = Modification(Ie.Group(IeType.UpdateFar,
        Ie.Number(IeType.FarId, StandardLoad.DownlinkFar),
        Ie.Flags(IeType.ApplyAction, (long)(ApplyAction.Buff | ApplyAction.Nocp), 2), StandardLoad.BarId));

    private static readonly PfcpMessage Active = NewTunnel(default);

    private static readonly PfcpMessage Handover = NewTunnel(Ie.Flags(IeType.PfcpSmReqFlags, (long)PfcpSmReqFlags.Sndem));

    private static readonly PfcpMessage NewGrant = Modification(Ie.Group(IeType.UpdateUrr,
        Ie.Number(IeType.UrrId, StandardLoad.GrantUrr),
        new Volume(AnyThreshold).ToIe(IeType.VolumeThreshold), new Volume(AnyQuota).ToIe(IeType.VolumeQuota)));

    private static readonly PfcpMessage Acknowledgement =
        PfcpMessage.Create(MessageType.SessionReportResponse, 0, 0, Ie.Of(Cause.RequestAccepted));

    private static readonly int TeidAt = PlaceOf(Active, AnyTeid, 4);
    private static readonly int ThresholdAt = PlaceOf(NewGrant, AnyThreshold, 8), QuotaAt = PlaceOf(NewGrant, AnyQuota, 8);

    private readonly MessageQueue queue = new();

    // Above those of the standard load's establishments and deletions.
    private uint sequenceNumber = 2 * StandardLoad.MaxSessions;
    private uint teid = StandardLoad.DownlinkTeid(StandardLoad.MaxSessions);

    public long Modifications { get; private set; }

    public long Handovers { get; private set; }

    public bool IsEmpty => queue.Count == 0;

    public void Add(PfcpMessage request) => queue.Add(request);

    public void GoIdle(ulong seid) => Modify(Idle, seid);

    public void GoActive(ulong seid) => WriteUInt32BigEndian(Modify(Active, seid)[TeidAt..], ++teid);

    /// <summary>It asks for an End Marker.</summary>
    public void HandOver(ulong seid)
    {
        WriteUInt32BigEndian(Modify(Handover, seid)[TeidAt..], ++teid);
        Handovers++;
    }

    public void Grant(ulong seid, ulong threshold, ulong quota)
    {
        Span<byte> request = Modify(NewGrant, seid);
        WriteUInt64BigEndian(request[ThresholdAt..], threshold);
        WriteUInt64BigEndian(request[QuotaAt..], quota);
    }

    public void Acknowledge(ulong seid, PfcpMessage report) => Add(Acknowledgement, seid, report.SequenceNumber);

    /// <summary>Hands all to the engine as the live host does: in bursts, each followed by what has become due.</summary>
    public void DeliverTo(Engine engine, long now)
    {
        for (int first = 0; first < queue.Count; first += Burst)
        {
            int end = Math.Min(first + Burst, queue.Count);
            for (int i = first; i < end; i++)
                engine.Expect(queue[i], Path);
            engine.BeginBurst();
            for (int i = first; i < end; i++)
                engine.HandlePfcp(queue[i], Path, now);
            engine.EndBurst(now);
            if (engine.NextDeadline <= now)
                engine.Advance(now, 256);
        }

        queue.Clear();
    }

    private static PfcpMessage Modification(Ie update) =>
        PfcpMessage.Create(MessageType.SessionModificationRequest, 0, 0, update);

    private static PfcpMessage NewTunnel(Ie flags) => Modification(Ie.Group(IeType.UpdateFar,
        Ie.Number(IeType.FarId, StandardLoad.DownlinkFar),
        Ie.Flags(IeType.ApplyAction, (long)ApplyAction.Forw, 2),
        Ie.Group(IeType.UpdateForwardingParameters,
        [
            Ie.Number(IeType.DestinationInterface, (byte)PfcpInterface.Access, 1),
            StandardLoad.NetworkInstance,
            new OuterHeaderCreation(AnyTeid, DualAddress.Of(StandardLoad.Peer)).ToIe(),
            flags,
            StandardLoad.N3,
        ])));

    private static int PlaceOf(PfcpMessage message, ulong value, int size) =>
        message.Octets.Span.IndexOf(Ie.Number(IeType.None, value, size).Value.Span);

    private Span<byte> Modify(PfcpMessage template, ulong seid)
    {
        Modifications++;
        return Add(template, seid, ++sequenceNumber);
    }

    private Span<byte> Add(PfcpMessage template, ulong seid, uint number)
    {
        Span<byte> message = queue.Add(template);
        WriteUInt64BigEndian(message[4..], seid);
        WriteUInt32BigEndian(message[12..], number << 8);
        return message;
    }
}
