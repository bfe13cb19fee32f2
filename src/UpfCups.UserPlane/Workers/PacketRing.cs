using System.Runtime.CompilerServices;
using System.Runtime.InteropServices;
using System.Runtime.Intrinsics;
using UpfCups.UserPlane.Detection;
using UpfCups.UserPlane.Memory;

namespace UpfCups.UserPlane.Workers;

/// <summary>
/// Carries parsed packets from one worker to another, which rewrites and sends them where they lie. Each side tells the other its
/// position once for each batch.
/// </summary>
internal sealed class PacketRing
{
    private const int Size = 1 << 19;

    /// <summary>A slot's header holds the parsed fields, and later serves as the packet's headroom.</summary>
    private const int HeaderSize = 2 * Slab.LineSize;

    private readonly byte[] memory = GC.AllocateUninitializedArray<byte>(Size + Slab.LineSize, pinned: true);
    private readonly int start;
    private Positions at;
    private Header staged;

    public PacketRing() => start = (int)(-Marshal.UnsafeAddrOfPinnedArrayElement(memory, 0) & (Slab.LineSize - 1));

    public Span<byte> Memory => memory;

    /// <summary>For the writer: a batch of usual packets would fit.</summary>
    public bool HasRoom => HasRoomFor(Size / 4);

    /// <summary>For the reader.</summary>
    public bool HasPackets => Volatile.Read(ref at.Published) != at.Read;

    /// <param name="bytes">From the packet's outer headers on. If it is long enough, whole cache lines are copied.</param>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public bool TryAdd(ReadOnlySpan<byte> bytes, in Packet packet, in UserPacket user)
    {
        int length = user.OuterSize + packet.Length;
        int size = SlotSize(length), toEnd = Size - (int)(at.Written % Size);
        if (!HasRoomFor(size <= toEnd ? size : toEnd + size))
            return false;
        if (size > toEnd)
            (HeaderAt(OffsetOf(at.Written)).Length, at.Written) = (0, at.Written + toEnd);

        int offset = OffsetOf(at.Written);
        staged.Length = length;
        staged.Verdict = packet.Verdict;
        staged.Network = packet.Network;
        staged.User = user;
        Stream(MemoryMarshal.AsBytes(new ReadOnlySpan<Header>(in staged)), offset, HeaderSize);
        if (bytes.Length >= size - HeaderSize)
            Stream(bytes, offset + HeaderSize, size - HeaderSize);
        else
            bytes[..length].CopyTo(memory.AsSpan(offset + HeaderSize));
        at.Written += size;
        return true;
    }

    /// <summary>True if there was something new.</summary>
    public bool Publish()
    {
        if (at.Told == at.Written)
            return false;

        // Non-temporal stores need a fence to be ordered.
        Interlocked.MemoryBarrier();
        Volatile.Write(ref at.Published, at.Told = at.Written);
        return true;
    }

    /// <summary>Returns how many packets were taken. Their memory stays the reader's until <see cref="Free"/>.</summary>
    public int Take(Span<Packet> packets, Span<UserPacket> parsed)
    {
        long end = Volatile.Read(ref at.Published);

        // Each header says where the next lies, so without a prefetch the cache lines would cross between cores one by one.
        Slab.Prefetch(ref memory[OffsetOf(at.Read)], (int)Math.Min((end - at.Read) / Slab.LineSize, 3 * packets.Length));
        int count = 0;
        for (; count < packets.Length && at.Read < end; count++)
        {
            if (HeaderAt(OffsetOf(at.Read)).Length == 0)
                at.Read += Size - (at.Read % Size);
            int offset = OffsetOf(at.Read);
            ref Header header = ref HeaderAt(offset);
            packets[count] = new Packet(offset + HeaderSize + header.User.OuterSize, header.Length - header.User.OuterSize)
            {
                Verdict = header.Verdict,
                Network = header.Network,
            };
            parsed[count] = header.User;
            at.Read += SlotSize(header.Length);
        }

        return count;
    }

    public void Free() => Volatile.Write(ref at.Freed, at.Read);

    private static int SlotSize(int length) => (HeaderSize + length + Slab.LineSize - 1) & -Slab.LineSize;

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    private bool HasRoomFor(int size) =>
        at.Written + size - at.KnownFreed <= Size || at.Written + size - (at.KnownFreed = Volatile.Read(ref at.Freed)) <= Size;

    /// <summary>Copies with non-temporal stores. A plain store would first fetch the line from the reader's core.</summary>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    private unsafe void Stream(ReadOnlySpan<byte> from, int offset, int size)
    {
        byte* to = (byte*)Unsafe.AsPointer(ref memory[offset]);
        for (int i = 0; i < size; i += 32)
            Vector256.LoadUnsafe(in MemoryMarshal.GetReference(from), (nuint)i).StoreAlignedNonTemporal(to + i);
    }

    private int OffsetOf(long position) => start + (int)(position & (Size - 1));

    private ref Header HeaderAt(int offset) => ref Unsafe.As<byte, Header>(ref memory[offset]);

    /// <summary>A Length of zero marks the ring's wrap-around. That needs only the header's first cache line.</summary>
    [StructLayout(LayoutKind.Sequential, Size = HeaderSize)]
    private struct Header
    {
        public int Length;
        public Verdict Verdict;
        public byte Network;
        public UserPacket User;
    }

    /// <summary>The writer's and the reader's private and shared positions each have their own cache lines.</summary>
    [StructLayout(LayoutKind.Explicit, Size = 640)]
    private struct Positions
    {
        [FieldOffset(128)] public long Written;
        [FieldOffset(136)] public long Told;
        [FieldOffset(144)] public long KnownFreed;
        [FieldOffset(256)] public long Published;
        [FieldOffset(384)] public long Read;
        [FieldOffset(512)] public long Freed;
    }
}
