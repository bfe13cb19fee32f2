using System.Net;
using UpfCups.Hosting.Live;
using UpfCups.UserPlane;

namespace UpfCups.Hosting.Benchmark;

/// <summary>
/// The load of every benchmark: 64-octet user packets in random session order, half of them matching a filter. Each session has
/// two filtered and two default PDRs, and every packet passes one QER with an MBR and two URRs with thresholds and quotas.
/// </summary>
public static class StandardLoad
{
    public const int UserPacketSize = 64;
    public const int UrrsPerSession = 2;
    public const int MaxSessions = 4_000_000;
    internal const byte Qfi = 9;
    internal const uint DownlinkFar = 2, GrantUrr = 2;

    /// <summary>No run reaches these.</summary>
    internal const ulong Threshold = 900_000_000_000, Quota = 1_000_000_000_000;

    internal const uint FilteredServer = 0xC000024D;

    internal static readonly NetAddress OtherServer = NetAddress.From(IPAddress.Parse("203.0.113.10"));
    internal static readonly Ie NetworkInstance = new(IeType.NetworkInstance, DomainName.Write("internet"));
    internal static readonly Ie BarId = Ie.Number(IeType.BarId, 1, 1);

    /// <summary>The 3GPP Interface Type "N3 3GPP Access".</summary>
    internal static readonly Ie N3 = Ie.Number(IeType.InterfaceType, 11, 1);

    public static IPAddress UpFunction { get; } = IPAddress.Parse("198.18.1.1");

    /// <summary>Both the CP function and the base station.</summary>
    public static IPAddress Peer { get; } = IPAddress.Parse("198.18.1.2");

    public static IPNetwork UePool { get; } = IPNetwork.Parse("10.64.0.0/10");

    public static NetAddress UeAddress(int session) => NetAddress.FromV4(0x0A400001 + (uint)session);

    public static uint DownlinkTeid(int session) => 0x1000 + (uint)session;

    /// <summary>Each has a network and ports of its own. The first is 192.0.2.0/24.</summary>
    public static FlowDescription Flow(int filter) => FlowDescription.Parse(
        $"permit out 17 from 192.0.{2 + filter}.0/24 {5000 + (20 * filter)}-{5010 + (20 * filter)} to assigned");

    public static PfcpMessage AssociationSetup() => PfcpMessage.Create(MessageType.AssociationSetupRequest, 0, 0,
        new NodeId(Peer.ToString()).ToIe(), Ie.Time(IeType.RecoveryTimeStamp, 0));

    public static IEnumerable<PfcpMessage> Preparation(LoadVariant variant) =>
        variant.Preparation(new NodeId(Peer.ToString()).ToIe(), Flow(0)).Prepend(AssociationSetup());

    public static PfcpMessage Establishment(int session) => Establishment(session, LoadVariant.Standard);

    public static PfcpMessage Establishment(int session, LoadVariant variant) =>
        Establishment(session, variant, UeAddress(session).ToIPAddress(), variant.FilterIes);

    public static PfcpMessage Modification(int session, ulong seid, uint number) =>
        PfcpMessage.Create(MessageType.SessionModificationRequest, seid, number & 0xFFFFFF,
            Ie.Group(IeType.UpdateUrr, Ie.Number(IeType.UrrId, 2),
                new Volume(1_000_000_000_000UL + number).ToIe(IeType.VolumeQuota)),
            Ie.Group(IeType.UpdateFar, Ie.Number(IeType.FarId, 2), Ie.Group(IeType.UpdateForwardingParameters,
                new OuterHeaderCreation(DownlinkTeid(session) + (number << 24), DualAddress.Of(Peer)).ToIe())));

    public static PfcpMessage Deletion(int session, ulong seid) =>
        PfcpMessage.Create(MessageType.SessionDeletionRequest, seid, (uint)(MaxSessions + session + 1));

    /// <summary>The SEID and the uplink TEID in an Establishment Response.</summary>
    public static (ulong Seid, uint Teid) ReadEstablished(PfcpMessage response)
    {
        IeGroup ies = response.ReadIes();
        return (FSeid.Read(ies.Require(IeType.FSeid)).Seid,
            FTeid.Read(ies.Groups(IeType.CreatedPdr, mandatory: true)[0].Require(IeType.FTeid)).Teid);
    }

    /// <summary>An IP packet as it reaches the UP function.</summary>
    public static byte[] Packet(int session, uint teid, bool uplink, bool filtered, int size = UserPacketSize) =>
        Packet(session, teid, uplink, filtered ? 0 : null, size);

    internal static EngineOptions Options(int sessions) => new(new NodeId(UpFunction.ToString()), [UpFunction])
    {
        Identifiers = LiveHost.RandomIdentifier,
        MaxSessions = sessions,
        AccessMtu = 1500,
    };

    /// <param name="period">In seconds, for the first URR.</param>
    /// <param name="grant">For the second URR.</param>
    internal static PfcpMessage Establishment(int session, LoadVariant variant, IPAddress address, Ie[] filters,
        uint? period = null, (ulong Threshold, ulong Quota)? grant = null)
    {
        var ue = DualAddress.Of(address);
        Ie tunnel = new OuterHeaderCreation(DownlinkTeid(session), DualAddress.Of(Peer)).ToIe();
        return PfcpMessage.Create(MessageType.SessionEstablishmentRequest, 0, (uint)session + 1,
            new NodeId(Peer.ToString()).ToIe(),
            new FSeid((ulong)session + 1, DualAddress.Of(Peer)).ToIe(),
            Pdr(1, PfcpInterface.Access, ue, []),
            Pdr(2, PfcpInterface.Core, ue, []),
            Pdr(3, PfcpInterface.Access, ue, filters),
            Pdr(4, PfcpInterface.Core, ue, filters),
            Far(1, PfcpInterface.Core, [variant.UplinkParameter]),
            variant.Idles
                ? Far(DownlinkFar, PfcpInterface.Access, [NetworkInstance, tunnel, N3], BarId)
                : Far(DownlinkFar, PfcpInterface.Access, [tunnel]),
            Ie.Group(IeType.CreateQer, Ie.Number(IeType.QerId, 1), default(GateStatus).ToIe(),
                new BitRate(400_000_000, 400_000_000).ToIe(IeType.Mbr), Ie.Number(IeType.Qfi, Qfi, 1)),
            Urr(1, MeasurementMethod.Volum | MeasurementMethod.Durat, (Threshold, Quota), period),
            Urr(GrantUrr, MeasurementMethod.Volum, grant ?? (Threshold, Quota), null),
            variant.Refunds,
            variant.Idles ? Ie.Group(IeType.CreateBar, BarId) : default);
    }

    /// <param name="filter">The one that it matches, if any.</param>
    internal static byte[] Packet(int session, uint teid, bool uplink, int? filter, int size)
    {
        var ue = new UdpEndpoint(UeAddress(session), 40000);
        UdpEndpoint server = filter is { } number
            ? new UdpEndpoint(NetAddress.FromV4(FilteredServer + (256 * (uint)number)), (ushort)(5004 + (20 * number)))
            : new UdpEndpoint(OtherServer, 5004);
        byte[] user = Udp.Build(uplink ? ue : server, uplink ? server : ue, new byte[size - Udp.Overhead(ue.Address)]);
        if (!uplink)
            return user;
        var container = PduSessionContainer.Uplink(Qfi);
        byte[] message = [.. new byte[GtpuHeader.Size(container)], .. user];
        GtpuHeader.Write(message, GtpuMessageType.GPdu, teid, container);
        return Udp.Build(new UdpEndpoint(NetAddress.From(Peer), GtpuHeader.Port),
            new UdpEndpoint(NetAddress.From(UpFunction), GtpuHeader.Port), message);
    }

    private static Ie Pdr(ushort id, PfcpInterface source, DualAddress ue, Ie[] filters)
    {
        bool uplink = source == PfcpInterface.Access;
        return Ie.Group(IeType.CreatePdr,
            Ie.Number(IeType.PdrId, id, 2),
            Ie.Number(IeType.Precedence, filters.Length > 0 ? 10u : 255u),
            Ie.Group(IeType.Pdi,
            [
                Ie.Number(IeType.SourceInterface, (byte)source, 1),
                uplink ? FTeid.Chosen(chooseId: 1).ToIe() : default,
                NetworkInstance,
                new UeIpAddress(ue, IsDestination: !uplink).ToIe(),
                .. filters,
            ]),
            uplink ? Ie.Number(IeType.OuterHeaderRemoval, 0, 1) : default,
            Ie.Number(IeType.FarId, uplink ? 1u : 2u),
            Ie.Number(IeType.UrrId, 1),
            Ie.Number(IeType.UrrId, 2),
            Ie.Number(IeType.QerId, 1));
    }

    private static Ie Far(uint id, PfcpInterface destination, Ie[] parameters, Ie bar = default) => Ie.Group(IeType.CreateFar,
        Ie.Number(IeType.FarId, id),
        Ie.Flags(IeType.ApplyAction, (long)ApplyAction.Forw, 2),
        Ie.Group(IeType.ForwardingParameters, [Ie.Number(IeType.DestinationInterface, (byte)destination, 1), .. parameters]),
        bar);

    private static Ie Urr(uint id, MeasurementMethod method, (ulong Threshold, ulong Quota) limits, uint? period) =>
        Ie.Group(IeType.CreateUrr,
            Ie.Number(IeType.UrrId, id),
            Ie.Flags(IeType.MeasurementMethod, (long)method),
            Ie.Flags(IeType.ReportingTriggers,
                (long)(ReportingTriggers.Volth | ReportingTriggers.Volqu | (period is null ? 0 : ReportingTriggers.Perio)), 3),
            period is { } seconds ? Ie.Number(IeType.MeasurementPeriod, seconds) : default,
            new Volume(limits.Threshold).ToIe(IeType.VolumeThreshold),
            new Volume(limits.Quota).ToIe(IeType.VolumeQuota),
            Ie.Flags(IeType.MeasurementInformation, (long)MeasurementInformation.Mnop));
}
