namespace UpfCups.Pfcp.Elements;

/// <summary>The octets of a volume threshold or quota (clauses 8.2.13, 8.2.16, 8.2.50 and 8.2.86).</summary>
public sealed record Volume(ulong? Total = null, ulong? Uplink = null, ulong? Downlink = null)
{
    public static Volume Read(Ie ie)
    {
        OctetReader reader = ie.Read();
        byte flags = reader.Byte();
        return new Volume(reader.NumberIf(flags & 1, 8), reader.NumberIf(flags & 2, 8), reader.NumberIf(flags & 4, 8));
    }

    public Ie ToIe(IeType type) => new OctetWriter().Bits(Total is not null, Uplink is not null, Downlink is not null)
        .Number(Total, 8).Number(Uplink, 8).Number(Downlink, 8).ToIe(type);
}

/// <summary>Octets or packets in a Volume Measurement (clause 8.2.44).</summary>
public readonly record struct Counts(ulong Total, ulong Uplink, ulong Downlink);

/// <summary>Clause 8.2.49.</summary>
public sealed record DroppedDlTrafficThreshold(ulong? Packets = null, ulong? Octets = null)
{
    public static DroppedDlTrafficThreshold Read(Ie ie)
    {
        OctetReader reader = ie.Read();
        byte flags = reader.Byte();
        return new DroppedDlTrafficThreshold(reader.NumberIf(flags & 1, 8), reader.NumberIf(flags & 2, 8));
    }

    public Ie ToIe() => new OctetWriter().Bits(Packets is not null, Octets is not null).Number(Packets, 8).Number(Octets, 8)
        .ToIe(IeType.DroppedDlTrafficThreshold);
}
