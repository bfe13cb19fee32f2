using System.Net;
using System.Runtime.CompilerServices;
using UpfCups.UserPlane.Detection;

namespace UpfCups.UserPlane.Applications;

/// <summary>
/// Finds the applications of each packet's flow. At first they follow from flow descriptions and from DNS answers. A name in the
/// flow itself (SNI or HTTP host) then overrides DNS, as many names share an address.
/// </summary>
internal sealed class FlowClassifier : IDisposable
{
    /// <summary>After so many seconds of silence, a flow other than TCP is a new one (RFC 4787).</summary>
    private const uint IdleTimeout = 300;

    private readonly ApplicationCatalog catalog;
    private readonly SignatureSets sets;
    private readonly NameReader names;
    private readonly DnsLearner dns;
    private readonly List<int> named = [];
    private readonly List<int> matched = [];

    public FlowClassifier(ApplicationCatalog catalog, SignatureSets sets, FlowTable table, IReadOnlyList<IPAddress> dnsServers)
    {
        (this.catalog, this.sets) = (catalog, sets);
        Table = table;
        names = new NameReader(catalog);
        dns = new DnsLearner(Table, names, sets, dnsServers);
    }

    public FlowTable Table { get; }

    public bool IsLooking { get => names.IsLooking; set => names.IsLooking = value; }

    /// <summary>The fast path, for a known flow whose classification is final.</summary>
    /// <param name="now">In seconds.</param>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public bool TryRecall(ReadOnlySpan<byte> memory, in Packet packet, ref UserPacket user, ulong tag, uint now)
    {
        ref FlowSlot flow = ref Table.FindNear(tag);
        if (flow.Tag != tag || !flow.IsSettled || now - flow.LastSeen > IdleTimeout
            || ((byte)user.Fields == IpProtocol.Tcp && MayBeSyn(memory.Slice(packet.Offset, packet.Length), user)))
        {
            return false;
        }

        flow.LastSeen = now;
        user.Applications = flow.SignatureSet;
        return true;
    }

    [MethodImpl(MethodImplOptions.NoInlining)]
    public int Classify(ReadOnlySpan<byte> bytes, in UserPacket user, ulong tag, bool uplink, int session, uint now)
    {
        int place = Table.Find(tag);
        if (place >= 0)
        {
            ref FlowSlot flow = ref Table[place];
            bool begins = (byte)user.Fields == IpProtocol.Tcp ? Opens(bytes, user, place) : now - flow.LastSeen > IdleTimeout;
            flow.LastSeen = now;
            if (begins)
                names.Forget(flow, Table.DetailOf(place));
            place = begins ? -1 : place;
        }

        return Inspect(bytes, user, tag, place, uplink, session, now);
    }

    /// <summary>Has every flow matched against the flow descriptions again, at its next packet.</summary>
    public void Outdate()
    {
        foreach (ref FlowSlot flow in Table.Slots)
        {
            if (flow.Tag != 0)
                flow.IsStale = true;
        }
    }

    /// <summary>Frees unused signature sets. Call it between batches, as packets in flight hold sets too.</summary>
    public void SweepSignatureSets(IEnumerable<int> held)
    {
        HashSet<int> inUse = [.. held];
        foreach (ref FlowSlot flow in Table.Slots)
            inUse.Add(flow.SignatureSet);
        sets.Sweep(inUse);
    }

    public void Dispose() => names.Dispose();

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    private static bool MayBeSyn(ReadOnlySpan<byte> bytes, in UserPacket user) =>
        user.Ip.PayloadOffset + 13 is var flags && (uint)flags < (uint)bytes.Length && (bytes[flags] & (int)TcpFlags.Syn) != 0;

    /// <summary>A SYN opens a new connection, unless it is a retransmission of this flow's SYN.</summary>
    private bool Opens(ReadOnlySpan<byte> bytes, in UserPacket user, int place) =>
        TcpSegment.TryRead(bytes, user.Ip, out TcpSegment tcp) && tcp.Has(TcpFlags.Syn) && !tcp.Has(TcpFlags.Ack)
        && tcp.Sequence + 1 != Table.DetailOf(place).Origin;

    private int Inspect(ReadOnlySpan<byte> bytes, in UserPacket user, ulong tag, int place, bool uplink, int session, uint now)
    {
        if (place < 0)
            place = Begin(bytes, user, tag, uplink, session, now);
        ref FlowSlot flow = ref Table[place];
        if (flow.IsStale)
            flow.SignatureSet = MatchFlow(user, uplink, sets.SignaturesOf(flow.SignatureSet), onlyByDns: false);
        flow.IsStale = false;
        if (flow.Phase == FlowPhase.Settled || user.Ip.Fragment == FragmentKind.Later)
            return flow.SignatureSet;

        // Learning a DNS answer may evict this flow from its slot.
        int setNumber = flow.SignatureSet;
        if (flow.Phase == FlowPhase.Dns && !uplink)
            dns.Learn(bytes, user, session, now);
        else if (uplink && dns.IsQuery(user))
            flow.Phase = FlowPhase.Dns;
        else if (uplink && names.Read(bytes, user, ref flow, ref Table.DetailOf(place), named))
            setNumber = flow.SignatureSet = MatchFlow(user, uplink, sets.SignaturesOf(setNumber), onlyByDns: true);
        return setNumber;
    }

    private int Begin(ReadOnlySpan<byte> bytes, in UserPacket user, ulong tag, bool uplink, int session, uint now)
    {
        int learnt = catalog.NeedsNames ? dns.Recall(uplink ? user.Ip.Destination : user.Ip.Source, session, now) : 0;
        int place = Table.Claim(tag, now);
        Table[place].SignatureSet = MatchFlow(user, uplink, sets.SignaturesOf(learnt), onlyByDns: false);
        if (catalog.NeedsNames && (user.Fields & UserPacket.HasPorts) != 0
            && (byte)user.Fields is IpProtocol.Tcp or IpProtocol.Udp)
        {
            Table[place].Phase = FlowPhase.Opening;
        }
        if (TcpSegment.TryRead(bytes, user.Ip, out TcpSegment tcp) && tcp.Has(TcpFlags.Syn))
        {
            ref FlowDetail detail = ref Table.DetailOf(place);
            detail.Start = detail.Origin = tcp.Sequence + 1;
            detail.Stream = uplink ? StreamKind.Started : StreamKind.Unseen;
        }

        return place;
    }

    /// <summary>The signatures that match: flow descriptions, any name just read, and the names matched earlier.</summary>
    private int MatchFlow(in UserPacket user, bool uplink, ReadOnlySpan<int> earlier, bool onlyByDns)
    {
        foreach (int id in earlier)
        {
            if (catalog.Find(id) is { NeedsName: true } signature && (!onlyByDns || signature.IsByDnsAlone))
                named.Add(id);
        }

        matched.Clear();
        foreach (int id in named)
        {
            if (catalog.Find(id)!.MatchesFlow(user, uplink))
                matched.Add(id);
        }

        foreach (Signature signature in catalog.ByFlow)
        {
            if (signature.MatchesFlow(user, uplink))
                matched.Add(signature.Id);
        }

        named.Clear();
        return sets.NumberOf(matched);
    }
}
