using System.Runtime.CompilerServices;
using System.Runtime.InteropServices;
using UpfCups.UserPlane.Memory;
using UpfCups.UserPlane.Tables;

namespace UpfCups.UserPlane.Compiling;

/// <summary>Lays records out one after another, each where it is first needed, so that it lies near its entry.</summary>
internal sealed class BlockWriter
{
    /// <summary>Records name each other by 16-bit distances.</summary>
    private const int MaxSize = short.MaxValue * Slab.WordSize;

    private byte[] octets = new byte[1024];
    private int size;

    public void Reset()
    {
        Array.Clear(octets, 0, size);
        size = 0;
    }

    /// <summary>Room for an entry and its PDR records, at the start of a cache line.</summary>
    public int AddEntry(int pdrCount)
    {
        Reserve(-size & (Slab.LineSize - 1));
        return Reserve(Entry.Size + (pdrCount * PdrRecord.Size));
    }

    public int Add<T>(params ReadOnlySpan<T> records)
        where T : unmanaged
    {
        int word = Reserve(records.Length * Unsafe.SizeOf<T>());
        MemoryMarshal.AsBytes(records).CopyTo(octets.AsSpan(word * Slab.WordSize));
        return word;
    }

    public void SetPdr(int entry, int place, in PdrRecord record) =>
        MemoryMarshal.Write(octets.AsSpan((entry * Slab.WordSize) + Entry.Size + (place * PdrRecord.Size)), record);

    public void Erase(int word, int length) => octets.AsSpan(word * Slab.WordSize, length).Clear();

    public byte[] ToArray() => octets[..size];

    private int Reserve(int length)
    {
        int word = size / Slab.WordSize;
        int end = size + ((length + Slab.WordSize - 1) & -Slab.WordSize);
        if (end > MaxSize)
            throw new PfcpException(Cause.NoResourcesAvailable, $"the session's rules compile to more than {MaxSize} octets");
        if (end > octets.Length)
            Array.Resize(ref octets, 2 * end);
        size = end;
        return word;
    }
}
