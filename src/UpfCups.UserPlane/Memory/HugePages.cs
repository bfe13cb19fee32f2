using System.Runtime.CompilerServices;
using System.Runtime.InteropServices;

namespace UpfCups.UserPlane.Memory;

/// <summary>Asks for huge pages. With small ones, nearly every packet of a million sessions would wait for a page walk.</summary>
internal static unsafe partial class HugePages
{
    public const int Size = 2 << 20;
    private const int MadvHugePage = 14, MadvCollapse = 25;

    /// <summary>Only advice: a kernel that has no huge page to give changes nothing.</summary>
    public static void Advise(nint start, long size) => Advise(start, size, MadvHugePage);

    /// <summary>An array that never moves, on huge pages if it is large enough to gain by them.</summary>
    public static T[] NewArray<T>(int length)
        where T : unmanaged
    {
        long size = (long)length * sizeof(T);
        if (size < 2 * Size)
            return new T[length];
        T[] array = GC.AllocateArray<T>(length, pinned: true);
        Advise((nint)Unsafe.AsPointer(ref array[0]), size, MadvHugePage);
        Advise((nint)Unsafe.AsPointer(ref array[0]), size, MadvCollapse);
        return array;
    }

    private static void Advise(nint start, long size, int advice)
    {
        long first = (start + Size - 1L) & -Size, end = (start + size) & -Size;
        if (OperatingSystem.IsLinux() && end > first)
            _ = Madvise((nint)first, (nuint)(end - first), advice);
    }

    [LibraryImport("libc", EntryPoint = "madvise")]
    private static partial int Madvise(nint start, nuint size, int advice);
}
