using System.Runtime.CompilerServices;
using System.Runtime.Intrinsics;
using UpfCups.UserPlane.Applications;

namespace UpfCups.UserPlane.Detection;

/// <summary>A <see cref="MatchRow"/> as vectors, so that a packet is held against it with no branch.</summary>
internal readonly struct RowTest(in MatchRow row)
{
    public readonly int Pdr = row.Pdr;
    public readonly ushort Application = row.Application, OtherApplication = row.OtherApplication;

    private readonly Vector256<byte> addresses = Vector256.Create(row.Source, row.Destination);
    private readonly Vector256<byte> addressMask = Vector256.Create(row.SourceMask, row.DestinationMask);

    // Over the packet's Fields, the two ports behind them, and its only application.
    private readonly Vector128<ushort> mask =
        Lanes(row.FieldsMask, ushort.MaxValue, ushort.MaxValue, row.Application == 0 ? 0 : -1);
    private readonly Vector128<ushort> low = Lanes(row.Fields, row.SourcePorts.First, row.DestinationPorts.First, Needs(row));
    private readonly Vector128<ushort> high = Lanes(row.Fields, row.SourcePorts.Last, row.DestinationPorts.Last, Needs(row));

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public static Vector256<byte> AddressesOf(in UserPacket packet) =>
        Unsafe.As<NetAddress, Vector256<byte>>(ref Unsafe.AsRef(in packet.Ip.Source));

    /// <param name="application">The only one of its flow, or zero.</param>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public static Vector128<ushort> RestOf(in UserPacket packet, int application) =>
        Unsafe.As<ulong, Vector128<int>>(ref Unsafe.AsRef(in packet.Fields)).WithElement(3, application).AsUInt16();

    /// <summary>All but the applications.</summary>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public bool Passes(in UserPacket packet) => Passes(AddressesOf(packet), RestOf(packet, low.AsInt32()[3]));

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public bool Passes(Vector256<byte> packetAddresses, Vector128<ushort> rest)
    {
        rest &= mask;
        Vector128<ushort> misses = Vector128.Min(Vector128.Max(rest, low), high) ^ rest;
        return (((packetAddresses ^ addresses) & addressMask) | misses.AsByte().ToVector256()) == Vector256<byte>.Zero;
    }

    private static int Needs(in MatchRow row) =>
        row.OtherApplication == 0 || row.OtherApplication == row.Application ? row.Application : Verdicts.Several;

    private static Vector128<ushort> Lanes(ulong fields, ushort sourcePort, ushort destinationPort, int application) =>
        Vector128.Create(fields, sourcePort | ((ulong)destinationPort << 16) | ((ulong)application << 32)).AsUInt16();
}
