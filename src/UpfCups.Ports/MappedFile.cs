using System.Runtime.InteropServices;
using Microsoft.Win32.SafeHandles;

namespace UpfCups.Ports;

/// <summary>A file whose pieces are memory. What is written there outlives the process with no system call.</summary>
public sealed unsafe partial class MappedFile : IDisposable
{
    private const int Readable = 1, Writable = 2, Shared = 1, Fixed = 0x10;
    private const int SetOwner = 8, SetSignal = 10, SetLease = 1024, GetLease = 1025, WriteLease = 1, NoLease = 2;

    private readonly SafeFileHandle file;
    private readonly Dictionary<long, (nint Start, int Size)> pieces = [];
    private readonly bool isNew;
    private bool hasLease;

    private MappedFile(string path, bool isNew) => (file, this.isNew) = (File.OpenHandle(path,
        isNew ? FileMode.Create : FileMode.Open, isNew ? FileAccess.ReadWrite : FileAccess.Read, FileShare.ReadWrite), isNew);

    public long Length => RandomAccess.GetLength(file);

    /// <summary>Another process waits to open or cut the file, until <see cref="Admit"/>.</summary>
    public bool IsWanted => hasLease && Control(file, GetLease, 0) != WriteLease;

    /// <summary>The waiting process only wants to read.</summary>
    public bool IsWantedByReader => hasLease && Control(file, GetLease, 0) == 0;

    public static MappedFile Create(string path) => new(path, isNew: true);

    public static MappedFile OpenToRead(string path) => new(path, isNew: false);

    /// <summary>Maps a new piece. Its blocks are allocated now, so that a full disk fails here and not on a write.</summary>
    /// <exception cref="IOException">There is no room.</exception>
    public nint Extend(long offset, int size) =>
        Allocate(file, offset, size) is not 0 and int error ? throw Failure(error) : Map(offset, size);

    /// <summary>Empty if the file ends before that.</summary>
    public ReadOnlySpan<byte> Read(long offset, int size) =>
        pieces.TryGetValue(offset, out (nint Start, int Size) piece) ? new((void*)piece.Start, piece.Size)
        : offset + size <= Length ? new ReadOnlySpan<byte>((void*)Map(offset, size), size)
        : [];

    /// <summary>
    /// Makes other processes wait before they open or truncate the file, if the file system has leases and nobody has the file
    /// open. Touching a truncated piece would end this process.
    /// </summary>
    public void Reserve()
    {
        // The kernel signals the lease's holder. SIGURG is chosen because it is ignored by default.
        const int Urgent = 23;
        if (!hasLease && Control(file, SetSignal, Urgent) == 0 && (hasLease = Control(file, SetLease, WriteLease) == 0))
            _ = Control(file, SetOwner, 0);
    }

    public void Admit()
    {
        _ = Control(file, SetLease, NoLease);
        hasLease = false;
    }

    /// <summary>
    /// Copies the pieces to a new file, and maps that file at the same addresses. Nobody may write to the pieces meanwhile. What
    /// the old file has lost reads as zeros.
    /// </summary>
    /// <exception cref="IOException">There is no room, and nothing has changed.</exception>
    public MappedFile MoveTo(string path)
    {
        MappedFile copy = Create(path);
        try
        {
            foreach ((long offset, (nint start, int size)) in pieces)
            {
                if (Allocate(copy.file, offset, size) is not 0 and int error)
                    throw Failure(error);
                RandomAccess.Write(copy.file, new ReadOnlySpan<byte>((void*)start, (int)Math.Clamp(Length - offset, 0, size)),
                    offset);
            }
        }
        catch
        {
            copy.Dispose();
            throw;
        }

        foreach ((long offset, (nint start, int size)) in pieces)
        {
            nint mapped = Map(start, (nuint)size, Readable | Writable, Shared | Fixed, copy.file, offset);
            copy.pieces[offset] = (copy.Advised(mapped, offset, size), size);
        }

        pieces.Clear();
        Dispose();
        return copy;
    }

    /// <summary>Any thread may call it.</summary>
    public void Sync() => RandomAccess.FlushToDisk(file);

    public void Dispose()
    {
        foreach ((nint start, int size) in pieces.Values)
            _ = Unmap(start, (nuint)size);
        pieces.Clear();
        file.Dispose();
    }

    private static IOException Failure(int error) => new(Marshal.GetPInvokeErrorMessage(error), error);

    [LibraryImport("libc", EntryPoint = "posix_fallocate")]
    private static partial int Allocate(SafeFileHandle file, long offset, long size);

    [LibraryImport("libc", EntryPoint = "mmap", SetLastError = true)]
    private static partial nint Map(nint start, nuint size, int protection, int flags, SafeFileHandle file, long offset);

    [LibraryImport("libc", EntryPoint = "fcntl")]
    private static partial int Control(SafeFileHandle file, int command, nint value);

    [LibraryImport("libc", EntryPoint = "munmap")]
    private static partial int Unmap(nint start, nuint size);

    [LibraryImport("libc", EntryPoint = "madvise")]
    private static partial int Advise(nint start, nuint size, int advice);

    /// <summary>
    /// After each sync, the first write to a page costs a fault. Huge pages, where the file system has them, make that one for
    /// each 2 MiB. The first piece stays on small pages, so that a small node writes little.
    /// </summary>
    private nint Advised(nint start, long offset, int size)
    {
        const int NoReadAhead = 1, HugePages = 14;
        if (offset > 0 && Advise(start, (nuint)size, HugePages) == 0 && isNew)
            _ = Advise(start, (nuint)size, NoReadAhead);
        return start;
    }

    private nint Map(long offset, int size)
    {
        nint start = Map(0, (nuint)size, isNew ? Readable | Writable : Readable, Shared, file, offset);
        pieces[offset] = start != -1 ? (start, size) : throw Failure(Marshal.GetLastPInvokeError());
        return Advised(start, offset, size);
    }
}
