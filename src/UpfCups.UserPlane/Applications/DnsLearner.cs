using System.Buffers.Binary;
using System.Net;
using UpfCups.Packets.Applications;
using UpfCups.UserPlane.Detection;

namespace UpfCups.UserPlane.Applications;

/// <summary>Remembers the addresses that DNS gives for an application's names. An answer holds for one session only.</summary>
internal sealed class DnsLearner(FlowTable table, NameReader names, SignatureSets sets, IReadOnlyList<IPAddress> trusted)
{
    private const ushort Port = 53;

    // In seconds. Clients use an answer for a while, however short its TTL.
    private const uint ShortestMemory = 60;
    private const uint LongestMemory = 86400;

    /// <summary>Many names share an address. Each signature set has its own slot, as it has its own TTL.</summary>
    private const uint MostAnswers = 16;

    private readonly NetAddress[] servers = [.. trusted.Select(NetAddress.From)];
    private readonly byte[] name = new byte[NameReader.LongestName];
    private readonly List<int> found = [];

    /// <summary>Whether an uplink packet goes to a trusted DNS server.</summary>
    public bool IsQuery(in UserPacket user) =>
        user.DestinationPort == Port && (servers.Length == 0 || servers.AsSpan().Contains(user.Ip.Destination));

    /// <summary>The signature set of all the names that led the session to an address, or zero.</summary>
    public int Recall(in NetAddress remote, int session, uint now)
    {
        found.Clear();
        for (uint i = 0; i < MostAnswers && table.Find(table.TagOf(remote, session, i)) is >= 0 and int place; i++)
        {
            if (now < table.DetailOf(place).Start)
                found.AddRange(sets.SignaturesOf(table[place].SignatureSet));
        }

        return found.Count == 0 ? 0 : sets.NumberOf(found);
    }

    public void Learn(ReadOnlySpan<byte> bytes, in UserPacket user, int session, uint now)
    {
        ReadOnlySpan<byte> message = bytes[Math.Min(user.Ip.PayloadOffset + Udp.HeaderSize, user.Ip.Length)..user.Ip.Length];

        // Over TCP the length may have come in a segment of its own.
        if (user.Ip.Protocol == IpProtocol.Tcp)
        {
            message = TcpSegment.TryRead(bytes, user.Ip, out TcpSegment tcp) ? tcp.Payload : [];
            if (message.Length > 2 && DnsAnswers.TryOpen(message[2..], out _)
                && BinaryPrimitives.ReadUInt16BigEndian(message) >= 12)
            {
                message = message[2..];
            }
        }

        if (!DnsAnswers.TryOpen(message, out DnsAnswers answers))
            return;
        found.Clear();
        names.Match(name.AsSpan(0, answers.Question(name)), [], NameSource.Dns, found);
        while (answers.Next(name, out int length, out NetAddress? address, out uint ttl))
        {
            if (address is not { } remote)
                names.Match(name.AsSpan(0, length), [], NameSource.Dns, found);
            else if (found.Count > 0)
                Remember(remote, session, sets.NumberOf(found), now + Math.Clamp(ttl, ShortestMemory, LongestMemory), now);
        }
    }

    /// <summary>Uses the slot with this signature set, else an expired one, else a new one, else the next to expire.</summary>
    private void Remember(in NetAddress remote, int session, int setNumber, uint until, uint now)
    {
        (uint count, uint soonest, uint soonestEnd) = (0, 0, uint.MaxValue);
        for (; count < MostAnswers && table.Find(table.TagOf(remote, session, count)) is >= 0 and int place; count++)
        {
            // A search ends at the first gap, so the table must not evict an earlier answer before a later one.
            table[place].LastSeen = now;
            ref uint end = ref table.DetailOf(place).Start;
            if (table[place].SignatureSet == setNumber)
            {
                end = Math.Max(end, until);
                return;
            }

            if (end < soonestEnd)
                (soonest, soonestEnd) = (count, end);
        }

        int taken = table.Claim(table.TagOf(remote, session, soonestEnd <= now || count == MostAnswers ? soonest : count), now);
        (table[taken].SignatureSet, table.DetailOf(taken).Start) = (setNumber, until);
    }
}
