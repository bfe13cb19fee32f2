using System.Numerics;
using System.Runtime.CompilerServices;
using System.Runtime.InteropServices;
using System.Runtime.Intrinsics.X86;

namespace UpfCups.UserPlane.Memory;

/// <summary>
/// Pointer-free memory outside the collector's heap, handed out in whole cache lines and addressed by index.
/// An index counts 8-octet words, and zero is never one. Blocks never move.
/// </summary>
internal sealed unsafe class Slab : IDisposable
{
    public const int WordSize = 8;
    public const int LineSize = 64;
    private const int ChunkBits = 19;
    private const uint ChunkWords = 1 << ChunkBits;
    private const int WordsPerLine = LineSize / WordSize;

    private readonly Dictionary<int, uint> freeLists = [];
    private nint[] chunks = [];
    private uint next = WordsPerLine;

    /// <summary>The octets ever handed out, free blocks included.</summary>
    public long Size => (long)next * WordSize;

    /// <summary>The record that lies <paramref name="words"/> away from another in the same block.</summary>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public static ref T Near<TFrom, T>(ref TFrom record, int words)
        where TFrom : unmanaged
        where T : unmanaged => ref Unsafe.As<TFrom, T>(ref Unsafe.AddByteOffset(ref record, (nint)words * WordSize));

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public static void Prefetch<T>(ref T record, int lines = 1)
    {
        // A prefetch cannot fault, so neither a moving array nor the end of a block matters.
        for (int line = 0; Sse.IsSupported && line < lines; line++)
            Sse.Prefetch0((byte*)Unsafe.AsPointer(ref record) + (line * LineSize));
    }

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public ref T At<T>(uint index)
        where T : unmanaged => ref *(T*)(chunks[index >> ChunkBits] + ((nint)(index & (ChunkWords - 1)) * WordSize));

    public Span<byte> Bytes(uint index, int size) => MemoryMarshal.CreateSpan(ref At<byte>(index), size);

    public uint Allocate(int size)
    {
        int words = SizeClass(size);
        if (freeLists.TryGetValue(words, out uint block) && block != 0)
        {
            freeLists[words] = At<uint>(block);
            return block;
        }

        if (next + words > (long)chunks.Length * ChunkWords)
        {
            next = Math.Max(next, checked((uint)chunks.Length * ChunkWords));
            chunks = [.. chunks, (nint)NativeMemory.AlignedAlloc(ChunkWords * WordSize, 1 << 21)];
        }

        next += (uint)words;
        return next - (uint)words;
    }

    public void Free(uint block, int size)
    {
        ref uint head = ref CollectionsMarshal.GetValueRefOrAddDefault(freeLists, SizeClass(size), out _);
        At<uint>(block) = head;
        head = block;
    }

    public void Dispose()
    {
        foreach (nint chunk in chunks)
            NativeMemory.AlignedFree((void*)chunk);
        chunks = [];
    }

    /// <summary>Small blocks are exact; large ones round up, so that freed ones find a use.</summary>
    private static int SizeClass(int size)
    {
        uint lines = (uint)Math.Max(1, (size + LineSize - 1) / LineSize);
        return (int)(lines <= 32 ? lines : BitOperations.RoundUpToPowerOf2(lines)) * WordsPerLine;
    }
}
