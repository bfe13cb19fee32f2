namespace UpfCups.UserPlane.Memory;

/// <summary>Octet strings of any length, outside the collector's heap. A long one is a chain of blocks.</summary>
internal sealed class RecordSlab : IDisposable
{
    private const int HeaderSize = 8;
    private const int LongestPiece = (1 << 20) - HeaderSize;

    private readonly Slab slab = new();

    public long Size => slab.Size;

    public uint Add(ReadOnlySpan<byte> record)
    {
        int length = Math.Min(record.Length, LongestPiece);
        uint block = slab.Allocate(HeaderSize + length);
        slab.At<Header>(block) = new Header(length, length < record.Length ? Add(record[length..]) : 0);
        record[..length].CopyTo(slab.Bytes(block + 1, length));
        return block;
    }

    public ReadOnlySpan<byte> Read(uint block)
    {
        (int length, uint rest) = slab.At<Header>(block);
        return rest == 0 ? slab.Bytes(block + 1, length) : (byte[])[.. slab.Bytes(block + 1, length), .. Read(rest)];
    }

    public void Prefetch(uint block, int lines = 4)
    {
        if (block != 0)
            Slab.Prefetch(ref slab.At<Header>(block), lines);
    }

    /// <param name="block">Zero frees nothing.</param>
    public void Free(uint block)
    {
        while (block != 0)
        {
            (int length, uint rest) = slab.At<Header>(block);
            slab.Free(block, HeaderSize + length);
            block = rest;
        }
    }

    public void Dispose() => slab.Dispose();

    private readonly record struct Header(int Length, uint Rest);
}
