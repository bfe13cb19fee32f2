using System.Net;
using UpfCups.Pfcp.Transactions;

namespace UpfCups.UserPlane.Packing;

/// <summary>How the values of IEs lie in a record.</summary>
internal static class ElementLayouts
{
    private static readonly Volume NoVolume = new();
    private static readonly SdfFilter NoFilter = new();

    public static DualAddress Code(this Coder c, DualAddress it) => new(c.Address(it.V4), c.Address(it.V6));

    public static NodeId Code(this Coder c, NodeId it) => new(c.Text(it.Name)!);

    public static IPEndPoint Code(this Coder c, IPEndPoint? it)
    {
        (IPAddress address, int port) = (c.Address(it?.Address)!, c.Number(it?.Port ?? 0));
        return c.IsReading ? new IPEndPoint(address, port) : it!;
    }

    public static PfcpPath Code(this Coder c, PfcpPath? it)
    {
        (IPAddress local, IPEndPoint remote) = (c.Address(it?.Local)!, c.Code(it?.Remote));
        return c.IsReading ? new PfcpPath(local, remote) : it!;
    }

    public static FqCsid Code(this Coder c, FqCsid it) =>
        new(c.Address(it.Node)!, (ushort?)c.Number((uint?)it.Csid), c.Number(it.NodeType));

    public static TrafficClass? Code(this Coder c, TrafficClass? it) =>
        c.Number((uint?)it?.Bits) is { } bits ? TrafficClass.FromBits((ushort)bits) : null;

    public static Volume? Code(this Coder c, Volume? it) => c.Optional(it, NoVolume,
        static (c, it) => new Volume(c.Number(it.Total), c.Number(it.Uplink), c.Number(it.Downlink)));

    public static FTeid Code(this Coder c, FTeid it) => new(c.Teid(ParameterKind.LocalTeid, it.Teid), c.Code(it.Address))
    {
        Choose = c.Flag(it.Choose is not null) && it.Choose.GetValueOrDefault() is var choice
            ? new FTeidChoice(c.Flag(choice.V4), c.Flag(choice.V6), c.Number(choice.Id))
            : null,
    };

    public static UeIpAddress Code(this Coder c, UeIpAddress it) =>
        new(c.Code(ParameterKind.UePrefix, it.Address), c.Flag(it.IsDestination), c.Number(it.V6PrefixLength))
        {
            ChooseV4 = c.Flag(it.ChooseV4),
            ChooseV6 = c.Flag(it.ChooseV6),
            ChoosePrefixLength = c.Format >= 2 && c.Flag(it.ChoosePrefixLength),
        };

    public static SdfFilter[] Code(this Coder c, SdfFilter[] filters) => c.Array(filters, NoFilter, static (c, it) =>
        new SdfFilter(c.Code(it.Flow),
            c.Code(it.TrafficClass), c.Number(it.Spi), c.Number(it.FlowLabel), c.Number(it.Id)));

    public static Counts? Code(this Coder c, Counts? it) => c.Flag(it is not null) && it.GetValueOrDefault() is var counts
        ? new Counts(c.Number(counts.Total), c.Number(counts.Uplink), c.Number(counts.Downlink))
        : null;

    public static UsageReport Code(this Coder c, UsageReport it) =>
        new(c.Number(it.UrrId), c.Number(it.UrSeqn), (UsageReportTrigger)c.Number((long)it.Trigger))
        {
            StartTime = c.Instant(it.StartTime),
            EndTime = c.Instant(it.EndTime),
            Octets = c.Code(it.Octets),
            Packets = c.Code(it.Packets),
            Duration = c.Number(it.Duration),
            TimeOfFirstPacket = c.Instant(it.TimeOfFirstPacket),
            TimeOfLastPacket = c.Instant(it.TimeOfLastPacket),
            UsageInformation = (UsageInformation)c.Number((long)it.UsageInformation),
            QueryUrrReference = c.Number(it.QueryUrrReference),
            EventTimeStamps = c.Array([.. it.EventTimeStamps], 0L, static (c, at) => c.Instant(at)),
            Application = c.Optional(it.Application, new ApplicationDetection(""),
                static (c, it) => new ApplicationDetection(c.Text(it.ApplicationId)!, c.Text(it.InstanceId), c.Text(it.Flow))),
            RefundedKey = c.Number(it.RefundedKey),
            Overlaps = c.Array([.. it.Overlaps], default(Overlap),
                static (c, it) => new Overlap(c.Number(it.ChargingKey), c.Number(it.Uplink), c.Number(it.Downlink))),
            UeAddress = c.Format >= 2 ? c.Address(it.UeAddress) : null,
            NetworkInstance = c.Format >= 2 ? c.Text(it.NetworkInstance) : null,
        };

    public static UdpEndpoint Code(this Coder c, UdpEndpoint it) =>
        new(NetAddress.From(c.Number(it.Address.High), c.Number(it.Address.Low)), c.Number(it.Port));
}
