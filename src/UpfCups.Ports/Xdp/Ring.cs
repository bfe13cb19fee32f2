using UpfCups.Ports.Linux;

namespace UpfCups.Ports.Xdp;

/// <summary>struct xdp_desc.</summary>
internal readonly record struct FrameDescriptor(long Address, int Length, int Options = 0)
{
    /// <summary>XDP_PKT_CONTD: the packet goes on in the next frame.</summary>
    public bool Continues => (Options & 1) != 0;
}

/// <summary>struct xdp_ring_offset.</summary>
internal readonly record struct RingLayout(long Producer, long Consumer, long Entries, long Flags);

/// <summary>A ring shared with the kernel. We either produce or consume; the caller sees to it that there is room.</summary>
internal unsafe struct Ring<T> where T : unmanaged
{
    private readonly uint* producer;
    private readonly uint* consumer;
    private readonly uint* flags;
    private readonly T* entries;
    private readonly uint mask;

    // Our own index in the ring, which is published to the kernel once a batch.
    private uint position;

    public Ring(Descriptor socket, long pageOffset, RingLayout layout, int size, Resources resources)
    {
        byte* start = (byte*)resources.Add(new Mapping((int)layout.Entries + (size * sizeof(T)), socket, pageOffset)).Address;
        producer = (uint*)(start + layout.Producer);
        consumer = (uint*)(start + layout.Consumer);
        flags = (uint*)(start + layout.Flags);
        entries = (T*)(start + layout.Entries);
        mask = (uint)size - 1;
    }

    /// <summary>For the consumer: entries that it can take.</summary>
    public readonly int Available => (int)(Volatile.Read(ref *producer) - position);

    /// <summary>For the producer: entries that the kernel has not taken.</summary>
    public readonly int Unconsumed => (int)(position - Volatile.Read(ref *consumer));

    public readonly bool NeedsWakeup => (Volatile.Read(ref *flags) & 1) != 0;

    public readonly T Peek(int ahead) => entries[(position + (uint)ahead) & mask];

    public T Take() => entries[position++ & mask];

    public readonly void Release() => Volatile.Write(ref *consumer, position);

    public void Put(T entry) => entries[position++ & mask] = entry;

    public readonly void Publish() => Volatile.Write(ref *producer, position);
}
