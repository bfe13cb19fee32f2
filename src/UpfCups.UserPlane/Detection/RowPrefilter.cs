using System.Runtime.CompilerServices;
using System.Runtime.InteropServices;
using System.Runtime.Intrinsics;

namespace UpfCups.UserPlane.Detection;

/// <summary>
/// Rules out most of a long list of rows at once, by vector compares on the few 16-bit fields that tell them apart best. The
/// first remaining row nearly always matches, so no branch depends on which row that is. Without 256-bit vectors, the runtime
/// falls back to narrower ones or to scalars.
/// </summary>
internal sealed class RowPrefilter
{
    public const int RowsPerTurn = 64;
    private const int RowsPerBlock = 16;

    // Fields 0 to 15 are the two addresses.
    private const int SourcePort = 16, DestinationPort = 17, Protocol = 18, Qfi = 19;

    private static readonly int[] Offsets = [.. Enumerable.Range(0, Qfi + 1).Select(OffsetOf)];

    private readonly Block[] blocks;
    private readonly int first, second, third;

    public RowPrefilter(MatchRow[] rows)
    {
        // On a tie, the fields that differ most between real flows come first.
        Span<int> fields = [SourcePort, DestinationPort, 6, 14, 7, 15, Qfi, Protocol, 1, 9, 2, 10, 3, 11, 0, 8, 4, 12, 5, 13];
        Span<int> ranks = stackalloc int[fields.Length];
        for (int i = 0; i < fields.Length; i++)
        {
            ranks[i] = i;
            for (int row = 1; row < rows.Length; row++)
                ranks[i] -= TestOf(rows[row], fields[i]) != TestOf(rows[row - 1], fields[i]) ? fields.Length : 0;
        }

        ranks.Sort(fields);
        (first, second, third) = (Offsets[fields[0]], Offsets[fields[1]], Offsets[fields[2]]);
        blocks = new Block[(rows.Length + RowsPerBlock - 1) / RowsPerBlock];
        for (int i = 0; i < blocks.Length; i++)
        {
            ReadOnlySpan<MatchRow> some = rows.AsSpan(i * RowsPerBlock);
            blocks[i] = new Block(ColumnOf(some, fields[0]), ColumnOf(some, fields[1]), ColumnOf(some, fields[2]));
        }
    }

    /// <summary>A bit for each row that may match, for <see cref="RowsPerTurn"/> rows from the given one.</summary>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public ulong Candidates(in UserPacket packet, int firstRow)
    {
        Vector256<ushort> a = Field(packet, first), b = Field(packet, second), c = Field(packet, third);
        Block[] all = blocks;
        ulong found = 0;
        for (int i = (int)((uint)firstRow / RowsPerBlock), shift = 0; (uint)i < (uint)all.Length && shift < RowsPerTurn; i++)
        {
            ref readonly Block block = ref all[i];
            Vector256<ushort> misses = block.First.Misses(a) | block.Second.Misses(b) | block.Third.Misses(c);
            found |= (ulong)Vector256.Equals(misses, Vector256<ushort>.Zero).ExtractMostSignificantBits() << shift;
            shift += RowsPerBlock;
        }

        return found;
    }

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    private static Vector256<ushort> Field(in UserPacket packet, int offset) =>
        Vector256.Create(Unsafe.As<UserPacket, ushort>(ref Unsafe.AddByteOffset(ref Unsafe.AsRef(in packet), offset)));

    private static int OffsetOf(int field)
    {
        UserPacket packet = default;
        ref ushort place = ref field == SourcePort ? ref packet.SourcePort
            : ref field == DestinationPort ? ref packet.DestinationPort
            : ref field >= Protocol ? ref Unsafe.Add(ref Unsafe.As<ulong, ushort>(ref packet.Fields), field - Protocol)
            : ref Unsafe.Add(ref Unsafe.As<NetAddress, ushort>(ref field < 8 ? ref packet.Ip.Source : ref packet.Ip.Destination),
                field % 8);
        return (int)Unsafe.ByteOffset(ref Unsafe.As<UserPacket, ushort>(ref packet), ref place);
    }

    /// <summary>A row's test of one field: the masked value must lie in a range.</summary>
    private static (ushort Mask, ushort Low, ushort High) TestOf(in MatchRow row, int field)
    {
        return field switch
        {
            <= DestinationPort when row.Own != 0 => Exactly(0, 0),
            SourcePort => (ushort.MaxValue, row.SourcePorts.First, row.SourcePorts.Last),
            DestinationPort => (ushort.MaxValue, row.DestinationPorts.First, row.DestinationPorts.Last),
            Protocol => Exactly((ushort)row.FieldsMask, (ushort)row.Fields),
            Qfi => Exactly((ushort)(row.FieldsMask >> 16), (ushort)(row.Fields >> 16)),
            < 8 => Exactly(row.SourceMask.AsUInt16()[field], row.Source.AsUInt16()[field]),
            _ => Exactly(row.DestinationMask.AsUInt16()[field - 8], row.Destination.AsUInt16()[field - 8]),
        };

        static (ushort, ushort, ushort) Exactly(ushort mask, ushort value) => (mask, value, value);
    }

    private static Column ColumnOf(ReadOnlySpan<MatchRow> rows, int field)
    {
        // An unused lane never matches: it asks for 1 under a mask of 0.
        Span<ushort> lanes = stackalloc ushort[3 * RowsPerBlock];
        for (int i = 0; i < RowsPerBlock; i++)
        {
            (lanes[i], lanes[RowsPerBlock + i], lanes[(2 * RowsPerBlock) + i]) =
                i < rows.Length ? TestOf(rows[i], field) : ((ushort)0, (ushort)1, (ushort)1);
        }

        Span<Vector256<ushort>> parts = MemoryMarshal.Cast<ushort, Vector256<ushort>>(lanes);
        return new Column(parts[0], parts[1], parts[2]);
    }

    private readonly struct Column(Vector256<ushort> mask, Vector256<ushort> low, Vector256<ushort> high)
    {
        /// <summary>Zero in each lane whose test the field passes.</summary>
        [MethodImpl(MethodImplOptions.AggressiveInlining)]
        public Vector256<ushort> Misses(Vector256<ushort> field) =>
            Vector256.Min(Vector256.Max(field & mask, low), high) ^ (field & mask);
    }

    private readonly struct Block(Column first, Column second, Column third)
    {
        public readonly Column First = first, Second = second, Third = third;
    }
}
