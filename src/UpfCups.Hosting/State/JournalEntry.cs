using static System.Buffers.Binary.BinaryPrimitives;

namespace UpfCups.Hosting.State;

/// <summary>One change: a word with the record's length, the deletion flag and the table; the key; the record.</summary>
internal readonly ref struct JournalEntry(ReadOnlySpan<byte> octets)
{
    public const int HeaderSize = 12;

    private const int TableMask = 15, DeletionFlag = 16, LengthShift = 5, LongestRecord = (1 << (32 - LengthShift)) - 1;

    private readonly ReadOnlySpan<byte> octets = octets;

    public int Table => octets[0] & TableMask;

    public bool IsDeletion => (octets[0] & DeletionFlag) != 0;

    public long Key => ReadInt64LittleEndian(octets[4..]);

    /// <summary>With the header.</summary>
    public int Size => HeaderSize + (int)(ReadUInt32LittleEndian(octets) >> LengthShift);

    public ReadOnlySpan<byte> Record => octets[HeaderSize..Size];

    public static void Write(Span<byte> target, int table, long key, ReadOnlySpan<byte> record, bool isDeletion)
    {
        ArgumentOutOfRangeException.ThrowIfGreaterThan(record.Length, LongestRecord);
        WriteInt32LittleEndian(target, (record.Length << LengthShift) | (isDeletion ? DeletionFlag : 0) | table);
        WriteInt64LittleEndian(target[4..], key);
        record.CopyTo(target[HeaderSize..]);
    }
}
