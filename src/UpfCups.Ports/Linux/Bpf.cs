using System.Runtime.InteropServices;
using System.Text;

namespace UpfCups.Ports.Linux;

/// <summary>The bpf system call. Each command's part of union bpf_attr is written as 64-bit words.</summary>
internal static unsafe class Bpf
{
    public const int ArrayMap = 2, SocketMap = 17;
    public const int FilterProgram = 1, ClassifierProgram = 3, XdpProgram = 6;
    public const int XdpHook = 37, IngressHook = 46;
    public const int GenericMode = 2, DriverMode = 4;

    /// <summary>BPF_F_XDP_HAS_FRAGS: the program may be given a packet that spans several buffers.</summary>
    public const int MultiBuffer = 32;

    private enum Command
    {
        MapCreate = 0,
        MapLookup = 1,
        MapUpdate = 2,
        MapDelete = 3,
        ProgramLoad = 5,
        LinkCreate = 28,
        LinkUpdate = 29,
    }

    /// <summary>A map whose keys are the numbers below <paramref name="entries"/>.</summary>
    public static Descriptor CreateMap(int type, int valueSize, int entries) =>
        Descriptor.From(Call(Command.MapCreate, [Pair(type, sizeof(int)), Pair(valueSize, entries)]), "create a BPF map");

    /// <summary>A map of prefixes with a value of one octet. It takes memory only for the prefixes that it holds.</summary>
    public static Descriptor CreateTrie(int keySize, int entries)
    {
        const int Trie = 11, NoPreallocation = 1;
        return Descriptor.From(
            Call(Command.MapCreate, [Pair(Trie, keySize), Pair(1, entries), NoPreallocation]), "create a BPF map");
    }

    public static bool TryWrite(Descriptor map, ReadOnlySpan<byte> key, ReadOnlySpan<byte> value) =>
        TryAccess(Command.MapUpdate, map, key, value);

    public static void Delete(Descriptor map, ReadOnlySpan<byte> key) => TryAccess(Command.MapDelete, map, key, default);

    public static void Write(Descriptor map, int key, ReadOnlySpan<byte> value) => Access(Command.MapUpdate, map, key, value);

    public static void Read(Descriptor map, int key, Span<byte> value) => Access(Command.MapLookup, map, key, value);

    public static Descriptor Load(int type, BpfAssembler program, int flags = 0)
    {
        const int LogSize = 1 << 16;
        ulong[] code = program.Assemble();
        byte[] log = new byte[LogSize];
        fixed (void* instructions = code, licence = "\0"u8, text = log)
        {
            ulong name = BitConverter.ToUInt64("upfcups\0"u8);
            Span<ulong> attributes = [Pair(type, code.Length), (ulong)instructions, (ulong)licence, 0, 0, Pair(0, flags), name];
            int result = Call(Command.ProgramLoad, attributes);
            int error = Libc.Error;
            if (result >= 0)
                return new Descriptor(result);

            // Load the program again with a log. The verifier's reason is the line before its closing statistics.
            (attributes[3], attributes[4]) = (Pair(1, LogSize), (ulong)text);
            new Descriptor(Call(Command.ProgramLoad, attributes)).Dispose();
            string[] lines = Encoding.ASCII.GetString(log).TrimEnd('\0', '\n').Split('\n');
            if (lines.Length < 2)
                throw Libc.Failure("load a BPF program", error);

            // Older verifiers count even the comparison with a frame's end as a leak, and no frame can be read without it.
            throw new PortException(lines[^2].Contains("pointer comparison prohibited", StringComparison.Ordinal)
                ? "This kernel lets an XDP program read a frame only with CAP_PERFMON: grant it, or run as root."
                : $"The kernel refused a BPF program ({lines[^2]}): run as root on a newer kernel.");
        }
    }

    /// <summary>The descriptor of a link that lasts while it is open, or a negative number.</summary>
    public static int Attach(Descriptor program, int interfaceIndex, int hook, int mode = 0) =>
        Call(Command.LinkCreate, [Pair(program.Number, interfaceIndex), Pair(hook, mode)]);

    public static void Replace(Descriptor link, Descriptor program)
    {
        if (Call(Command.LinkUpdate, [Pair(link.Number, program.Number)]) < 0)
            throw Libc.Failure("replace the XDP program");
    }

    private static void Access(Command command, Descriptor map, int key, ReadOnlySpan<byte> value)
    {
        if (!TryAccess(command, map, new ReadOnlySpan<byte>(&key, sizeof(int)), value))
            throw Libc.Failure("use a BPF map");
    }

    private static bool TryAccess(Command command, Descriptor map, ReadOnlySpan<byte> key, ReadOnlySpan<byte> value)
    {
        fixed (byte* name = key, data = value)
            return Call(command, [Pair(map.Number, 0), (ulong)name, (ulong)data]) >= 0;
    }

    private static ulong Pair(int first, int second) => (uint)first | ((ulong)(uint)second << 32);

    private static int Call(Command command, ReadOnlySpan<ulong> fields)
    {
        // Some commands write results past the fields that they read.
        const int Words = 20;
        ulong* attributes = stackalloc ulong[Words];
        fields.CopyTo(new Span<ulong>(attributes, Words));
        int number = RuntimeInformation.ProcessArchitecture == Architecture.Arm64 ? 280 : 321;
        return (int)Libc.Syscall(number, (nint)command, attributes, Words * sizeof(ulong));
    }
}
