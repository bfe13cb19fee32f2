using System.Runtime.CompilerServices;
using System.Runtime.InteropServices;
using System.Runtime.Intrinsics.X86;
using Microsoft.Win32.SafeHandles;

namespace UpfCups.Ports.Linux;

/// <summary>A whole file of any size, mapped to be read.</summary>
internal sealed unsafe class ReadOnlyMapping : IDisposable
{
    private const int Readable = 1, Shared = 1, Populate = 0x8000, CacheLine = 64;

    private readonly byte* start;

    /// <exception cref="IOException">The file cannot be mapped.</exception>
    public ReadOnlyMapping(SafeFileHandle file)
    {
        Length = RandomAccess.GetLength(file);
        int number = (int)file.DangerousGetHandle();
        start = Length == 0 ? null : (byte*)Libc.Map(0, (nint)Length, Readable, Shared | Populate, number, 0);
        if ((nint)start == -1)
            throw new IOException(Marshal.GetPInvokeErrorMessage(Libc.Error));
    }

    public long Length { get; private set; }

    /// <summary>To the end of the file, or as far as a span reaches.</summary>
    public ReadOnlySpan<byte> From(long offset) => (ulong)offset <= (ulong)Length
        ? new(start + offset, (int)Math.Min(Length - offset, int.MaxValue))
        : throw new ArgumentOutOfRangeException(nameof(offset));

    /// <summary>Only a hint, so it may reach past the end.</summary>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public void Prefetch(long offset, int size)
    {
        for (long at = offset & -CacheLine; Sse.IsSupported && at < offset + size; at += CacheLine)
            Sse.Prefetch0(start + at);
    }

    public void Dispose()
    {
        if (Length > 0)
            _ = Libc.Unmap((nint)start, (nint)Length);
        Length = 0;
    }
}
