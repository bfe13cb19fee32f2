using System.Runtime.CompilerServices;
using UpfCups.UserPlane.Detection;
using UpfCups.UserPlane.Memory;
using UpfCups.UserPlane.Sessions;

namespace UpfCups.UserPlane.Pipeline;

/// <summary>The way of a packet, top to bottom: parse, find the session, match a PDR, enforce, count, rewrite.</summary>
internal sealed class PacketPipeline(HotState hot, PacketParser parser, Router router, SessionOwner owner, SlowPath slow,
    PacketBuffer buffer, GtpuSignalling signalling, IEngineOutput output, PacketCounters counters)
{
    /// <summary>An entry with a few PDRs, their meters and a tunnel.</summary>
    private const int UsualEntryLines = 3;

    private readonly Slab slab = hot.Slab;
    private readonly SessionLookup lookup = hot.Lookup;
    private readonly Matchers matchers = hot.Matchers;
    private readonly byte[] releaseMemory = new byte[PacketBatch.Headroom + ushort.MaxValue + IpHeader.V6Size];
    private RateLimit icmpLimit = new(1000);
    private ushort identification;

    /// <summary>Each stage runs over the whole batch, so that what one prefetches has arrived when the next needs it.</summary>
    [SkipLocalsInit]
    public void Process(PacketBatch batch, long now)
    {
        Span<Packet> packets = batch.Packets;
        Span<UserPacket> parsed = stackalloc UserPacket[PacketBatch.Capacity];
        parsed = parsed[..packets.Length];
        Parse(batch.Memory, packets, parsed, now);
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
                packet.Verdict = Apply(batch.Memory, ref packet, user, ref entry, now, released: false);
            }

            if ((packet.Verdict == Verdict.Forwarded && packet.Hop != Router.Hairpin)
                || !FollowUp(batch.Memory, ref packet, user, now))
            {
                counters.Add(packet.Verdict);
            }
            else
            {
                Find(packets[(i + 1)..], parsed[(i + 1)..]);
            }
        }
    }

    /// <summary>Finds a packet's rules, and neither counts nor rewrites it.</summary>
    public PacketMatch? Inspect(Span<byte> memory, Packet packet, long now)
    {
        UserPacket user = default;
        if (parser.Parse(memory, ref packet, ref user, now) != Verdict.Forwarded
            || lookup.Find(user.Space, user.Key) is not (> 0 and uint at))
        {
            return null;
        }

        ref PdrRecord record = ref Match(ref slab.At<Entry>(at), user);
        if (Unsafe.IsNullRef(ref record))
            return null;
        Session session = owner.Sessions[slab.At<Entry>(at).Session];
        ActivePdr pdr = session.Pdrs[record.Index];
        return new PacketMatch(session, packet, pdr.IsUplink, record.Forwarding.Verdict, pdr.Far, pdr.MeasuringUrrIds(user));
    }

    /// <summary>Runs a session's timers up to now, each at its own instant.</summary>
    public void CatchUp(Session session, long now)
    {
        while (session.Deadline <= now)
        {
            long instant = session.Deadline;

            // Other timers set nothing free, and when they run must not decide what becomes of a held packet.
            bool changes = session.Held.Count > 0 && instant >= Math.Min(session.NextRuleChange, session.Usage.NextTariffChange);
            owner.RunTimers(session, instant);
            if (changes)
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
            uint entry = lookup.Find(user.Space, user.Key);
            Verdict verdict = entry != 0 && slab.At<Entry>(entry).Session == session.Index
                ? Apply(releaseMemory, ref packet, user, ref slab.At<Entry>(entry), now, released: true)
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
    private void Parse(Span<byte> memory, Span<Packet> packets, Span<UserPacket> parsed, long now)
    {
        foreach (ref Packet packet in packets)
            Slab.Prefetch(ref memory[packet.Offset], 2);
        for (int i = 0; i < packets.Length; i++)
        {
            ref UserPacket user = ref parsed[i];
            if ((packets[i].Verdict = parser.Parse(memory, ref packets[i], ref user, now)) == Verdict.Forwarded)
                lookup.Prefetch(user.Space, user.Key);
        }
    }

    [MethodImpl(MethodImplOptions.NoInlining)]
    private void Find(Span<Packet> packets, Span<UserPacket> parsed)
    {
        for (int i = 0; i < packets.Length; i++)
        {
            ref UserPacket user = ref parsed[i];
            if (packets[i].Verdict != Verdict.Forwarded)
                continue;
            user.Entry = lookup.Find(user.Space, user.Key);
            if (user.Entry != 0)
                Slab.Prefetch(ref slab.At<Entry>(user.Entry), UsualEntryLines);
            else
                packets[i].Verdict = user.Space == KeySpace.Teid ? Verdict.UnknownTeid : Verdict.UnknownUeAddress;
        }
    }

    /// <summary>The first PDR that matches, as the rows are in order of precedence, or a null reference.</summary>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    private ref PdrRecord Match(ref Entry entry, in UserPacket user)
    {
        foreach (ref readonly MatchRow row in matchers[entry.Matcher].AsSpan())
        {
            if (!row.Matches(user))
                continue;
            ref PdrRecord pdr = ref Entry.Pdr(ref entry, row.Pdr);
            if (pdr.AddressCount == 0 || HasUeAddress(ref entry, pdr, user))
                return ref pdr;
        }

        return ref Unsafe.NullRef<PdrRecord>();
    }

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    private Verdict Apply(Span<byte> memory, ref Packet packet, in UserPacket user, ref Entry entry, long now, bool released)
    {
        ref PdrRecord pdr = ref Match(ref entry, user);
        if (Unsafe.IsNullRef(ref pdr))
            return Verdict.NoMatchingPdr;
        if (!released && TryFastPath(memory, ref packet, user, ref entry, pdr, now))
            return Verdict.Forwarded;
        return pdr.Forwarding.Verdict >= Verdict.Malformed && (pdr.Traits & PdrTraits.WatchesDrops) == 0
            ? pdr.Forwarding.Verdict
            : slow.Handle(memory, ref packet, user, ref entry, pdr, now, released, ref identification);
    }

    /// <summary>Forwards a packet that changes nothing but counts. Otherwise it leaves everything as it was.</summary>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    private bool TryFastPath(Span<byte> memory, ref Packet packet, in UserPacket user, ref Entry entry, in PdrRecord pdr,
        long now)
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
        packet.Hop = router.Route(pdr.Forwarding, tunnel, user);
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

    /// <summary>What some verdicts call for next. True if it has counted the packet, and may have run timers.</summary>
    [MethodImpl(MethodImplOptions.NoInlining)]
    private bool FollowUp(Span<byte> memory, ref Packet packet, in UserPacket user, long now)
    {
        switch (packet.Verdict)
        {
            case Verdict.Forwarded:
                Process(new PacketBatch(memory, new Span<Packet>(ref packet)), now);
                return true;
            case Verdict.Signalling:
                var message = new GtpuMessage(memory.Slice(packet.Offset, packet.Length));
                Session? session = owner.SessionOf(SessionKey.Tunnel(message.Header.Teid));
                if (session is not null)
                    CatchUp(session, now);
                counters.Add(packet.Verdict = signalling.Receive(message, session, now, out Tunnel? onward));
                if (onward is { } tunnel)
                    RelayEndMarker(memory, ref packet, tunnel);
                return true;
            case Verdict.UnknownTeid:
                signalling.SendErrorIndication(new GtpuMessage(memory[user.Received..]), now);
                return false;
            case Verdict.TooBig when user.Space == KeySpace.Teid && icmpLimit.Allows(now):
                counters.Add(packet.Verdict);
                SendTooBig(memory.Slice(packet.Offset, packet.Length), user.Ip, packet, now);
                return true;
            default:
                return false;
        }
    }

    private void RelayEndMarker(Span<byte> memory, ref Packet packet, in Tunnel tunnel)
    {
        packet.Length = GtpuSender.Size(tunnel, 0);
        packet.Offset -= IpHeader.V6Size - IpHeader.V4Size;
        GtpuSender.Write(memory.Slice(packet.Offset, packet.Length), GtpuMessageType.EndMarker, tunnel);
        packet.Hop = router.Route(tunnel, packet.Length);
        packet.Verdict = packet.Hop >= 0 ? Verdict.Forwarded : Verdict.Signalling;
    }

    /// <summary>The ICMP error goes to the UE as downlink from the data network, as a router's would.</summary>
    private void SendTooBig(ReadOnlySpan<byte> bytes, in IpHeader ip, in Packet dropped, long now)
    {
        Span<byte> memory = stackalloc byte[PacketBatch.Headroom + Icmp.LargestError];
        var error = new Packet(PacketBatch.Headroom,
            Icmp.WriteTooBig(memory[PacketBatch.Headroom..], bytes, ip, mtu: -dropped.Hop))
        {
            Network = dropped.Network,
        };
        Process(new PacketBatch(memory, new Span<Packet>(ref error)), now);
        if (error.Verdict == Verdict.Forwarded)
            output.SendPacket(memory.Slice(error.Offset, error.Length), error.Hop, now);
    }
}
