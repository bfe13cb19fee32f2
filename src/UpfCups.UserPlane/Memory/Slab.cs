using System.Numerics;
using System.Runtime.CompilerServices;
using System.Runtime.InteropServices;
using System.Runtime.Intrinsics.X86;

namespace UpfCups.UserPlane.Memory;

/// <summary>A pointer to a record in a slab. It is valid until the record's block is freed.</summary>
internal readonly unsafe struct SlabRef<T>(T* record)
    where T : unmanaged
{
    public ref T Record => ref *record;
}

/// <summary>
/// Pointer-free memory outside the collector's heap, handed out in whole cache lines and addressed by index.
/// An index counts 8-octet words, and zero is never one. Blocks never move.
/// </summary>
/// <param name="map">Returns the memory for a chunk's number, which the slab does not free; or zero to allocate it.</param>
internal sealed unsafe class Slab(Func<int, nint>? map = null) : IRecords, IDisposable
{
    public const int WordSize = 8;
    public const int LineSize = 64;
    public const int WordsPerLine = LineSize / WordSize;
    public const int ChunkSize = (int)ChunkWords * WordSize;
    private const int ChunkBits = 19;
    private const uint ChunkWords = 1 << ChunkBits;
    private const int ExactLines = 32;

    private readonly uint[] freeLists = new uint[ExactLines + ChunkBits];
    private readonly List<nint> owned = [];
    private nint[] chunks = [];
    private uint next = WordsPerLine;

    /// <summary>The octets ever handed out, free blocks included.</summary>
    public long Size => (long)next * WordSize;

    public long InUse { get; private set; }

    /// <summary>The record that lies <paramref name="words"/> away from another in the same block.</summary>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public static ref T Near<TFrom, T>(ref TFrom record, int words)
        where TFrom : unmanaged
        where T : unmanaged => ref Unsafe.As<TFrom, T>(ref Unsafe.AddByteOffset(ref record, (nint)words * WordSize));

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public static void Prefetch<T>(ref T record, int lines = 1)
    {
        // A prefetch cannot fault, so neither a moving array nor the end of a block matters.
        byte* start = (byte*)Unsafe.AsPointer(ref record);
        for (int line = 0; Sse.IsSupported && line < lines; line++)
            Sse.Prefetch0(start + (line * LineSize));
    }

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public ref T At<T>(uint index)
        where T : unmanaged => ref *(T*)(chunks[index >> ChunkBits] + ((nint)(index & (ChunkWords - 1)) * WordSize));

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public SlabRef<T> Find<T>(uint index)
        where T : unmanaged => new((T*)Unsafe.AsPointer(ref At<T>(index)));

    public void CopyTo(uint index, Span<byte> record) => Bytes(index, record.Length).CopyTo(record);

    public Span<byte> Bytes(uint index, int size) => MemoryMarshal.CreateSpan(ref At<byte>(index), size);

    public uint Allocate(int size)
    {
        (int list, int words) = SizeClass(size);
        InUse += size;
        if (freeLists[list] != 0)
            return Pop(list);

        // A larger small block is split before the slab grows, as sizes change when sessions come to share a template.
        if (list < ExactLines && freeLists.AsSpan(list, ExactLines + 1 - list).IndexOfAnyExcept(0u) is > 0 and int spareLines)
        {
            uint block = Pop(list + spareLines);
            Push(spareLines, block + (uint)words);
            return block;
        }

        if (next + words > (long)chunks.Length * ChunkWords)
        {
            next = Math.Max(next, checked((uint)chunks.Length * ChunkWords));
            chunks = [.. chunks, map?.Invoke(chunks.Length) is { } mapped and not 0 ? mapped : NewChunk()];
        }

        next += (uint)words;
        return next - (uint)words;
    }

    public void Free(uint block, int size)
    {
        Push(SizeClass(size).List, block);
        InUse -= size;
    }

    public void Dispose()
    {
        owned.ForEach(chunk => NativeMemory.AlignedFree((void*)chunk));
        owned.Clear();
        chunks = [];
    }

    /// <summary>Small blocks have exact sizes. Large ones round up to a power of two, so that freed ones are reused.</summary>
    private static (int List, int Words) SizeClass(int size)
    {
        int lines = Math.Max(1, (size + LineSize - 1) / LineSize);
        int bits = BitOperations.Log2((uint)lines - 1) + 1;
        return lines <= ExactLines ? (lines, lines * WordsPerLine) : (ExactLines + bits, WordsPerLine << bits);
    }

    private uint Pop(int list)
    {
        uint block = freeLists[list];
        freeLists[list] = At<uint>(block);
        return block;
    }

    private void Push(int list, uint block) => (At<uint>(block), freeLists[list]) = (freeLists[list], block);

    /// <summary>The first chunk stays on small pages, so that an idle engine stays small.</summary>
    private nint NewChunk()
    {
        owned.Add((nint)NativeMemory.AlignedAlloc(ChunkSize, HugePages.Size));
        if (chunks.Length > 0)
            HugePages.Advise(owned[^1], ChunkSize);
        return owned[^1];
    }
}
