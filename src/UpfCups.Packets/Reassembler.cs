using static System.Buffers.Binary.BinaryPrimitives;

namespace UpfCups.Packets;

/// <summary>Puts IPv4 and IPv6 fragments back together. It allocates, so it is not for the hot path.</summary>
/// <param name="timeout">In the units of the times given to <see cref="Add"/>.</param>
public sealed class Reassembler(long timeout, int capacity = 1024)
{
    private const int MaxFragments = 128;

    private readonly OrderedDictionary<Key, Datagram> datagrams = [];

    /// <summary>
    /// The whole packet if this fragment completes one. It has a plain header, with no options or extension headers.
    /// </summary>
    public byte[]? Add(ReadOnlySpan<byte> packet, in IpHeader ip, long now)
    {
        while (datagrams.Count > 0 && (datagrams.Count >= capacity || now - datagrams.GetAt(0).Value.Began >= timeout))
            datagrams.RemoveAt(0);

        (int offset, bool more, byte protocol, int start) = ip.IsV6 ? ReadV6(packet) : ReadV4(packet, ip);
        var key = new Key(ip.Source, ip.Destination, ip.FragmentId, protocol);
        if (!datagrams.TryGetValue(key, out Datagram? datagram))
            datagrams[key] = datagram = new Datagram(now, packet[..(ip.IsV6 ? IpHeader.V6Size : IpHeader.V4Size)].ToArray());
        if (datagram.Pieces.Count < MaxFragments)
            datagram.Pieces.TryAdd(offset, packet[start..ip.Length].ToArray());
        datagram.Length = more ? datagram.Length : offset + ip.Length - start;

        // Pieces that overlap never fit end to end, so such a datagram times out.
        int end = 0;
        foreach ((int at, byte[] piece) in datagram.Pieces)
            end = at == end ? end + piece.Length : int.MinValue;
        if (end != datagram.Length || end + datagram.Header.Length > ushort.MaxValue)
            return null;
        datagrams.Remove(key);
        return Join(datagram, protocol);
    }

    private static (int Offset, bool More, byte Protocol, int Start) ReadV4(ReadOnlySpan<byte> packet, in IpHeader ip)
    {
        int position = ReadUInt16BigEndian(packet[6..]);
        return ((position & 0x1FFF) * 8, (position & 0x2000) != 0, ip.Protocol, ip.PayloadOffset);
    }

    private static (int Offset, bool More, byte Protocol, int Start) ReadV6(ReadOnlySpan<byte> packet)
    {
        int at = IpHeader.V6Size;
        for (byte next = packet[6]; next != IpProtocol.Fragment; at += (packet[at + 1] + 1) * 8)
            next = packet[at];
        int position = ReadUInt16BigEndian(packet[(at + 2)..]);
        return (position & 0xFFF8, (position & 1) != 0, packet[at], at + 8);
    }

    private static byte[] Join(Datagram datagram, byte protocol)
    {
        byte[] whole = new byte[datagram.Header.Length + datagram.Length];
        datagram.Header.CopyTo(whole, 0);
        foreach ((int at, byte[] piece) in datagram.Pieces)
            piece.CopyTo(whole, datagram.Header.Length + at);
        if (datagram.Header.Length == IpHeader.V6Size)
        {
            WriteUInt16BigEndian(whole.AsSpan(4), (ushort)datagram.Length);
            whole[6] = protocol;
            return whole;
        }

        whole[0] = 0x45;
        WriteUInt16BigEndian(whole.AsSpan(2), (ushort)whole.Length);
        whole[6] = whole[7] = whole[10] = whole[11] = 0;
        WriteUInt16BigEndian(whole.AsSpan(10), Checksum.Finish(Checksum.Sum(whole.AsSpan(0, IpHeader.V4Size))));
        return whole;
    }

    private readonly record struct Key(NetAddress Source, NetAddress Destination, uint Id, byte Protocol);

    private sealed record Datagram(long Began, byte[] Header)
    {
        public SortedList<int, byte[]> Pieces { get; } = [];

        public int Length { get; set; } = -1;
    }
}
