using System.Runtime.CompilerServices;
using System.Runtime.InteropServices;
using UpfCups.UserPlane.Detection;

namespace UpfCups.UserPlane.Pipeline;

/// <summary>Up to 64 packets on their way through the stages, with what is known of each so far.</summary>
internal readonly ref struct Batch(Span<byte> memory, Span<Packet> packets, Span<UserPacket> parsed, Span<PacketContext> contexts,
    long now)
{
    public readonly Span<byte> Memory = memory;
    public readonly Span<Packet> Packets = packets;
    public readonly Span<UserPacket> Parsed = parsed[..packets.Length];
    public readonly Span<PacketContext> Contexts = contexts[..packets.Length];
    public readonly long Now = now;

    public int Length => Packets.Length;

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public Batch Slice(int start, int length) =>
        new(Memory, Packets.Slice(start, length), Parsed[start..], Contexts[start..], Now);
}

/// <summary>Iterates over a batch by references. Three spans and an index would make a stage spill registers.</summary>
[method: MethodImpl(MethodImplOptions.AggressiveInlining)]
internal ref struct Cursor(scoped in Batch batch)
{
    public ref Packet Packet = ref MemoryMarshal.GetReference(batch.Packets);
    public ref UserPacket User = ref MemoryMarshal.GetReference(batch.Parsed);
    public ref PacketContext Context = ref MemoryMarshal.GetReference(batch.Contexts);

    /// <summary>How many packets are left, including the current one.</summary>
    public int Left = batch.Length;

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public void Next()
    {
        Packet = ref Unsafe.Add(ref Packet, 1);
        User = ref Unsafe.Add(ref User, 1);
        Context = ref Unsafe.Add(ref Context, 1);
        Left--;
    }
}
