using UpfCups.Packets;
using UpfCups.Ports.Linux;

namespace UpfCups.Ports.Receiving;

/// <summary>Builds batches of copies. A super-packet goes in as its segments, over several batches if need be.</summary>
internal sealed class Inbox(PortOptions options, Resources resources)
{
    // The longest IP packet, with a link header or a virtio header.
    private const int Longest = 64 + IpHeader.V6Size + ushort.MaxValue;

    private readonly int userMtu = options.UserMtu;
    private readonly Mapping memory = resources.Add(new Mapping(4 * Longest));
    private readonly byte[] staging = new byte[Longest];
    private readonly Packet[] packets = new Packet[PacketBatch.Capacity];
    private int limit = PacketBatch.Capacity;
    private int count;
    private int used;
    private Segmenter segmenter;
    private int pendingOffset;
    private Origin pendingOrigin;

    /// <summary>Super-packets that could not be cut.</summary>
    public long Oversized { get; private set; }

    /// <summary>A packet may be added only while this is true.</summary>
    public bool HasRoom => count < limit && used + PacketBatch.Headroom + Longest <= memory.Size;

    public bool HasPending => segmenter.HasMore;

    /// <summary>A buffer that is free while <see cref="HasRoom"/>. A super-packet read into it needs no further copy.</summary>
    public Span<byte> Staging => staging;

    public PacketBatch Batch => new(memory.Bytes, packets.AsSpan(0, count));

    private Span<byte> Free => memory.Bytes[(used + PacketBatch.Headroom)..];

    /// <summary>Starts a batch, with the segments that the last had no room for.</summary>
    public void Begin()
    {
        (count, used, limit) = (0, 0, packets.Length);
        Cut(staging.AsSpan(pendingOffset));
    }

    /// <summary>
    /// Ends the batch if so many segments would fit only the next. A super-packet in one batch needs no copy to be kept,
    /// and can be joined again whole.
    /// </summary>
    public bool EndsBefore(int segments)
    {
        if (segments <= packets.Length && count + segments > packets.Length)
            limit = count;
        return !HasRoom;
    }

    /// <summary>Adds a packet that is of wire size, and returns the copy.</summary>
    public Span<byte> Add(ReadOnlySpan<byte> packet, Origin origin)
    {
        Span<byte> copy = Free[..packet.Length];
        packet.CopyTo(copy);
        Commit(packet.Length, origin);
        return copy;
    }

    /// <param name="size">The payload of each segment but the last.</param>
    public void AddSegments(ReadOnlySpan<byte> packet, int size, Origin origin)
    {
        if (packet.Length > Longest || !Segmenter.TryStart(packet, size, out segmenter))
        {
            Oversized++;
            return;
        }

        pendingOrigin = origin;
        Cut(packet);
        if (HasPending && !Staging.Overlaps(packet, out pendingOffset))
        {
            pendingOffset = 0;
            packet.CopyTo(staging);
        }
    }

    /// <summary>Adds a super-packet where the kernel does not say how long its segments are.</summary>
    public void AddUnmeasured(ReadOnlySpan<byte> packet, int linkMtu, Origin origin)
    {
        // A TCP stream can be cut anywhere, and a G-PDU tells its length. The bounds of other datagrams are lost.
        int size = IpHeader.TryRead(packet, out IpHeader ip) && ip.Protocol == IpProtocol.Tcp
            ? Math.Min(linkMtu, userMtu) - Segmenter.HeaderSize(packet, ip)
            : JoinedGtpuSize(packet);
        AddSegments(packet, size, origin);
    }

    /// <summary>If a datagram holds several GTP-U messages, the length of the first. Otherwise zero.</summary>
    public static int JoinedGtpuSize(ReadOnlySpan<byte> packet) =>
        IpHeader.TryRead(packet, out IpHeader ip)
        && Udp.TryRead(packet, ip, out _, out ushort port, out ReadOnlySpan<byte> payload) && port == GtpuHeader.Port
        && GtpuHeader.TryRead(payload, out GtpuHeader first) && GtpuHeader.TryRead(payload[first.Length..], out _)
        && TransportChecksum.IsPartial(packet, ip)
            ? first.Length
            : 0;

    private void Cut(ReadOnlySpan<byte> packet)
    {
        while (segmenter.HasMore && HasRoom)
        {
            // The segment's own checksum is whole, but it may be a G-PDU with a partial one inside.
            int length = segmenter.WriteNext(packet, Free);
            TransportChecksum.FinishPartial(Free[..length]);
            Commit(length, pendingOrigin);
        }
    }

    private void Commit(int length, Origin origin)
    {
        packets[count++] = origin.At(used + PacketBatch.Headroom, length);
        used = (used + PacketBatch.Headroom + length + 63) & ~63;
    }
}
