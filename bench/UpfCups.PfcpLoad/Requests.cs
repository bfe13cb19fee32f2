using System.Net;
using static System.Buffers.Binary.BinaryPrimitives;

namespace UpfCups.PfcpLoad;

internal enum Procedure : byte
{
    AssociationSetup,
    PfdCreation,
    PfdDeletion,
    SetDeletion,
    Heartbeat,
    Establishment,
    Idle,
    Active,
    Grant,
}

/// <summary>
/// The octets of each request. Each is built once with markers, which are then overwritten with a session's values. Half the
/// sessions are IPv6, and a tenth have a filter of their own. Each has four PDRs, two FARs, a QER and a URR with a 10 MB grant.
/// </summary>
internal sealed class Requests
{
    private const uint TeidMarker = 0xA1A2A3A4, UeMarker = 0xB1B2B3B4, TimeMarker = 0xC1C2C3C4;
    private const ulong SeidMarker = 0xD1D2D3D4D5D6D7D8;

    private static readonly Ie Node = new NodeId("127.0.0.2").ToIe();
    private static readonly Ie Application = Ie.Text(IeType.ApplicationId, "video");

    private readonly bool isPeriodic, hasSets;
    private readonly uint period;
    private readonly Template[] establishments, others;

    public Requests(LoadOptions options)
    {
        (Seids, period) = (new ulong[options.Sessions], (uint)options.Period);
        (isPeriodic, hasSets) = (options.Scenario == "soak", options.Scenario == "jobs");
        establishments = [.. Enumerable.Range(0, 4).Select(shape => new Template(Establishment(shape % 2 == 1, shape >= 2)))];
        others = Array.ConvertAll(Enum.GetValues<Procedure>(), procedure => new Template(Build(procedure)));
    }

    public static IPAddress UpFunction { get; } = IPAddress.Loopback;

    public static IPAddress CpFunction { get; } = IPAddress.Parse("127.0.0.2");

    /// <summary>The UP function's, by the number of the session. The CP function's is that number plus one.</summary>
    public ulong[] Seids { get; }

    /// <summary>The CP function's Recovery Time Stamp.</summary>
    public uint Started { get; set; } = 3_900_000_000;

    private static Ie ConnectionSet => new FqCsid(CpFunction, 1, null).ToIe();

    private static Ie Tunnel => new OuterHeaderCreation(TeidMarker, DualAddress.Of(IPAddress.Parse("127.0.0.3"))).ToIe();

    private static Ie[] Grant =>
        [new Volume(8_000_000).ToIe(IeType.VolumeThreshold), new Volume(10_000_000).ToIe(IeType.VolumeQuota)];

    /// <summary>It is valid until the next call.</summary>
    public ReadOnlySpan<byte> Write(Procedure procedure, int session, uint sequenceNumber)
    {
        Template template = procedure == Procedure.Establishment
            ? establishments[(session % 2) + (session % 20 < 2 ? 2 : 0)]
            : others[(int)procedure];
        Span<byte> octets = template.Octets;
        WriteUInt32BigEndian(octets[((octets[0] & 1) != 0 ? 12 : 4)..], sequenceNumber << 8);
        if (procedure > Procedure.Establishment)
            WriteUInt64BigEndian(octets[4..], Seids[session]);
        foreach (int at in template.Seids)
            WriteUInt64BigEndian(octets[at..], (ulong)session + 1);
        foreach (int at in template.Times)
            WriteUInt32BigEndian(octets[at..], Started);

        // A base station gives a UE a new tunnel each time that it becomes active.
        foreach (int at in template.Teids)
            WriteUInt32BigEndian(octets[at..], ((uint)session + 1) | (sequenceNumber << 24));

        // The IPv4 address, or the second 32 bits of the IPv6 prefix.
        foreach (int at in template.Ues)
            WriteUInt32BigEndian(octets[at..], 0x0A400002 + (uint)session);
        foreach ((int at, int port) in template.Ports)
            (10_000 + (port == 0 ? session % 50_000 : session / 50_000)).TryFormat(octets[at..], out _, provider: null);
        return octets;
    }

    private static Ie Action(ApplyAction action) => Ie.Flags(IeType.ApplyAction, (long)action, 2);

    private static PfcpMessage Build(Procedure procedure) => procedure switch
    {
        Procedure.AssociationSetup => Message(MessageType.AssociationSetupRequest, Node, RecoveryTime()),
        Procedure.PfdCreation => Message(MessageType.PfdManagementRequest, Ie.Group(IeType.ApplicationIdsPfds, Application,
            Ie.Group(IeType.PfdContext,
                new PfdContents([FlowDescription.Parse("permit out 6 from 203.0.113.0/24 443 to assigned")], [], []).ToIe()))),
        Procedure.PfdDeletion => Message(MessageType.PfdManagementRequest, Ie.Group(IeType.ApplicationIdsPfds, Application)),
        Procedure.SetDeletion => Message(MessageType.SessionSetDeletionRequest, Node, ConnectionSet),
        Procedure.Idle => Message(MessageType.SessionModificationRequest,
            Ie.Group(IeType.UpdateFar, Ie.Number(IeType.FarId, 2), Action(ApplyAction.Buff | ApplyAction.Nocp))),
        Procedure.Active => Message(MessageType.SessionModificationRequest,
            Ie.Group(IeType.UpdateFar, Ie.Number(IeType.FarId, 2), Action(ApplyAction.Forw),
                Ie.Group(IeType.UpdateForwardingParameters, Ie.Number(IeType.DestinationInterface, 0, 1), Tunnel))),
        Procedure.Grant => Message(MessageType.SessionModificationRequest,
            Ie.Group(IeType.UpdateUrr, [Ie.Number(IeType.UrrId, 1), .. Grant])),
        _ => Message(MessageType.HeartbeatRequest, RecoveryTime()),
    };

    private static Ie RecoveryTime() => Ie.Number(IeType.RecoveryTimeStamp, TimeMarker);

    private static PfcpMessage Message(MessageType type, params Ie[] ies) => PfcpMessage.Create(type, 0, 0, ies);

    private static Ie Pdr(ushort id, bool uplink, DualAddress ue, Ie match) => Ie.Group(IeType.CreatePdr,
        Ie.Number(IeType.PdrId, id, 2),
        Ie.Number(IeType.Precedence, id > 2 ? 10u : 255u),
        Ie.Group(IeType.Pdi,
            Ie.Number(IeType.SourceInterface, (byte)(uplink ? PfcpInterface.Access : PfcpInterface.Core), 1),
            uplink ? FTeid.Chosen(chooseId: 1).ToIe() : default,
            new UeIpAddress(ue, IsDestination: !uplink).ToIe(),
            match),
        uplink ? Ie.Number(IeType.OuterHeaderRemoval, 0, 1) : default,
        Ie.Number(IeType.FarId, uplink ? 1u : 2u),
        Ie.Number(IeType.UrrId, 1),
        Ie.Number(IeType.QerId, 1));

    private static Ie Far(uint id, PfcpInterface destination, Ie tunnel) => Ie.Group(IeType.CreateFar,
        Ie.Number(IeType.FarId, id), Action(ApplyAction.Forw),
        Ie.Group(IeType.ForwardingParameters, Ie.Number(IeType.DestinationInterface, (byte)destination, 1), tunnel));

    private PfcpMessage Establishment(bool isV6, bool hasOwnFilter)
    {
        var ue = DualAddress.Of(IPAddress.Parse(isV6 ? "2001:db8:b1b2:b3b4::1" : "177.178.179.180"));
        string server = isV6 ? "3fff::/48" : "192.0.2.0/24";
        Ie filter = new SdfFilter(FlowDescription.Parse(hasOwnFilter
            ? $"permit out 17 from {server} 61111 to assigned 62222"
            : $"permit out 17 from {server} 5000-5010 to assigned")).ToIe();
        Ie match = hasSets ? Application : filter;
        ReportingTriggers triggers = ReportingTriggers.Volth | (isPeriodic ? ReportingTriggers.Perio : 0);
        return Message(MessageType.SessionEstablishmentRequest,
            Node, new FSeid(SeidMarker, DualAddress.Of(CpFunction)).ToIe(),
            Pdr(1, uplink: true, ue, default), Pdr(2, uplink: false, ue, default),
            Pdr(3, uplink: true, ue, match), Pdr(4, uplink: false, ue, match),
            Far(1, PfcpInterface.Core, default), Far(2, PfcpInterface.Access, Tunnel),
            Ie.Group(IeType.CreateQer, Ie.Number(IeType.QerId, 1), default(GateStatus).ToIe(),
                new BitRate(400_000, 400_000).ToIe(IeType.Mbr), Ie.Number(IeType.Qfi, 9, 1)),
            Ie.Group(IeType.CreateUrr,
            [
                Ie.Number(IeType.UrrId, 1),
                Ie.Flags(IeType.MeasurementMethod, (long)(MeasurementMethod.Volum | (hasSets ? MeasurementMethod.Durat : 0))),

                // Time is measured from the start, so that each session has usage when a job ends it.
                hasSets ? Ie.Flags(IeType.MeasurementInformation, (long)MeasurementInformation.Istm) : default,
                Ie.Flags(IeType.ReportingTriggers, (long)triggers, 3),
                isPeriodic ? Ie.Number(IeType.MeasurementPeriod, period) : default,
                .. Grant,
            ]),
            hasSets ? ConnectionSet : default);
    }

    /// <summary>A message, and where its markers are.</summary>
    private sealed class Template
    {
        public Template(PfcpMessage message)
        {
            Octets = message.Octets.ToArray();
            (Seids, Teids, Ues, Times) = (Find(SeidMarker, 8), Find(TeidMarker, 4), Find(UeMarker, 4), Find(TimeMarker, 4));
            Ports = [.. Find([.. "61111"u8]).Select(at => (at, 0)), .. Find([.. "62222"u8]).Select(at => (at, 1))];
        }

        public byte[] Octets { get; }

        public int[] Seids { get; }

        public int[] Teids { get; }

        public int[] Ues { get; }

        public int[] Times { get; }

        public (int At, int Port)[] Ports { get; }

        private int[] Find(ulong marker, int size) => Find(BitConverter.GetBytes(ReverseEndianness(marker))[^size..]);

        private int[] Find(byte[] marker) =>
            [.. Enumerable.Range(0, Octets.Length).Where(at => Octets.AsSpan(at).StartsWith(marker))];
    }
}
