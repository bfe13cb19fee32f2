using System.Runtime.CompilerServices;
using UpfCups.UserPlane.Detection;
using UpfCups.UserPlane.Tables;
using static System.Buffers.Binary.BinaryPrimitives;

namespace UpfCups.UserPlane.Routing;

/// <summary>
/// What an IP router does to a header (RFC 1812 clauses 5.2.2, 5.3.1 and 5.3.7; RFC 8200). A packet that goes from tunnel to
/// tunnel is not routed, and is left as it is.
/// </summary>
internal sealed class RouterChecks(IpRouter router, IRoutes? routes)
{
    private const int TtlAt = 8, ChecksumAt = 10, HopLimitAt = 7;

    public bool AreOn { get; } = router != IpRouter.None;

    public bool LowersTtl { get; } = router == IpRouter.Engine;

    /// <summary>Notes each packet's faults. Whether they drop it is decided once its FAR is known.</summary>
    [MethodImpl(MethodImplOptions.NoInlining)]
    public static void Survey(ReadOnlySpan<byte> memory, Span<Packet> packets, Span<UserPacket> parsed)
    {
        parsed = parsed[..packets.Length];
        for (int i = 0; i < packets.Length; i++)
        {
            if (packets[i].Verdict != Verdict.Forwarded)
                continue;
            ReadOnlySpan<byte> header = memory.Slice(packets[i].Offset, IpHeader.V4Size);
            ulong first = ReadUInt64LittleEndian(header), second = ReadUInt64LittleEndian(header.Slice(8, 8));
            ulong sum = (first >> 32) + (uint)first + (second >> 32) + (uint)second + ReadUInt32LittleEndian(header.Slice(16, 4));

            // A correct header sums to all ones in either byte order, which is a multiple of 65,535.
            if (header[0] != 0x45 || sum % ushort.MaxValue != 0 || header[TtlAt] <= 1 || !IsUnicast(header[12]))
                parsed[i].Extras |= Faults(memory.Slice(packets[i].Offset, packets[i].Length), parsed[i].Ip);
        }
    }

    /// <summary>Zero, or why a packet with a fault cannot go this way.</summary>
    public int Refusal(in Forwarding forwarding, in UserPacket user)
    {
        bool leavesPlain = LeavesPlain(forwarding);
        if (!leavesPlain && !(LowersTtl && user.OuterSize == 0))
            return 0;
        if ((user.Extras & PacketExtras.BadIpHeader) != 0)
            return Router.BadIpHeader;

        // A packet for this host is not forwarded.
        return leavesPlain && routes?.IsLocal(user.Ip.Destination) == true ? 0
            : (user.Extras & PacketExtras.LastHop) != 0 ? Router.TtlExceeded
            : Router.BadIpHeader;
    }

    /// <summary>Lowers a forwarded packet's TTL. For a UE-to-UE packet, that happens in its downlink pass.</summary>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public static void LowerTtl(Span<byte> memory, in Packet packet, in UserPacket user, in Forwarding forwarding)
    {
        if ((user.OuterSize != 0 && !LeavesPlain(forwarding)) || packet.Hop == Router.Hairpin
            || (user.Extras & PacketExtras.LastHop) != 0)
        {
            return;
        }

        Span<byte> header = memory.Slice(packet.Offset, IpHeader.V4Size);
        header[user.Ip.IsV6 ? HopLimitAt : TtlAt]--;
        if (user.Ip.IsV6)
            return;

        // RFC 1624: the sum falls by 256, so its complement rises by that, and never to all ones.
        uint checksum = ReadUInt16BigEndian(header.Slice(ChecksumAt, 2)) + 0x100u;
        WriteUInt16BigEndian(header.Slice(ChecksumAt, 2), (ushort)(checksum + (checksum >= ushort.MaxValue ? 1u : 0)));
    }

    private static bool LeavesPlain(in Forwarding forwarding) => forwarding.Encapsulation <= Encapsulation.Framed;

    private static bool IsUnicast(byte firstOctet) => firstOctet is not (0 or 127 or (>= 224 and < 240) or 255);

    [MethodImpl(MethodImplOptions.NoInlining)]
    private static PacketExtras Faults(ReadOnlySpan<byte> packet, in IpHeader ip)
    {
        ulong source = ip.Source.High;
        bool isLocal = ip.IsV6 ? source == 0 || source >> 56 == 0xFF || source >> 54 == 0xFE80 >> 6 : !IsUnicast(packet[12]);
        bool isBad = !ip.IsV6
            && (Checksum.Sum(packet[..ip.PayloadOffset]) != ushort.MaxValue
                || !AreForwardable(packet[IpHeader.V4Size..ip.PayloadOffset]));
        return (isBad ? PacketExtras.BadIpHeader : 0) | (isLocal ? PacketExtras.LocalSource : 0)
            | (packet[ip.IsV6 ? HopLimitAt : TtlAt] <= 1 ? PacketExtras.LastHop : 0);
    }

    /// <summary>Whether the IPv4 options have valid lengths, and none is a source route.</summary>
    private static bool AreForwardable(ReadOnlySpan<byte> options)
    {
        const byte End = 0, NoOperation = 1, LooseRoute = 131, StrictRoute = 137;
        while (options is [not End, ..])
        {
            int size = options[0] == NoOperation ? 1 : options is [_, >= 2 and byte length, ..] ? length : int.MaxValue;
            if (size > options.Length || options[0] is LooseRoute or StrictRoute)
                return false;
            options = options[size..];
        }

        return true;
    }
}
