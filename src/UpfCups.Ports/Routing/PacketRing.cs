using System.Runtime.InteropServices;
using UpfCups.Packets;
using UpfCups.Ports.Linux;

namespace UpfCups.Ports.Routing;

/// <summary>Copies of packets, in order of arrival. They are freed in any order, but room is reclaimed oldest first.</summary>
internal sealed class PacketRing(int size, Resources resources)
{
    /// <summary>The free octets before each packet.</summary>
    public const int Headroom = 16;

    private const int HeaderSize = 16;

    // Only the pages that have been used cost memory.
    private readonly Mapping memory = resources.Add(new Mapping(size));
    private int oldest;
    private int next;

    // Where the older packets end, while the newer have wrapped around to the start. Otherwise zero.
    private int end;

    public int Free => end == 0 ? Math.Max(size - next, oldest) : oldest - next;

    public static int SizeOf(int length) => HeaderSize + Headroom + ((length + 15) & ~15);

    public ref Header HeaderAt(int position) => ref MemoryMarshal.AsRef<Header>(memory.Bytes[position..]);

    /// <summary>The packet behind its headroom.</summary>
    public Span<byte> FramedAt(int position) => memory.Bytes.Slice(position + HeaderSize, Headroom + HeaderAt(position).Length);

    /// <summary>Adds a packet, and returns its position. <see cref="Free"/> must be at least its <see cref="SizeOf"/>.</summary>
    public int Add(ReadOnlySpan<byte> packet, VlanTags tags, int way)
    {
        if (end == 0 && next + SizeOf(packet.Length) > size)
            (end, next) = (next, 0);
        int position = next;
        next += SizeOf(packet.Length);
        HeaderAt(position) = new Header { Length = packet.Length, Next = -1, Tags = tags, Way = (short)way };
        packet.CopyTo(FramedAt(position)[Headroom..]);
        return position;
    }

    /// <summary>Frees a packet. Its bytes stay until the next <see cref="Add"/>.</summary>
    public void Remove(int position)
    {
        HeaderAt(position).IsFree = true;
        while ((end != 0 || oldest < next) && HeaderAt(oldest).IsFree)
        {
            oldest += SizeOf(HeaderAt(oldest).Length);
            if (oldest == end)
                oldest = end = 0;
        }

        if (end == 0 && oldest == next)
            oldest = next = 0;
    }

    public struct Header
    {
        public int Length;

        /// <summary>The position of the next packet for the same neighbour, or a negative number.</summary>
        public int Next;
        public VlanTags Tags;
        public short Way;
        public bool IsFree;
    }
}
