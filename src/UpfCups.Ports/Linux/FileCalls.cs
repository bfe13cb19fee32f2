using System.Runtime.InteropServices;
using Microsoft.Win32.SafeHandles;

namespace UpfCups.Ports.Linux;

/// <summary>What a journal needs of the file system, and .NET does not offer.</summary>
internal static partial class FileCalls
{
    /// <summary>Sets O_APPEND: each write then goes to the end of the file, whatever offset it names.</summary>
    public static void AppendOnly(SafeFileHandle file)
    {
        const int SetFlags = 4, Append = 0x400;
        if (Control(file, SetFlags, Append) < 0)
            throw Failure();
    }

    /// <summary>Makes the names of a folder's files outlive a power loss.</summary>
    public static void SyncFolder(string path)
    {
        int number = Libc.Open(path, Libc.CloseOnExec);
        using var folder = new SafeFileHandle(number < 0 ? throw Failure() : number, ownsHandle: true);
        RandomAccess.FlushToDisk(folder);
    }

    /// <summary>As fdatasync, with each of its errors.</summary>
    public static void SyncData(SafeFileHandle file)
    {
        while (DataSync(file) < 0)
        {
            if (Libc.Error != Errno.Interrupted)
                throw Failure();
        }
    }

    private static IOException Failure() => new(Marshal.GetPInvokeErrorMessage(Libc.Error));

    [LibraryImport("libc", EntryPoint = "fcntl", SetLastError = true)]
    private static partial int Control(SafeFileHandle file, int command, nint value);

    [LibraryImport("libc", EntryPoint = "fdatasync", SetLastError = true)]
    private static partial int DataSync(SafeFileHandle file);
}
