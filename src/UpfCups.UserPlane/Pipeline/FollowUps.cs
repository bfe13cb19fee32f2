using System.Runtime.CompilerServices;
using UpfCups.UserPlane.Detection;
using UpfCups.UserPlane.Parsing;
using UpfCups.UserPlane.Routing;
using UpfCups.UserPlane.Sessions;
using UpfCups.UserPlane.Tables;

namespace UpfCups.UserPlane.Pipeline;

/// <summary>What is left to do for a packet that does not simply leave: its counter, an answer, a refund.</summary>
internal sealed class FollowUps(WorkerTables tables, SessionUpdater updater, Router router, GtpuSignalling signalling,
    PacketSender send, PacketCounters counters)
{
    private readonly byte[] icmpMemory = new byte[PacketBatch.Headroom + Icmp.LargestError];
    private LinkReassembler? reassembler;
    private RateLimit icmpLimit = new(1000);

    /// <param name="made">A new packet that must go through the pipeline: an ICMP error for a UE, or a reassembled one.</param>
    /// <returns>The memory that holds the new packet, or null if there is none.</returns>
    [MethodImpl(MethodImplOptions.NoInlining)]
    public byte[]? Run(Span<byte> memory, ref Packet packet, in UserPacket user, long now, out Packet made)
    {
        made = default;
        switch (packet.Verdict)
        {
            // The engine has already sent the packet itself, in fragments.
            case Verdict.Forwarded:
                counters.Add(Verdict.Forwarded);
                packet.Verdict = Verdict.Signalling;
                return null;
            case Verdict.Signalling:
                ReceiveSignalling(memory, ref packet, user, now);
                return null;
            case Verdict.OuterFragment when packet.OnLink && Reassemble(memory, packet, user) is >= 0 and int length:
                made = packet with { Offset = PacketBatch.Headroom, Length = length, Tags = user.Tags };
                packet.Verdict = Verdict.Signalling;
                return length > 0 ? reassembler!.Memory : null;
        }

        counters.Add(packet.Verdict);
        if (packet.Verdict == Verdict.UnknownTeid && user.OuterSize > 0)
            signalling.SendErrorIndication(user.OuterHeaders(memory, packet), (uint)(user.Key >> 32), now);
        if (packet.Verdict == Verdict.UnknownExtensionHeader)
            signalling.SendSupportedExtensionHeaders(memory[(packet.Offset - user.OuterSize)..], user, now);
        if (packet.Verdict >= Verdict.NoMatchingPdr && user.IsMarked)
            updater.Refund(updater.SessionAt(Place.Entry(user.Place))!, user, now);
        return packet.Verdict is Verdict.TooBig or Verdict.TtlExceeded
            && MakeIcmpError(memory.Slice(packet.Offset, packet.Length), user, packet, now, ref made) ? icmpMemory : null;
    }

    /// <summary>
    /// RFC 1812 clause 4.3.2.7 and RFC 4443 clause 2.4: no ICMP error answers another error, a later IPv4 fragment or multicast.
    /// The exception is Packet Too Big, for IPv6 multicast.
    /// </summary>
    private static bool MayGetIcmpError(ReadOnlySpan<byte> bytes, in IpHeader ip, Verdict verdict)
    {
        int type = ip.Fragment != FragmentKind.Later && ip.PayloadOffset < bytes.Length ? bytes[ip.PayloadOffset] : byte.MaxValue;
        return ip.IsV6
            ? (ip.Protocol != IpProtocol.IcmpV6 || type >= 128)
                && (verdict == Verdict.TooBig || ip.Destination.High >> 56 != 0xFF)
            : ip.Fragment != FragmentKind.Later && ip.Destination.V4 >> 24 < 224
                && !(ip.Protocol == IpProtocol.Icmp && type is 3 or 4 or 5 or 11 or 12);
    }

    private void ReceiveSignalling(Span<byte> memory, ref Packet packet, in UserPacket user, long now)
    {
        Session? session = updater.SessionAt(tables.EntryAt(user.Place));
        if (session is not null)
            updater.OpenForPacket(session, now);
        counters.Add(signalling.Receive(memory, ref packet, user, session, now));
        if (packet.Verdict == Verdict.UnknownExtensionHeader)
            signalling.SendSupportedExtensionHeaders(memory[packet.Offset..], user, now);
    }

    /// <summary>
    /// Reassembles fragments from the other charging point, so that they count as one packet. Returns its length once it is
    /// whole, zero before, and -1 for any other fragment, such as one of GTP-U.
    /// </summary>
    private int Reassemble(Span<byte> memory, in Packet packet, in UserPacket user) =>
        user.Ip.Protocol is IpProtocol.IPv4 or IpProtocol.DestinationOptions
            ? (reassembler ??= new LinkReassembler()).Add(memory.Slice(packet.Offset, packet.Length), user.Ip)
            : -1;

    /// <summary>
    /// True if it has made an error for a UE, which is then handled as downlink, like a router's. An error for a server is sent
    /// here, and is not charged.
    /// </summary>
    private bool MakeIcmpError(ReadOnlySpan<byte> bytes, in UserPacket user, in Packet dropped, long now, ref Packet made)
    {
        bool isFromUs = (user.Extras & PacketExtras.LocalSource) != 0;
        if (!MayGetIcmpError(bytes, user.Ip, dropped.Verdict) || isFromUs || !icmpLimit.Allows(now))
            return false;
        Span<byte> error = icmpMemory.AsSpan(PacketBatch.Headroom);
        bool isToUe = user.Space == KeySpace.Teid || user.Space.IsAccess;
        byte network = isToUe ? dropped.Network : user.Space.Network;
        error.Clear();
        int length = dropped.Verdict == Verdict.TooBig ? Icmp.WriteTooBig(error, bytes, user.Ip, mtu: -dropped.Hop)
            : router.OwnAddress(network, user.Ip.IsV6) is { } own ? Icmp.WriteTimeExceeded(error, bytes, user.Ip, own)
            : 0;
        made = new Packet(PacketBatch.Headroom, length) { Network = network };
        if (length > 0 && !isToUe && router.Resolve(user.Ip.Source, length, Egress.Plain(network)) is >= 0 and int hop)
            send(error[..length], hop, user.Tags.Innermost(), now);
        return length > 0 && isToUe;
    }
}
