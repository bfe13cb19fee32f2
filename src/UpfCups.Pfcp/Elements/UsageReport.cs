using System.Buffers.Binary;
using System.Net;

namespace UpfCups.Pfcp.Elements;

/// <summary>
/// Tables 7.5.5.2-1, 7.5.7.2-1 and 7.5.8.3-1. Instants are in <see cref="Nanos"/>; the wire keeps whole seconds.
/// </summary>
public sealed record UsageReport(uint UrrId, uint UrSeqn, UsageReportTrigger Trigger)
{
    public long? StartTime { get; init; }

    public long? EndTime { get; init; }

    public Counts? Octets { get; init; }

    public Counts? Packets { get; init; }

    /// <summary>In seconds.</summary>
    public uint? Duration { get; init; }

    public long? TimeOfFirstPacket { get; init; }

    public long? TimeOfLastPacket { get; init; }

    public UsageInformation UsageInformation { get; init; }

    public uint? QueryUrrReference { get; init; }

    /// <summary>One instant for each event.</summary>
    public IReadOnlyList<long> EventTimeStamps { get; init; } = [];

    public ApplicationDetection? Application { get; init; }

    /// <summary>Whose traffic started or stopped, where the PDR names no UE (clause 5.4.11).</summary>
    public IPAddress? UeAddress { get; init; }

    /// <summary>Where <see cref="UeAddress"/> lies, if the UP function serves several networks.</summary>
    public string? NetworkInstance { get; init; }

    /// <summary>Set if its volume is a refund: what was dropped after the other charging point charged it to this key.</summary>
    public uint? RefundedKey { get; init; }

    public IReadOnlyList<Overlap> Overlaps { get; init; } = [];

    /// <summary>The Usage Reports of a Modification Response, Deletion Response or Report Request.</summary>
    public static IEnumerable<UsageReport> ReadAll(IeGroup message) => ReadAll(message, VendorIes.Default);

    public static IEnumerable<UsageReport> ReadAll(IeGroup message, VendorIes vendor) =>
        message.Groups(IeType.UsageReportInModificationResponse).Concat(message.Groups(IeType.UsageReportInDeletionResponse))
            .Concat(message.Groups(IeType.UsageReportInReportRequest)).Select(ies => Read(ies, vendor));

    /// <param name="emptyVolume">Usage with no volume gets a Volume Measurement with nothing in it.</param>
    public Ie ToIe(IeType type, bool emptyVolume = false) => ToIe(type, emptyVolume, null);

    /// <param name="vendor">Null leaves out what only vendor IEs can say.</param>
    public Ie ToIe(IeType type, bool emptyVolume, VendorIes? vendor)
    {
        // Every session reports, often each minute, so the usual IEs are written straight into the stack.
        const int UsualSize = 160, SizeOfEachListed = 32;
        Ie application = Application?.ToIe() ?? default;
        Ie ue = UeAddress is null ? default : new UeIpAddress(DualAddress.Of(UeAddress)).ToIe();
        Ie network = NetworkInstance is null ? default : new Ie(IeType.NetworkInstance, DomainName.Write(NetworkInstance));
        int more = application.Size + ue.Size + network.Size + (SizeOfEachListed * (EventTimeStamps.Count + Overlaps.Count));
        var writer = new IeWriter(more == 0 ? stackalloc byte[UsualSize] : new byte[UsualSize + more]);

        writer.Number(IeType.UrrId, UrrId);
        writer.Number(IeType.UrSeqn, UrSeqn);
        writer.Flags(IeType.UsageReportTrigger, (long)Trigger, 3);
        writer.Time(IeType.StartTime, StartTime);
        writer.Time(IeType.EndTime, EndTime);
        if (Octets is { } octets)
            WriteVolume(ref writer, octets, Packets);
        else if (emptyVolume && StartTime is not null)
            writer.Flags(IeType.VolumeMeasurement, 0);
        writer.Number(IeType.DurationMeasurement, Duration);
        writer.Add(application);
        writer.Add(ue);
        writer.Add(network);
        writer.Time(IeType.TimeOfFirstPacket, TimeOfFirstPacket);
        writer.Time(IeType.TimeOfLastPacket, TimeOfLastPacket);
        if (UsageInformation != 0)
            writer.Flags(IeType.UsageInformation, (long)UsageInformation);
        writer.Number(IeType.QueryUrrReference, QueryUrrReference);
        for (int i = 0; i < EventTimeStamps.Count; i++)
            writer.Time(IeType.TimeStamp, EventTimeStamps[i]);
        if (vendor is not null && RefundedKey is { } key)
            writer.Add(vendor.Write(Ie.Number(IeType.Refund, key)));
        for (int i = 0; vendor is not null && i < Overlaps.Count; i++)
            writer.Add(vendor.Write(Overlaps[i].ToIe()));
        return new Ie(type, writer.Written.ToArray());
    }

    private static UsageReport Read(IeGroup ies, VendorIes vendor)
    {
        var report = new UsageReport(ies.Require(IeType.UrrId).AsUInt32(), ies.Find(IeType.UrSeqn)?.AsUInt32() ?? 0,
            (UsageReportTrigger)(ies.Find(IeType.UsageReportTrigger)?.AsFlags() ?? 0))
        {
            StartTime = ies.Find(IeType.StartTime)?.AsTime(),
            EndTime = ies.Find(IeType.EndTime)?.AsTime(),
            Duration = ies.Find(IeType.DurationMeasurement)?.AsUInt32(),
            TimeOfFirstPacket = ies.Find(IeType.TimeOfFirstPacket)?.AsTime(),
            TimeOfLastPacket = ies.Find(IeType.TimeOfLastPacket)?.AsTime(),
            UsageInformation = (UsageInformation)(ies.Find(IeType.UsageInformation)?.AsFlags() ?? 0),
            QueryUrrReference = ies.Find(IeType.QueryUrrReference)?.AsUInt32(),
            EventTimeStamps = [.. ies.All(IeType.TimeStamp).Select(ie => ie.AsTime())],
            UeAddress = ies.Find(IeType.UeIpAddress) is { IsEmpty: false } ue ? UeIpAddress.Read(ue).Address.FirstUsable : null,
            NetworkInstance = ies.Find(IeType.NetworkInstance) is { } network ? DomainName.Read(network.Value.Span) : null,
            RefundedKey = vendor.Find(ies, IeType.Refund)?.AsUInt32(),
            Overlaps = vendor.All(ies, IeType.Overlap).Select(Overlap.Read).ToArray(),
            Application = ies.Group(IeType.ApplicationDetectionInformation) is { } group
                ? ApplicationDetection.Read(group)
                : null,
        };
        if (ies.Find(IeType.VolumeMeasurement) is not { } volume)
            return report;
        OctetReader reader = volume.Read();
        byte flags = reader.Byte();
        Counts? octets = ReadCounts(ref reader, flags);
        return report with { Octets = octets, Packets = ReadCounts(ref reader, flags >> 3) };
    }

    private static Counts? ReadCounts(ref OctetReader reader, int flags)
    {
        ulong? total = reader.NumberIf(flags & 1, 8);
        ulong? uplink = reader.NumberIf(flags & 2, 8);
        ulong? downlink = reader.NumberIf(flags & 4, 8);
        if ((flags & 7) == 0)
            return null;

        // One direction beside the total implies the other.
        ulong up = uplink ?? (total >= downlink ? total - downlink : null) ?? 0;
        ulong down = downlink ?? (total >= uplink ? total - uplink : null) ?? 0;
        return new Counts(total ?? up + down, up, down);
    }

    private static void WriteVolume(ref IeWriter writer, Counts octets, Counts? packets)
    {
        Counts counted = packets.GetValueOrDefault();
        ReadOnlySpan<ulong> all = [octets.Total, octets.Uplink, octets.Downlink, counted.Total, counted.Uplink, counted.Downlink];
        int fields = packets is null ? 3 : 6;
        Span<byte> value = writer.Add(IeType.VolumeMeasurement, 1 + (sizeof(ulong) * fields));
        value[0] = (byte)((1 << fields) - 1);
        for (int i = 0; i < fields; i++)
            BinaryPrimitives.WriteUInt64BigEndian(value[(1 + (sizeof(ulong) * i))..], all[i]);
    }
}
