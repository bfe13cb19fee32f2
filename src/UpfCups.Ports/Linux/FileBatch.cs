using System.Runtime.InteropServices;
using UpfCups.Packets;

namespace UpfCups.Ports.Linux;

/// <summary>
/// Many reads or writes of a TUN device in one system call, by io_uring. Where that is missing or forbidden, as in most
/// containers, each takes a call. Nothing waits, so all is done in order. The bytes must lie in a <see cref="Mapping"/>.
/// </summary>
internal sealed unsafe class FileBatch
{
    public const int Capacity = PacketBatch.Capacity;

    private const int SetupCall = 425, EnterCall = 426;
    private const byte ReadOperation = 22, WriteOperation = 23;

    private readonly int file;
    private readonly Request[] requests = new Request[Capacity];
    private readonly int[] results = new int[Capacity];
    private readonly Descriptor? ring;
    private readonly Request* submissions;
    private readonly Completion* completions;
    private readonly uint* submittedEnd;
    private readonly uint* completedStart;
    private readonly uint* completedEnd;
    private readonly bool onlyWrites;
    private int count;
    private bool hasReads;

    public FileBatch(Descriptor file, bool useRing, Resources resources)
    {
        // struct io_uring_params, as 32-bit words: where the fields of the two rings lie.
        const int Features = 5, SubmittedEnd = 11, Order = 16, CompletedStart = 20, CompletedEnd = 21, Completions = 25;
        this.file = file.Number;
        int* layout = stackalloc int[30];
        int number = useRing ? (int)Libc.Syscall(SetupCall, Capacity, layout, 0) : -1;
        if (number < 0)
            return;
        ring = resources.Add(new Descriptor(number));
        nint Map(int size, long offset) => resources.Add(new Mapping(size, ring, offset)).Address;
        nint submitting = Map(layout[Order] + (Capacity * sizeof(int)), 0);
        nint completing = Map(layout[Completions] + (2 * Capacity * sizeof(Completion)), 0x800_0000);
        submissions = (Request*)Map(Capacity * sizeof(Request), 0x1000_0000);
        completions = (Completion*)(completing + layout[Completions]);
        submittedEnd = (uint*)(submitting + layout[SubmittedEnd]);
        completedStart = (uint*)(completing + layout[CompletedStart]);
        completedEnd = (uint*)(completing + layout[CompletedEnd]);
        for (int i = 0; i < Capacity; i++)
            ((int*)(submitting + layout[Order]))[i] = i;

        // An older TUN driver refuses RWF_NOWAIT, even for an empty read. Without that flag the ring would hold a read until
        // a packet comes. A write never has to wait, and a ring with native workers does it at once on a non-blocking file.
        const int NotSupported = -95, NativeWorkers = 1 << 9;
        AddRead([]);
        bool answered = Submit() == 1;
        onlyWrites = answered && results[0] == NotSupported && (layout[Features] & NativeWorkers) != 0;
        HasRing = onlyWrites || (answered && results[0] == 0);
        (count, hasReads) = (0, false);
    }

    public bool HasRing { get; }

    /// <summary>False where the ring serves only writes.</summary>
    public bool ReadsByRing => HasRing && !onlyWrites;

    public int Count => count;

    public void AddRead(Span<byte> target) => Add(ReadOperation, target);

    public void AddWrite(ReadOnlySpan<byte> packet) => Add(WriteOperation, packet);

    /// <summary>Runs the requests. Each result is a length or a negative number, and is valid until the next call.</summary>
    public ReadOnlySpan<int> Run()
    {
        // A single request is cheaper without the ring.
        bool drained = false;
        for (int i = (hasReads ? ReadsByRing : HasRing) && count > 1 ? Submit() : 0; i < count; i++)
        {
            Span<byte> bytes = new((void*)requests[i].Address, requests[i].Length);
            bool reads = requests[i].Operation == ReadOperation;
            results[i] = !reads ? (int)Libc.Write(file, bytes, bytes.Length)
                : drained ? -1
                : (int)Libc.Read(file, bytes, bytes.Length);
            drained |= reads && results[i] < 0;
        }

        ReadOnlySpan<int> done = results.AsSpan(0, count);
        (count, hasReads) = (0, false);
        return done;
    }

    private void Add(byte operation, ReadOnlySpan<byte> bytes)
    {
        const int NoWait = 8;
        int flags = onlyWrites ? 0 : NoWait;
        hasReads |= operation == ReadOperation;
        fixed (byte* start = bytes)
            requests[count] = new Request(operation, file, Offset: 0, (nint)start, bytes.Length, flags, Tag: count);
        count++;
    }

    /// <summary>How many of the first requests the kernel took and finished.</summary>
    private int Submit()
    {
        const int AwaitCompletions = 1;
        uint start = *submittedEnd;
        for (int i = 0; i < count; i++)
            submissions[(start + i) % Capacity] = requests[i];
        Volatile.Write(ref *submittedEnd, start + (uint)count);
        int taken = Math.Max(0, (int)Libc.Syscall(EnterCall, ring!.Number, count, count, AwaitCompletions, 0, 0));

        // The kernel reads the ring only during the call, so what it left can be withdrawn.
        *submittedEnd = start + (uint)taken;
        uint next = *completedStart;
        while (Volatile.Read(ref *completedEnd) - next < taken)
            Libc.Syscall(EnterCall, ring.Number, 0, taken, AwaitCompletions, 0, 0);
        for (int i = 0; i < taken; i++)
        {
            Completion done = completions[next++ % (2 * Capacity)];
            results[done.Tag] = done.Result;
        }

        Volatile.Write(ref *completedStart, next);
        return taken;
    }

    /// <summary>struct io_uring_sqe. The operation's upper three octets are flags and a priority, which stay zero.</summary>
    [StructLayout(LayoutKind.Sequential, Size = 64)]
    private readonly record struct Request(int Operation, int File, long Offset, nint Address, int Length, int Flags, long Tag);

    /// <summary>struct io_uring_cqe.</summary>
    private readonly record struct Completion(long Tag, int Result, int Flags);
}
