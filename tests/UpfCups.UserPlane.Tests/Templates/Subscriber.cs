namespace UpfCups.UserPlane.Tests.Templates;

/// <summary>
/// Makes one session's requests and packets. Its kind decides their shapes, and its own random numbers the values. Those are
/// often drawn from a few, so that they happen to equal each other, or another session's.
/// </summary>
internal sealed class Subscriber(int number, int kind, Random random)
{
    public const int Kinds = 16, Changes = 30;

    private readonly List<uint> teids = [];
    private readonly List<(string Server, int Port)> servers = [(Server, 7000), (Server6, 7000), (OtherServer, 5000)];
    private readonly List<string> addresses = [];

    public ulong Seid { get; set; }

    private bool ChoosesTeid => (kind & 1) != 0;

    private bool Rarely => random.Next(12) == 0;

    public Ie[] Establishment()
    {
        addresses.AddRange((kind >> 1 & 3) switch { 0 => [NewUe(false)], 1 => [NewUe(true)], _ => [NewUe(false), NewUe(true)] });
        Ie tunnel = NewTunnel(chooseId: 1), ue = UeAddress([.. addresses]);
        return
        [
            Node(), CpFSeid((ulong)number), Raw(141, $"01 08 {number:X16}"),
            CreatePdr(1, Precedence(255), Pdi(PfcpInterface.Access, tunnel, ue), FarId(1), UrrId(1), UrrId(2), QerId(1)),
            CreatePdr(2, Precedence(255), Pdi(PfcpInterface.Core, ue), FarId(2), UrrId(1), UrrId(2), QerId(1)),
            .. kind >= 8 ? Call(tunnel, 7) : [],
            ForwardTo(1, PfcpInterface.Core), ForwardTo(2, PfcpInterface.Access, NewHeader()),
            ForwardTo(3, PfcpInterface.Access, NewHeader()), Ie.Group(IeType.CreateBar, Ie.Number(IeType.BarId, 1, 1)),
            CreateQer(1, Gates(), Qfi(1), Mbr(800, 800)),
            CreateUrr(1, Volum | Durat, "VOLTH VOLQU TIMTH", VolumeThreshold(Volume()), VolumeQuota(4 * Volume()),
                Ie.Number(IeType.TimeThreshold, Seconds())),
            CreateUrr(2, Volum, "PERIO", Ie.Number(IeType.MeasurementPeriod, 7)),
        ];
    }

    public Ie[] Modification(int change) => change switch
    {
        0 or 1 => [UpdateFar(2, Action("BUFF NOCP"))],
        2 or 3 or 4 => [UpdateFar(2, Action("FORW"), UpdateForwarding(Destination(PfcpInterface.Access), NewHeader()))],
        5 => [UpdateFar(2, UpdateForwarding(NewHeader(), ModificationFlags("SNDEM")))],
        6 => [UpdateFar(2, UpdateForwarding(NewHeader())), UpdateFar(3, UpdateForwarding(NewHeader())),
            ModificationFlags("SNDEM")],
        7 or 8 => [UpdateUrr(1, VolumeThreshold(Volume()), VolumeQuota(4 * Volume()))],
        9 => [UpdateUrr(1, VolumeQuota(null, Volume(), Volume()), Ie.Number(IeType.TimeQuota, Seconds()))],
        10 => [UpdateUrr(2, Triggers("VOLTH PERIO"), VolumeThreshold(Volume())), UpdateUrr(1, VolumeThreshold(Volume()))],
        11 => [QueryUrr(1)],
        12 => [ModificationFlags("QAURR"), Ie.Number(IeType.QueryUrrReference, (ulong)random.Next(3))],
        13 => [UpdateQer(1, Gates(downlinkClosed: true))],
        14 => [UpdateQer(1, Gates())],
        15 => [UpdateQer(1, Mbr(8, 8))],
        16 => Call(ChoosesTeid ? FTeid.Chosen(chooseId: 1).ToIe() : Tunnel(teids[0]), 3),
        17 => [RemovePdr(3), RemovePdr(4)],
        18 => [UpdatePdr(1, Pdi(PfcpInterface.Access, NewTunnel(chooseId: null), UeAddress([.. addresses])))],
        19 => [UpdatePdr(2, Pdi(PfcpInterface.Core, UeAddress(AddUe())))],
        20 => [UpdatePdr(2, FarId(3))],
        21 => [UpdateUrr(1, FarId(3), VolumeQuota(Volume()))],
        22 => [UpdateFar(2, Action("DROP")), ModificationFlags("DROBU")],
        23 => [CpFSeid((ulong)random.Next(1000, 2000)), UpdateFar(2, UpdateForwarding(NewHeader()))],
        24 => [UpdateUrr(2, Ie.Time(IeType.MonitoringTime, At(20)))],
        25 => [UpdateUrr(1, Empty(IeType.VolumeQuota)), Ie.Number(IeType.UserPlaneInactivityTimer, 5)],
        26 => [RemoveUrr(2), CreateUrr(2, Volum, "VOLTH START", VolumeThreshold(Volume()))],
        27 => [UpdatePdr(2, Pdi(PfcpInterface.Core, UeAddress([.. addresses]), NewFilter(), NewFilter()))],
        28 => [UpdateUrr(1, NewFilter(), VolumeQuota(Volume())), Raw(27, "00 0000 0001 00 0000 0001")],
        _ => [UpdatePdr(1, Pdi(PfcpInterface.Access, Tunnel(teids[0]), UeAddress([.. addresses]))), UpdateFar(3, Action("BUFF"))],
    };

    /// <summary>Takes note of the TEIDs that the engine has chosen.</summary>
    public void Hear(Sent response)
    {
        Seid = response.Ies.Find(IeType.FSeid) is { } fseid ? FSeid.Read(fseid).Seid : Seid;
        teids.AddRange(response.Ies.Groups(IeType.CreatedPdr).Concat(response.Ies.Groups(IeType.UpdatedPdr))
            .Select(pdr => FTeid.Read(pdr.Require(IeType.FTeid)).Teid));
    }

    public byte[] Packet()
    {
        string ue = Any(addresses);
        (string server, int port) = Any([.. servers.Where(each => each.Server.Contains(':') == ue.Contains(':'))]);
        bool uplink = random.Next(2) == 0;
        byte[] user = Wire.User(uplink, random.Next(60, 900), server, port + (Rarely ? 1 : 0), ue);
        return !uplink ? user
            : Rarely ? Wire.Datagram(Gnb, 2152, UpAddress, 2152, Wire.GtpuMessage(254, Any(teids), []))
            : Wire.GPdu(user, Any(teids));
    }

    private T Any<T>(List<T> values) => values[random.Next(values.Count)];

    private ulong Volume() => random.Next(3) == 0 ? (ulong)random.Next(3) * 1000 : (ulong)random.Next(500, 5000);

    private uint Seconds() => (uint)random.Next(0, 12);

    private string AddUe()
    {
        addresses.Add(NewUe(addresses[0].Contains(':')));
        return addresses[^1];
    }

    /// <summary>The pools have 10.45.0.0/17 and 2001:db8:cafe::/48.</summary>
    private string NewUe(bool isV6) => random.Next(Rarely ? 4 : 30_000) is var low && isV6
        ? $"2001:db8:{(Rarely && Rarely ? "bad" : "cafe")}:{low:x}::{random.Next(1, 4)}"
        : $"10.{(Rarely && Rarely ? 46 : 45)}.{low / 256}.{low % 256}";

    private Ie NewTunnel(byte? chooseId)
    {
        if (ChoosesTeid)
            return FTeid.Chosen(chooseId: chooseId).ToIe();
        teids.Add((uint)random.Next(1, Rarely ? 4 : int.MaxValue));
        return Tunnel(teids[^1]);
    }

    private Ie NewHeader() => OuterHeader((uint)random.Next(Rarely ? 3 : int.MaxValue),
        Rarely && Rarely ? Any(["0.0.0.0", "192.0.2.1", "::1"])
        : kind % 5 == 0 ? $"2001:db8:1::{random.Next(3, 5)}"
        : $"198.18.1.{random.Next(3, 5)}");

    private Ie NewFilter()
    {
        bool isV6 = addresses[0].Contains(':');
        int host = random.Next(1, Rarely ? 3 : 250);
        servers.Add((isV6 ? $"2001:db8:ffff::{host}" : $"192.0.2.{host}", 5000 + random.Next(Rarely ? 2 : 20_000)));
        return Filter(Rarely ? $"permit out 17 from {OtherServer} 5000 to assigned"
            : $"permit out 17 from {servers[^1].Server} {servers[^1].Port} to {addresses[0]} 40000");
    }

    private Ie[] Call(Ie tunnel, int id) => NewFilter() is var filter ?
    [
        CreatePdr(id, Precedence(10), Pdi(PfcpInterface.Access, tunnel, UeAddress([.. addresses]), filter), FarId(1), UrrId(2)),
        CreatePdr(id + 1, Precedence(10), Pdi(PfcpInterface.Core, UeAddress([.. addresses]), filter), FarId(3), UrrId(2)),
    ] : [];
}
