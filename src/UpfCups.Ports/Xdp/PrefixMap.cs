using UpfCups.Packets;
using UpfCups.Ports.Linux;
using UpfCups.Ports.Routing;
using static System.Buffers.Binary.BinaryPrimitives;
using static UpfCups.Ports.Linux.Register;

namespace UpfCups.Ports.Xdp;

/// <summary>A set of prefixes that the XDP program looks up, and that any thread may change while it runs.</summary>
internal sealed class PrefixMap
{
    // The key: a length in bits, then the address's size, which keeps the families apart, then the address.
    private const int KeySize = 24, FamilyField = 4, AddressField = 8, FamilyBits = 32;
    private const int MostEntries = 1 << 20;

    private readonly Descriptor map;

    public PrefixMap(Resources resources)
    {
        // Before Linux 5.11 a map counts against 'ulimit -l' as if it were full. An entry takes about 60 octets.
        int entries = Environment.OSVersion.Version < new Version(5, 11)
            ? (int)Math.Clamp(LockedMemory.Limit / 2048, 64, MostEntries)
            : MostEntries;
        map = resources.Add(Bpf.CreateTrie(KeySize, entries));
    }

    /// <summary>False if the map is full or closed, or the kernel has no memory. A prefix may be added twice.</summary>
    public bool Add(Prefix prefix) => Bpf.TryWrite(map, Key(prefix), [1]);

    /// <summary>An absent prefix is ignored. Prefixes that contain it, or that it contains, stay.</summary>
    public void Remove(Prefix prefix) => Bpf.Delete(map, Key(prefix));

    /// <summary>Writes the key for an address in a frame to the program's stack. It overwrites R0.</summary>
    public static void EmitKey(BpfAssembler code, Register frame, int field, bool isV4)
    {
        // Without CAP_PERFMON, the verifier refuses a second write to the same eight octets of the stack unless it is whole.
        int size = isV4 ? 4 : 16;
        code.Move(R0, size);
        code.ShiftLeft(R0, 8 * FamilyField);
        code.Add(R0, FamilyBits + (8 * size));
        code.Store(Width.Double, Stack, -KeySize, R0);
        code.Load(isV4 ? Width.Word : Width.Double, R0, frame, (short)field);
        code.Store(Width.Double, Stack, AddressField - KeySize, R0);
        if (isV4)
            code.Move(R0, 0);
        else
            code.Load(Width.Double, R0, frame, (short)(field + 8));
        code.Store(Width.Double, Stack, AddressField + 8 - KeySize, R0);
    }

    /// <summary>Leaves zero in R0 unless a prefix holds the address of <see cref="EmitKey"/>. It overwrites R1 to R5.</summary>
    public void EmitLookup(BpfAssembler code)
    {
        code.LoadMap(R1, map);
        code.Move(R2, Stack);
        code.Add(R2, -KeySize);
        code.Call(Helper.MapLookup);
    }

    private static byte[] Key(Prefix prefix)
    {
        NetAddress address = prefix.Address;
        ReadOnlySpan<byte> octets = SocketAddresses.Octets(address);
        byte[] key = new byte[KeySize];
        WriteInt32LittleEndian(key, FamilyBits + prefix.Length);
        WriteInt32LittleEndian(key.AsSpan(FamilyField), octets.Length);
        octets.CopyTo(key.AsSpan(AddressField));
        return key;
    }
}
