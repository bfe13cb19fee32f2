using System.Buffers.Binary;
using System.Numerics;
using System.Runtime.CompilerServices;
using System.Runtime.InteropServices;

namespace UpfCups.Packets;

/// <summary>The Internet checksum (RFC 1071).</summary>
public static class Checksum
{
    /// <summary>The one's complement sum of big-endian 16-bit words, not yet complemented.</summary>
    public static ushort Sum(ReadOnlySpan<byte> data)
    {
        // The sum does not depend on byte order, so add native words and swap once.
        ulong sum = 0;
        if (data.Length >= Vector<byte>.Count)
        {
            Vector<ulong> lanes = Vector<ulong>.Zero;
            foreach (Vector<ulong> words in MemoryMarshal.Cast<byte, Vector<ulong>>(data))
                lanes += (words & new Vector<ulong>(uint.MaxValue)) + (words >>> 32);
            sum = Vector.Sum(lanes);
            data = data[^(data.Length % Vector<byte>.Count)..];
        }

        foreach (uint word in MemoryMarshal.Cast<byte, uint>(data))
            sum += word;
        for (int i = data.Length & ~3; i < data.Length; i++)
            sum += (uint)data[i] << (8 * (i & 1));
        return BinaryPrimitives.ReverseEndianness(Fold(sum));
    }

    /// <summary>The value for a checksum field, given the sum of everything it covers.</summary>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public static ushort Finish(ulong sum) => (ushort)~Fold(sum);

    /// <summary>The checksum after one 16-bit word changed (RFC 1624, equation 3).</summary>
    public static ushort Adjust(ushort checksum, ushort before, ushort after) =>
        Finish((ulong)(ushort)~checksum + (ushort)~before + after);

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    private static ushort Fold(ulong sum)
    {
        sum = (sum & 0xFFFFFFFF) + (sum >> 32);
        sum = (sum & 0xFFFF) + (sum >> 16);
        sum = (sum & 0xFFFF) + (sum >> 16);
        return (ushort)(sum + (sum >> 16));
    }
}
