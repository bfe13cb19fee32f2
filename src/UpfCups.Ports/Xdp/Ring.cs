using UpfCups.Ports.Linux;

namespace UpfCups.Ports.Xdp;

/// <summary>struct xdp_desc.</summary>
internal readonly record struct FrameDescriptor(long Address, int Length, int Options = 0);

/// <summary>struct xdp_ring_offset.</summary>
internal readonly record struct RingLayout(long Producer, long Consumer, long Entries, long Flags);

/// <summary>A ring shared with the kernel. We either produce or consume; the caller sees to it that there is room.</summary>
internal unsafe struct Ring<T> where T : unmanaged
{
    private readonly uint* _producer;
    private readonly uint* _consumer;
    private readonly uint* _flags;
    private readonly T* _entries;
    private readonly uint _mask;

    // Our own end, which the kernel learns of once a batch.
    private uint _position;

    public Ring(Descriptor socket, long pageOffset, RingLayout layout, int size, Resources resources)
    {
        byte* start = (byte*)resources.Add(new Mapping((int)layout.Entries + (size * sizeof(T)), socket, pageOffset)).Address;
        _producer = (uint*)(start + layout.Producer);
        _consumer = (uint*)(start + layout.Consumer);
        _flags = (uint*)(start + layout.Flags);
        _entries = (T*)(start + layout.Entries);
        _mask = (uint)size - 1;
    }

    /// <summary>For the consumer: entries that it can take.</summary>
    public readonly int Available => (int)(Volatile.Read(ref *_producer) - _position);

    /// <summary>For the producer: entries that the kernel has not taken.</summary>
    public readonly int Unconsumed => (int)(_position - Volatile.Read(ref *_consumer));

    public readonly bool NeedsWakeup => (Volatile.Read(ref *_flags) & 1) != 0;

    public T Take() => _entries[_position++ & _mask];

    public readonly void Release() => Volatile.Write(ref *_consumer, _position);

    public void Put(T entry) => _entries[_position++ & _mask] = entry;

    public readonly void Publish() => Volatile.Write(ref *_producer, _position);
}
