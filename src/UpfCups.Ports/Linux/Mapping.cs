namespace UpfCups.Ports.Linux;

/// <summary>Memory from mmap, readable and writable.</summary>
internal sealed class Mapping : IDisposable
{
    private const int ReadWrite = 3, Shared = 1, PrivateAnonymous = 0x22;

    /// <summary>Maps what the kernel keeps behind <paramref name="source"/>, or fresh memory if there is none.</summary>
    public Mapping(int size, Descriptor? source = null, long offset = 0)
    {
        Size = size;
        Address = Libc.Map(0, size, ReadWrite, source is null ? PrivateAnonymous : Shared, source?.Number ?? -1, offset);
        if (Address == -1)
            throw Libc.Failure($"map {size / 1024} kB of memory");
    }

    public nint Address { get; private set; }

    public int Size { get; private set; }

    public unsafe Span<byte> Bytes => new((void*)Address, Size);

    public void Dispose()
    {
        if (Size > 0)
            _ = Libc.Unmap(Address, Size);
        (Address, Size) = (0, 0);
    }
}
