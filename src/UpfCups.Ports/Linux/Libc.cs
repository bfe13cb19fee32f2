using System.Runtime.InteropServices;

namespace UpfCups.Ports.Linux;

/// <summary>The C library's calls. Numbers and layouts here are the same on x86-64 and arm64.</summary>
internal static unsafe partial class Libc
{
    public const int AfInet = 2, AfInet6 = 10, AfNetlink = 16, AfPacket = 17, AfXdp = 44;
    public const int SockDgram = 2, SockRaw = 3, NonBlocking = 0x800, CloseOnExec = 0x80000;
    public const int MsgDontWait = 0x40;
    public const int SolIp = 0, SolSocket = 1, SolUdp = 17, SolIpv6 = 41, SolPacket = 263;
    public const int IgnoreOutgoing = 23;

    private const string Library = "libc";
    private const int SendBuffer = 7, ReceiveBuffer = 8, SendBufferForce = 32, ReceiveBufferForce = 33;

    public static int Error => Marshal.GetLastPInvokeError();

    public static void RequireLinux(string what)
    {
        if (!OperatingSystem.IsLinux() || RuntimeInformation.ProcessArchitecture is not (Architecture.X64 or Architecture.Arm64))
            throw new PortException($"{what} needs Linux on x86-64 or arm64: run it on such a host.");
    }

    /// <summary>Explains the call that has just failed.</summary>
    public static PortException Failure(string action) => Failure(action, Error);

    public static PortException Failure(string action, int error) => new(error is Errno.NotPermitted or Errno.Access
        ? $"Not permitted to {action}: run as root, or grant CAP_NET_ADMIN, CAP_NET_RAW, CAP_BPF and CAP_IPC_LOCK."
        : $"Cannot {action}: {Marshal.GetPInvokeErrorMessage(error)}.");

    public static int SetOption<T>(Descriptor socket, int level, int name, T value) where T : unmanaged =>
        SetSockOpt(socket.Number, level, name, &value, sizeof(T));

    public static int GetOption<T>(Descriptor socket, int level, int name, out T value) where T : unmanaged
    {
        T result = default;
        int size = sizeof(T);
        int status = GetSockOpt(socket.Number, level, name, &result, &size);
        value = result;
        return status;
    }

    /// <summary>Sets the socket's buffers, past the host's limit where privileges allow.</summary>
    public static void GrowBuffers(Descriptor socket, int bytes)
    {
        if (SetOption(socket, SolSocket, SendBufferForce, bytes) < 0)
            SetOption(socket, SolSocket, SendBuffer, bytes);
        if (SetOption(socket, SolSocket, ReceiveBufferForce, bytes) < 0)
            SetOption(socket, SolSocket, ReceiveBuffer, bytes);
    }

    /// <summary>Sets IP_RECVERR. Without it, a send succeeds even when a full queueing discipline drops the datagram.</summary>
    public static void ReportErrors(Descriptor socket, bool isV4) => SetOption(socket, isV4 ? SolIp : SolIpv6, isV4 ? 11 : 25, 1);

    /// <summary>How many octets of the kernel's memory the socket's unsent packets may take.</summary>
    public static int SendBufferOf(Descriptor socket) => GetOption(socket, SolSocket, SendBuffer, out int size) < 0 ? 0 : size;

    /// <summary>How many of the entries are ready. A signal ends the wait early, with a negative number.</summary>
    public static int Poll(Span<PollEntry> entries, TimeSpan timeout)
    {
        (long seconds, long ticks) = Math.DivRem(Math.Max(0, timeout.Ticks), TimeSpan.TicksPerSecond);
        return Poll(entries, entries.Length, [seconds, ticks * TimeSpan.NanosecondsPerTick], 0);
    }

    /// <summary>As <see cref="Poll(Span{PollEntry}, TimeSpan)"/>, and <paramref name="others"/> end the wait too.</summary>
    public static void Poll(Span<PollEntry> entries, ReadOnlySpan<SafeHandle> others, TimeSpan timeout)
    {
        Span<PollEntry> all = stackalloc PollEntry[entries.Length + others.Length];
        for (int i = 0; i < all.Length; i++)
            all[i] = new(i < entries.Length ? entries[i].Descriptor : (int)others[i - entries.Length].DangerousGetHandle());
        Poll(all, timeout == Timeout.InfiniteTimeSpan ? TimeSpan.MaxValue : timeout);
        all[..entries.Length].CopyTo(entries);
    }

    [LibraryImport(Library, EntryPoint = "socket", SetLastError = true)]
    public static partial int Socket(int family, int type, int protocol);

    [LibraryImport(Library, EntryPoint = "eventfd", SetLastError = true)]
    public static partial int EventCounter(uint value, int flags);

    [LibraryImport(Library, EntryPoint = "bind", SetLastError = true)]
    public static partial int Bind(int socket, ReadOnlySpan<byte> address, int size);

    [LibraryImport(Library, EntryPoint = "sendto", SetLastError = true)]
    public static partial nint SendTo(
        int socket, ReadOnlySpan<byte> data, nint size, int flags, ReadOnlySpan<byte> to, int toSize);

    [LibraryImport(Library, EntryPoint = "sendmmsg", SetLastError = true)]
    public static partial int SendMany(int socket, void* messages, int count, int flags);

    [LibraryImport(Library, EntryPoint = "recvmmsg", SetLastError = true)]
    public static partial int ReceiveMany(int socket, void* messages, int count, int flags, nint timeout);

    [LibraryImport(Library, EntryPoint = "read")]
    public static partial nint Read(int descriptor, Span<byte> data, nint size);

    [LibraryImport(Library, EntryPoint = "write")]
    public static partial nint Write(int descriptor, ReadOnlySpan<byte> data, nint size);

    [LibraryImport(Library, EntryPoint = "ioctl", SetLastError = true)]
    public static partial int Ioctl(int descriptor, nuint request, nint argument);

    [LibraryImport(Library, EntryPoint = "recv", SetLastError = true)]
    public static partial nint Receive(int socket, Span<byte> data, nint size, int flags);

    [LibraryImport(Library, EntryPoint = "ppoll")]
    private static partial int Poll(Span<PollEntry> entries, nint count, ReadOnlySpan<long> timeout, nint signals);

    [LibraryImport(Library, EntryPoint = "ioctl", SetLastError = true)]
    public static partial int Ioctl(int descriptor, nuint request, Span<byte> argument);

    [LibraryImport(Library, EntryPoint = "mmap", SetLastError = true)]
    public static partial nint Map(nint address, nint size, int protection, int flags, int descriptor, long offset);

    [LibraryImport(Library, EntryPoint = "munmap")]
    public static partial int Unmap(nint address, nint size);

    [LibraryImport(Library, EntryPoint = "close")]
    public static partial int Close(int descriptor);

    [LibraryImport(Library, EntryPoint = "open", SetLastError = true, StringMarshalling = StringMarshalling.Utf8)]
    public static partial int Open(string path, int flags);

    [LibraryImport(Library, EntryPoint = "access", SetLastError = true, StringMarshalling = StringMarshalling.Utf8)]
    public static partial int Access(string path, int mode);

    [LibraryImport(Library, EntryPoint = "if_nametoindex", StringMarshalling = StringMarshalling.Utf8)]
    public static partial int InterfaceIndex(string name);

    [LibraryImport(Library, EntryPoint = "unshare", SetLastError = true)]
    public static partial int Unshare(int flags);

    [LibraryImport(Library, EntryPoint = "setns", SetLastError = true)]
    public static partial int SetNamespace(int descriptor, int kind);

    [LibraryImport(Library, EntryPoint = "sched_getaffinity", SetLastError = true)]
    public static partial int GetAffinity(int thread, nint size, Span<byte> mask);

    [LibraryImport(Library, EntryPoint = "sched_setaffinity", SetLastError = true)]
    public static partial int SetAffinity(int thread, nint size, ReadOnlySpan<byte> mask);

    [LibraryImport(Library, EntryPoint = "syscall", SetLastError = true)]
    public static partial nint Syscall(nint number, nint first, void* second, nint third);

    [LibraryImport(Library, EntryPoint = "syscall")]
    public static partial nint Syscall(nint number, nint first, nint second, nint third, nint fourth, nint fifth, nint sixth);

    [LibraryImport(Library, EntryPoint = "setsockopt", SetLastError = true)]
    private static partial int SetSockOpt(int socket, int level, int name, void* value, int size);

    [LibraryImport(Library, EntryPoint = "getsockopt", SetLastError = true)]
    private static partial int GetSockOpt(int socket, int level, int name, void* value, int* size);
}

internal static class Errno
{
    public const int NotPermitted = 1, Interrupted = 4, InputOutput = 5, Again = 11, NoMemory = 12, Access = 13, Busy = 16;
    public const int Exists = 17, Invalid = 22, NoFamily = 97, AddressInUse = 98, NoAddress = 99, NoBuffers = 105;
    public const int ConnectionRefused = 111, HostUnreachable = 113;
}

/// <summary>struct pollfd, asking whether the descriptor is readable.</summary>
internal struct PollEntry(int descriptor)
{
    public int Descriptor = descriptor;
    public short Wanted = 1;
    public short Happened = 0;
}
