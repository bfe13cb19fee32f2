using System.Collections.Concurrent;

namespace UpfCups.UserPlane.Tests.Model;

/// <summary>A script's requests and packets, as they go on the wire.</summary>
internal static class Requests
{
    public const int ExemptPort = 53;

    /// <summary>Where the quota FAR that forwards sends packets.</summary>
    public const uint RedirectTeid = 0x300;

    private static readonly ConcurrentDictionary<Datagram, (byte[] User, byte[] Arriving)> Packets = [];
    private static readonly Ie Exemption = Filter($"permit out 17 from any {ExemptPort} to assigned");

    private static readonly Ie[] Pdis =
    [
        .. new[] { default, Filter($"permit out ip from {OtherServer} to assigned") }.SelectMany(match => new[]
        {
            Pdi(PfcpInterface.Access, Tunnel(), UeAddress(Ue), match), Pdi(PfcpInterface.Core, UeAddress(Ue), match),
        }),
    ];

    /// <summary>What every session has besides its PDRs and URRs.</summary>
    public static Ie[] Fixed { get; } =
    [
        .. Fars(), CreateQer(1, Gates()), CreateFar(QuotaFar(Fate.Drop), "DROP"), CreateFar(QuotaFar(Fate.Buffer), "BUFF"),
        ForwardTo(QuotaFar(Fate.Forward), PfcpInterface.Core, OuterHeader(RedirectTeid)),
    ];

    public static (byte[] User, byte[] Arriving) Bytes(Datagram packet) => Packets.GetOrAdd(packet, static packet =>
    {
        byte[] user = Wire.User(packet.Uplink, packet.Size, packet.Other ? OtherServer : Server, packet.Port);
        return (user, packet.Uplink ? Wire.GPdu(user) : user);
    });

    public static Ie[] Ies(Request request, bool establishing)
    {
        var flags = (PfcpSmReqFlags)request.Changes.Sum(change => (int)(change switch
        {
            Query { Id: null } => PfcpSmReqFlags.Qaurr,
            Pause pause => pause.Stop ? PfcpSmReqFlags.Sumpc : PfcpSmReqFlags.Rumuc,
            _ => PfcpSmReqFlags.None,
        }));
        uint? reference =
            request.Changes.OfType<Query>().Select(query => query.Reference).FirstOrDefault(each => each is not null);
        return
        [
            .. request.Changes.Select(ToIe),
            flags == 0 ? default
                : establishing ? Ie.Flags(IeType.PfcpSeReqFlags, (long)PfcpSeReqFlags.Sumpc)
                : Ie.Flags(IeType.PfcpSmReqFlags, (long)flags),
            reference is null ? default : Ie.Number(IeType.QueryUrrReference, reference.Value),
            request.Refused ? Fault(request.Changes.Length) : default,
        ];
    }

    /// <summary>These are found at different stages of a request.</summary>
    private static Ie Fault(int choice) => (choice % 3) switch
    {
        0 => QueryUrr(99),
        1 => CreateUrr(99, Volum, "VOLQU", FarId(99)),
        _ => UpdateQer(99, Gates()),
    };

    private static uint QuotaFar(Fate fate) => 10 + (uint)fate;

    private static Ie ToIe(Change change) => change switch
    {
        UrrChange urr =>
            Ie.Group(urr.Create ? IeType.CreateUrr : IeType.UpdateUrr, [UrrId(urr.Id), .. urr.Fields.SelectMany(ToIes)]),
        UrrRemoval removal => RemoveUrr(removal.Id),
        Query { Id: { } id } => QueryUrr(id),
        PdrChange { Create: true } pdr => CreatePdr(pdr.Id,
        [
            Precedence(pdr.Id <= 2 ? 200u : 100), Pdis[pdr.Id - 1], FarId(pdr.Id % 2 == 1 ? 1u : 2), QerId(1),
            pdr.Id % 2 == 1 ? Ie.Number(IeType.OuterHeaderRemoval, 0, 1) : default, .. pdr.Urrs.Select(UrrId), .. Times(pdr),
        ]),
        PdrChange pdr => UpdatePdr(pdr.Id, [.. pdr.Urrs.Select(UrrId).DefaultIfEmpty(Empty(IeType.UrrId)), .. Times(pdr)]),
        PdrRemoval removal => RemovePdr(removal.Id),
        FarChange far => UpdateFar(far.Uplink ? 1u : 2,
            Action(far.Action switch { Fate.Drop => "DROP", Fate.Buffer => "BUFF", _ => "FORW" })),
        GateChange gates => UpdateQer(1, Gates(gates.UplinkClosed, gates.DownlinkClosed)),
        _ => default,
    };

    private static Ie[] Times(PdrChange pdr) =>
    [
        pdr.Activation is { } from ? Ie.Time(IeType.ActivationTime, At(from)) : default,
        pdr.Deactivation is { } until ? Ie.Time(IeType.DeactivationTime, At(until)) : default,
    ];

    private static IEnumerable<Ie> ToIes(Field field) => field.Value switch
    {
        null => [Empty(field.Type)],
        uint number => [Ie.Number(field.Type, number, field.Type == IeType.NumberOfReports ? 2 : 4)],
        Volume volume => [volume.ToIe(field.Type)],
        MeasurementMethod method => [Method(method)],
        ReportingTriggers triggers => [Ie.Flags(field.Type, (long)triggers, 3)],
        MeasurementInformation information => [Ie.Flags(field.Type, (long)information)],
        TimeQuotaMechanism mechanism => [mechanism.ToIe()],
        DroppedDlTrafficThreshold threshold => [threshold.ToIe()],
        Tariff tariff => ToIes(tariff),
        Tariff[] tariffs => tariffs.Select(tariff => Ie.Group(field.Type, [.. ToIes(tariff)])),
        uint[] leaders => leaders.Select(id => Ie.Number(field.Type, id)),
        AggregatedUrr[] members => members.Select(member => member.ToIe()),
        Fate fate => [FarId(QuotaFar(fate))],
        _ => [Exemption],
    };

    private static IEnumerable<Ie> ToIes(Tariff tariff) => tariff.Subsequent
        .SelectMany(field => ToIes(field with { Type = Enum.Parse<IeType>($"Subsequent{field.Type}") }))
        .Prepend(Ie.Time(IeType.MonitoringTime, At(tariff.At)));
}
