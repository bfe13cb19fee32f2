using System.Runtime.CompilerServices;
using UpfCups.UserPlane.Detection;
using UpfCups.UserPlane.Memory;
using UpfCups.UserPlane.Sessions;

namespace UpfCups.UserPlane.Pipeline;

/// <summary>The way of a packet, top to bottom: parse, find the session, match a PDR, enforce, count, rewrite.</summary>
internal sealed class PacketPipeline(HotState hot, SessionOwner owner, SlowPath slow, PacketBuffer buffer, GtpuSignalling signalling,
    LocalAddresses local, IRoutes? routes, IEngineOutput output, PacketCounters counters)
{
    /// <summary>An entry with a few PDRs, their meters and a tunnel.</summary>
    private const int UsualEntryLines = 3;

    private readonly Slab slab = hot.Slab;
    private readonly SessionLookup lookup = hot.Lookup;
    private readonly Matchers matchers = hot.Matchers;
    private readonly byte[] releaseMemory = new byte[PacketBatch.Headroom + ushort.MaxValue + IpHeader.V6Size];
    private ushort identification;

    /// <summary>Each stage runs over the whole batch, so that what one prefetches has arrived when the next needs it.</summary>
    [SkipLocalsInit]
    public void Process(PacketBatch batch, long now)
    {
        Span<Packet> packets = batch.Packets;
        Span<UserPacket> parsed = stackalloc UserPacket[PacketBatch.Capacity];
        parsed = parsed[..packets.Length];
        Parse(batch.Memory, packets, parsed);
        Find(packets, parsed);
        for (int i = 0; i < packets.Length; i++)
        {
            ref Packet packet = ref packets[i];
            ref UserPacket user = ref parsed[i];
            if (packet.Verdict == Verdict.Forwarded)
            {
                ref Entry entry = ref slab.At<Entry>(user.Entry);
                if (now >= entry.Deadline)
                {
                    // A timer can rebuild the session's records, so look the rest of the batch up again.
                    CatchUp(owner.Sessions[entry.Session], now);
                    Find(packets[i..], parsed[i..]);
                    entry = ref slab.At<Entry>(user.Entry);
                }

                entry.LastPacket = now;
                packet.Verdict = Apply(batch.Memory, ref packet, in user, ref entry, now, released: false);
            }
            else if (packet.Verdict == Verdict.Signalling)
            {
                packet.Verdict = Signal(batch.Bytes(packet), now);
                Find(packets[i..], parsed[i..]);
            }

            counters.Add(packet.Verdict);
        }
    }

    /// <summary>Runs a session's timers up to now, each at its own instant.</summary>
    public void CatchUp(Session session, long now)
    {
        while (session.Deadline <= now)
        {
            long instant = session.Deadline;
            owner.RunTimers(session, instant);
            Release(session, instant);
        }
    }

    /// <summary>Offers a session's buffered packets to its rules again, in order. Those that must still wait go back.</summary>
    public void Release(Session session, long now)
    {
        (HeldPackets held, session.Held) = (session.Held, default);
        while (held.Count > 0)
        {
            UserPacket user = buffer.Dequeue(ref held, releaseMemory.AsSpan(PacketBatch.Headroom));
            var packet = new Packet(PacketBatch.Headroom, user.Ip.Length);
            uint entry = lookup.Find(user.Kind, user.Key);
            Verdict verdict = entry != 0 && slab.At<Entry>(entry).Session == session.Index
                ? Apply(releaseMemory, ref packet, in user, ref slab.At<Entry>(entry), now, released: true)
                : Verdict.NoMatchingPdr;
            counters.Add(Verdict.Buffered, -1);
            counters.Add(verdict);
            if (verdict == Verdict.Forwarded)
                output.SendPacket(releaseMemory.AsSpan(packet.Offset, packet.Length), packet.Hop, now);
        }
    }

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    private static bool HasUeAddress(ref Entry entry, in PdrRecord pdr, in UserPacket user)
    {
        ulong bits = user.Ip.NetworkBits(in (pdr.Traits & PdrTraits.Uplink) != 0 ? ref user.Ip.Source : ref user.Ip.Destination);
        for (int i = 0; i < pdr.AddressCount; i++)
        {
            if (Unsafe.Add(ref Entry.At<SessionKey>(ref entry, pdr.Addresses), i).Covers(bits, user.Ip.IsV6))
                return true;
        }

        return false;
    }

    [MethodImpl(MethodImplOptions.NoInlining)]
    private void Parse(Span<byte> memory, Span<Packet> packets, Span<UserPacket> parsed)
    {
        foreach (ref Packet packet in packets)
            Slab.Prefetch(ref memory[packet.Offset], 2);
        for (int i = 0; i < packets.Length; i++)
            packets[i].Verdict = Parse(memory, ref packets[i], ref parsed[i]);
    }

    /// <summary>Narrows the packet to the user's IP packet. Forwarded means that nothing speaks against it so far.</summary>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    private Verdict Parse(Span<byte> memory, ref Packet packet, ref UserPacket user)
    {
        ReadOnlySpan<byte> bytes = memory.Slice(packet.Offset, packet.Length);
        if (!IpHeader.TryRead(bytes, out user.Ip))
            return Verdict.Malformed;

        bool isUdp = Udp.TryRead(bytes, user.Ip, out _, out ushort port, out ReadOnlySpan<byte> datagram);
        if (port == GtpuHeader.Port && local.Contains(user.Ip.Destination))
        {
            if (!isUdp || !GtpuHeader.TryRead(datagram, out GtpuHeader gtpu))
                return user.Ip.Fragment == FragmentKind.Whole ? Verdict.Malformed : Verdict.OuterFragment;
            if (gtpu.Type != GtpuMessageType.GPdu)
                return Verdict.Signalling;
            packet.Offset += user.Ip.PayloadOffset + Udp.HeaderSize + gtpu.PayloadOffset;
            bytes = datagram[gtpu.PayloadOffset..gtpu.Length];
            packet.Length = bytes.Length;
            if (!IpHeader.TryRead(bytes, out user.Ip))
                return Verdict.Malformed;
            (user.Kind, user.Key, user.Container) = (KeyKind.Teid, SessionKey.Tunnel(gtpu.Teid).Bits, gtpu.Container);
        }
        else
        {
            (user.Kind, user.Key, user.Container) = (user.Ip.IsV6 ? KeyKind.V6 : KeyKind.V4, user.Ip.NetworkBits(user.Ip.Destination), default);
        }

        packet.Length = user.Ip.Length;
        user.ReadFields(bytes);
        lookup.Prefetch(user.Kind, user.Key);
        return Verdict.Forwarded;
    }

    [MethodImpl(MethodImplOptions.NoInlining)]
    private void Find(Span<Packet> packets, Span<UserPacket> parsed)
    {
        for (int i = 0; i < packets.Length; i++)
        {
            ref UserPacket user = ref parsed[i];
            if (packets[i].Verdict != Verdict.Forwarded)
                continue;
            user.Entry = lookup.Find(user.Kind, user.Key);
            if (user.Entry != 0)
                Slab.Prefetch(ref slab.At<Entry>(user.Entry), UsualEntryLines);
            else
                packets[i].Verdict = user.Kind == KeyKind.Teid ? Verdict.UnknownTeid : Verdict.UnknownUeAddress;
        }
    }

    /// <summary>Takes the first PDR that matches: the rows are in order of precedence.</summary>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    private Verdict Apply(Span<byte> memory, ref Packet packet, in UserPacket user, ref Entry entry, long now, bool released)
    {
        foreach (ref readonly MatchRow row in matchers[entry.Matcher].AsSpan())
        {
            if (!row.Matches(user))
                continue;
            ref PdrRecord pdr = ref Entry.Pdr(ref entry, row.Pdr);
            if (pdr.AddressCount != 0 && !HasUeAddress(ref entry, pdr, user))
                continue;
            if (!released && TryFastPath(memory, ref packet, user, ref entry, pdr, now))
                return Verdict.Forwarded;
            return pdr.Forwarding.Verdict >= Verdict.Malformed && (pdr.Traits & PdrTraits.WatchesDrops) == 0
                ? pdr.Forwarding.Verdict
                : slow.Handle(memory, ref packet, user, ref entry, pdr, now, released, ref identification);
        }

        return Verdict.NoMatchingPdr;
    }

    /// <summary>Forwards a packet that changes nothing but counts. Otherwise it leaves everything as it was.</summary>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    private bool TryFastPath(Span<byte> memory, ref Packet packet, in UserPacket user, ref Entry entry, in PdrRecord pdr, long now)
    {
        if (pdr.Forwarding.Verdict != Verdict.Forwarded)
            return false;
        int length = user.Ip.Length;
        pdr.ReadLinks(ref entry, out ReadOnlySpan<short> meters, out ReadOnlySpan<short> policers);
        foreach (short at in meters)
        {
            if (Entry.At<Meter>(ref entry, at).Budget <= length)
                return false;
        }

        ref Tunnel tunnel = ref Entry.At<Tunnel>(ref entry, pdr.Tunnel);
        packet.Hop = pdr.Forwarding.Route(routes, tunnel, user.Ip, user.Container);
        if (packet.Hop < 0 || !Policer.Admit(ref entry, policers, length, now))
            return false;
        foreach (short at in meters)
        {
            ref Meter meter = ref Entry.At<Meter>(ref entry, at);
            meter.Budget -= length;
            meter.Packets++;
            meter.LastPacket = now;
        }

        pdr.Forwarding.Rewrite(memory, ref packet, tunnel, user.Container, ref identification);
        return true;
    }

    private Verdict Signal(ReadOnlySpan<byte> packet, long now)
    {
        IpHeader.TryRead(packet, out IpHeader ip);
        Udp.TryRead(packet, ip, out ushort sourcePort, out _, out ReadOnlySpan<byte> message);
        GtpuHeader.TryRead(message, out GtpuHeader header);
        Session? session = owner.SessionOf(SessionKey.Tunnel(header.Teid));
        if (session is not null)
            CatchUp(session, now);
        return signalling.Receive(header, message[header.PayloadOffset..header.Length], session,
            new UdpEndpoint(ip.Source, sourcePort), ip.Destination, now);
    }
}
