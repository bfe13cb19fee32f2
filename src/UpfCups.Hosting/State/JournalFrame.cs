using System.Numerics;
using System.Runtime.CompilerServices;
using System.Runtime.InteropServices;
using static System.Buffers.Binary.BinaryPrimitives;

namespace UpfCups.Hosting.State;

/// <summary>
/// What one write adds to the journal: a checksum, a word with the size and the commit flag, and then entries. Each checksum is
/// seeded with the one before, across segments too, so a frame is valid only directly after the frame that it was written after.
/// </summary>
internal readonly ref struct JournalFrame(ReadOnlySpan<byte> octets)
{
    public const int HeaderSize = 8;

    private readonly ReadOnlySpan<byte> octets = octets;

    public uint Checksum => ReadUInt32LittleEndian(octets);

    /// <summary>With the header.</summary>
    public int Size => (int)(ReadUInt32LittleEndian(octets[4..]) >> 1);

    /// <summary>A large commit has several frames, and counts only if its last one is there.</summary>
    public bool EndsCommit => (octets[4] & 1) != 0;

    public bool IsWhole => octets.Length >= HeaderSize && Size > HeaderSize && Size <= octets.Length;

    /// <summary>Fills in the header before the entries, and gives the checksum.</summary>
    public static uint Seal(Span<byte> frame, uint previous, bool endsCommit)
    {
        WriteUInt32LittleEndian(frame[4..], ((uint)frame.Length << 1) | (endsCommit ? 1u : 0));
        uint checksum = Crc32C(~previous, frame[4..]);
        WriteUInt32LittleEndian(frame, checksum);
        return checksum;
    }

    // A start runs this over the whole journal, before the JIT would get round to optimising it.
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public static uint Crc32C(uint sum, ReadOnlySpan<byte> octets)
    {
        foreach (ulong word in MemoryMarshal.Cast<byte, ulong>(octets))
            sum = BitOperations.Crc32C(sum, word);
        foreach (byte octet in octets[(octets.Length & -sizeof(ulong))..])
            sum = BitOperations.Crc32C(sum, octet);
        return sum;
    }

    public bool Follows(uint previous) => IsWhole && Checksum == Crc32C(~previous, octets[4..Size]);
}
