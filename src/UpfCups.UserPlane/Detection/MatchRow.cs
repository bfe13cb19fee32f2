using System.Runtime.CompilerServices;
using System.Runtime.Intrinsics;

namespace UpfCups.UserPlane.Detection;

/// <summary>One conjunction of match fields, facing the way the packet travels. A PDR matches if any of its rows does.</summary>
internal readonly record struct MatchRow
{
    public static MatchRow Any { get; } = new() { SourcePorts = AllPorts, DestinationPorts = AllPorts };

    public Vector128<byte> Source { get; init; }

    public Vector128<byte> SourceMask { get; init; }

    public Vector128<byte> Destination { get; init; }

    public Vector128<byte> DestinationMask { get; init; }

    public ulong Fields { get; init; }

    public ulong FieldsMask { get; init; }

    public PortRange SourcePorts { get; init; }

    public PortRange DestinationPorts { get; init; }

    /// <summary>The PDR's index among those of its entry.</summary>
    public ushort Pdr { get; init; }

    /// <summary>
    /// Zero unless the row's addresses and ports are session-specific. In a matcher: the distance of their <see cref="OwnFlow"/>
    /// from the entry. While compiling: their parameter's slot plus one.
    /// </summary>
    public ushort Own { get; init; }

    /// <summary>The number of an application that the flow must belong to, or zero.</summary>
    public ushort Application { get; init; }

    /// <summary>A second application, if a PDR and the predefined rule that it activates each name one.</summary>
    public ushort OtherApplication { get; init; }

    private static PortRange AllPorts => new(0, ushort.MaxValue);

    /// <summary>
    /// The rows of an SDF filter. It is written for the downlink, so the uplink swaps its ends (clause 5.2.1A.2A).
    /// </summary>
    public static IEnumerable<MatchRow> Of(SdfFilter filter, bool uplink)
    {
        MatchRow? row = Any;
        if (filter.TrafficClass is { } tos)
        {
            row = row?.Requiring((ulong)tos.Value << UserPacket.TrafficClassShift,
                (ulong)tos.Mask << UserPacket.TrafficClassShift);
        }

        if (filter.FlowLabel is { } label)
        {
            row = row?.Requiring(UserPacket.IsV6)?.Requiring((ulong)label << UserPacket.FlowLabelShift,
                0xFFFFFUL << UserPacket.FlowLabelShift);
        }

        if (filter.Spi is { } spi && row?.Requiring(UserPacket.HasSpi) is { } withSpi)
            row = withSpi with { SourcePorts = Exactly(spi >> 16), DestinationPorts = Exactly(spi) };
        if (filter.Flow is not { } flow)
            return row is { } only ? [only] : [];

        FlowEnd source = uplink ? flow.Ue : flow.Remote;
        FlowEnd destination = uplink ? flow.Remote : flow.Ue;
        if (flow.Protocol is { } protocol)
            row = row?.Requiring(protocol, 0xFF);
        if (source.Ports.Count + destination.Ports.Count > 0)
            row = row?.Requiring(UserPacket.HasPorts);
        if (row?.WithAddress(source, isSource: true)?.WithAddress(destination, isSource: false) is not { } common)
            return [];
        return source.Ports.Count > 1 || destination.Ports.Count > 1
            ? common.WithEachPair(source, destination)
            : new[] { common.WithPorts(source, 0, destination, 0) };

        static PortRange Exactly(uint half) => new((ushort)half, (ushort)half);
    }

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public bool Matches(in UserPacket packet) =>
        (((packet.Ip.Source.Bits ^ Source) & SourceMask) | ((packet.Ip.Destination.Bits ^ Destination) & DestinationMask))
            == Vector128<byte>.Zero
        && ((packet.Fields ^ Fields) & FieldsMask) == 0
        && (uint)(packet.SourcePort - SourcePorts.First) <= (uint)(SourcePorts.Last - SourcePorts.First)
        && (uint)(packet.DestinationPort - DestinationPorts.First) <= (uint)(DestinationPorts.Last - DestinationPorts.First);

    public MatchRow With(in OwnFlow own) => this with
    {
        Source = own.Addresses.GetLower(),
        Destination = own.Addresses.GetUpper(),
        SourcePorts = new((ushort)own.FirstPorts, (ushort)own.LastPorts),
        DestinationPorts = new((ushort)(own.FirstPorts >> 16), (ushort)(own.LastPorts >> 16)),
    };

    public MatchRow? WithQfi(byte qfi) =>
        Requiring(UserPacket.HasQfi)?.Requiring((ulong)qfi << UserPacket.QfiShift, 0x3FUL << UserPacket.QfiShift);

    /// <summary>What both rows match, or null if no packet can.</summary>
    public MatchRow? And(in MatchRow other)
    {
        bool disjoint = (((Source ^ other.Source) & SourceMask & other.SourceMask)
            | ((Destination ^ other.Destination) & DestinationMask & other.DestinationMask)) != Vector128<byte>.Zero;
        PortRange source = Overlap(SourcePorts, other.SourcePorts);
        PortRange destination = Overlap(DestinationPorts, other.DestinationPorts);
        if (disjoint || source.First > source.Last || destination.First > destination.Last
            || Requiring(other.Fields, other.FieldsMask) is not { } row)
        {
            return null;
        }

        return row with
        {
            Source = Source | other.Source,
            SourceMask = SourceMask | other.SourceMask,
            Destination = Destination | other.Destination,
            DestinationMask = DestinationMask | other.DestinationMask,
            SourcePorts = source,
            DestinationPorts = destination,
            Own = Math.Max(Own, other.Own),
            Application = Application != 0 ? Application : other.Application,
            OtherApplication = Application != 0 && other.Application != 0 ? other.Application : OtherApplication,
        };

        static PortRange Overlap(PortRange a, PortRange b) => new(Math.Max(a.First, b.First), Math.Min(a.Last, b.Last));
    }

    /// <summary>Lazy, as two long lists of ports give more rows than any caller accepts.</summary>
    private IEnumerable<MatchRow> WithEachPair(FlowEnd source, FlowEnd destination)
    {
        for (int i = 0; i < Math.Max(1, source.Ports.Count); i++)
        {
            for (int j = 0; j < Math.Max(1, destination.Ports.Count); j++)
                yield return WithPorts(source, i, destination, j);
        }
    }

    private MatchRow WithPorts(FlowEnd source, int i, FlowEnd destination, int j) => this with
    {
        SourcePorts = source.Ports.Count > 0 ? source.Ports[i] : SourcePorts,
        DestinationPorts = destination.Ports.Count > 0 ? destination.Ports[j] : DestinationPorts,
    };

    private MatchRow? Requiring(ulong flag) => Requiring(flag, flag);

    private MatchRow? Requiring(ulong value, ulong mask) => ((Fields ^ value) & FieldsMask & mask) != 0
        ? null
        : this with { Fields = Fields | (value & mask), FieldsMask = FieldsMask | mask };

    private MatchRow? WithAddress(FlowEnd end, bool isSource)
    {
        if (end.Address is null)
            return this;
        var address = NetAddress.From(end.Address);
        Vector128<byte> mask = address.Mask(end.PrefixLength);
        MatchRow row = isSource
            ? this with { Source = address.Bits & mask, SourceMask = mask }
            : this with { Destination = address.Bits & mask, DestinationMask = mask };
        return row.Requiring(address.IsV4 ? 0 : UserPacket.IsV6, UserPacket.IsV6);
    }
}
