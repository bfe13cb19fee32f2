using System.Runtime.CompilerServices;
using System.Runtime.Intrinsics;

namespace UpfCups.UserPlane.Detection;

/// <summary>A <see cref="MatchRow"/> as vectors, so that a packet is tested against it with no branch.</summary>
internal readonly struct RowTest(in MatchRow row)
{
    /// <summary>In place of an application's number: a flow has more than one.</summary>
    public const int Several = -1;

    public readonly ushort Pdr = row.Pdr, Own = row.Own;
    public readonly ushort Application = row.Application, OtherApplication = row.OtherApplication;

    private readonly Vector256<byte> addresses = Vector256.Create(row.Source, row.Destination);
    private readonly Vector256<byte> addressMask = Vector256.Create(row.SourceMask, row.DestinationMask);

    // The lanes cover the packet's Fields, its two ports, and its flow's only application.
    private readonly Vector128<ushort> mask =
        Lanes(row.FieldsMask, ushort.MaxValue, ushort.MaxValue, row.Application == 0 ? 0 : -1);
    private readonly Vector128<ushort> low = Lanes(row.Fields, row.SourcePorts.First, row.DestinationPorts.First, Needs(row));
    private readonly Vector128<ushort> high = Lanes(row.Fields, row.SourcePorts.Last, row.DestinationPorts.Last, Needs(row));

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public static Vector256<byte> AddressesOf(in UserPacket packet) =>
        Unsafe.As<NetAddress, Vector256<byte>>(ref Unsafe.AsRef(in packet.Ip.Source));

    /// <param name="application">The only application of the packet's flow, or zero.</param>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public static Vector128<ushort> RestOf(in UserPacket packet, int application) =>
        Unsafe.As<ulong, Vector128<int>>(ref Unsafe.AsRef(in packet.Fields)).WithElement(3, application).AsUInt16();

    /// <summary>Tests all fields but the applications.</summary>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public bool Passes(in UserPacket packet) => Passes(AddressesOf(packet), RestOf(packet, low.AsInt32()[3]));

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public bool Passes(in UserPacket packet, in OwnFlow own) =>
        Passes(AddressesOf(packet), RestOf(packet, low.AsInt32()[3]), own);

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public bool Passes(Vector256<byte> packetAddresses, Vector128<ushort> rest) =>
        Passes(packetAddresses ^ addresses, rest, low, high);

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public bool Passes(Vector256<byte> packetAddresses, Vector128<ushort> rest, in OwnFlow own) =>
        Passes(packetAddresses ^ own.Addresses, rest, low.AsUInt32().WithElement(2, own.FirstPorts).AsUInt16(),
            high.AsUInt32().WithElement(2, own.LastPorts).AsUInt16());

    private static int Needs(in MatchRow row) =>
        row.OtherApplication == 0 || row.OtherApplication == row.Application ? row.Application : Several;

    private static Vector128<ushort> Lanes(ulong fields, ushort sourcePort, ushort destinationPort, int application) =>
        Vector128.Create(fields, sourcePort | ((ulong)destinationPort << 16) | ((ulong)application << 32)).AsUInt16();

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    private bool Passes(
        Vector256<byte> addressDifference, Vector128<ushort> rest, Vector128<ushort> least, Vector128<ushort> most)
    {
        rest &= mask;
        Vector128<ushort> misses = Vector128.Min(Vector128.Max(rest, least), most) ^ rest;
        return ((addressDifference & addressMask) | misses.AsByte().ToVector256()) == Vector256<byte>.Zero;
    }
}
