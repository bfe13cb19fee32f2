using System.Runtime.CompilerServices;
using System.Runtime.InteropServices;

namespace UpfCups.Ports.Linux;

/// <summary>Takes a burst of UDP datagrams of any size with one recvmmsg for each socket.</summary>
internal sealed unsafe class DatagramReceiver
{
    /// <summary>Room for the largest datagram. With a power of two, all slots would compete for the same cache sets.</summary>
    private const int SlotSize = (64 << 10) + 320;

    private readonly byte[] slots;
    private readonly MessageHeader[] headers;
    private readonly MessagePart[] parts;
    private readonly SocketName[] names;

    public DatagramReceiver(int capacity)
    {
        // Only the pages that datagrams reach become resident.
        slots = GC.AllocateUninitializedArray<byte>(capacity * SlotSize, pinned: true);
        parts = GC.AllocateArray<MessagePart>(capacity, pinned: true);
        names = GC.AllocateArray<SocketName>(capacity, pinned: true);
        headers = new MessageHeader[capacity];
        for (int i = 0; i < capacity; i++)
            parts[i] = new MessagePart((nint)Unsafe.AsPointer(ref slots[i * SlotSize]), SlotSize);
        Count = capacity;
        Clear();
    }

    public int Count { get; private set; }

    public bool IsFull => Count == headers.Length;

    /// <summary>A datagram, which is valid until <see cref="Clear"/>.</summary>
    public ReadOnlyMemory<byte> this[int index] => slots.AsMemory(index * SlotSize, headers[index].Length);

    public SocketName SourceOf(int index) => names[index];

    public void Clear()
    {
        for (int i = 0; i < Count; i++)
        {
            names[i] = default;
            headers[i] = MessageHeader.Of(
                (SocketName*)Unsafe.AsPointer(ref names[i]), (MessagePart*)Unsafe.AsPointer(ref parts[i]));
        }

        Count = 0;
    }

    /// <summary>Adds what the socket has, as far as there is room, without waiting.</summary>
    public void Receive(SafeHandle socket)
    {
        if (IsFull)
            return;
        int number = (int)socket.DangerousGetHandle();
        fixed (MessageHeader* free = &headers[Count])
            Count += Math.Max(0, Libc.ReceiveMany(number, free, headers.Length - Count, Libc.MsgDontWait, 0));
    }
}
