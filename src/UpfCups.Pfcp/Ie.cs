using System.Buffers.Binary;
using System.Text;

namespace UpfCups.Pfcp;

/// <summary>An information element (clause 8.1.1). The default value stands for one left out, and is not written.</summary>
public readonly struct Ie(IeType type, ReadOnlyMemory<byte> value)
{
    public const int HeaderSize = 4;

    public IeType Type { get; } = type;

    public ReadOnlyMemory<byte> Value { get; } = value;

    /// <summary>In an update, a zero length removes the IE (clause 5.6.3).</summary>
    public bool IsEmpty => Value.IsEmpty;

    public int Size => Type == IeType.None ? 0 : HeaderSize + Value.Length;

    /// <summary>A big-endian number of <paramref name="size"/> octets.</summary>
    public static Ie Number(IeType type, ulong value, int size = 4)
    {
        byte[] octets = new byte[size];
        for (int i = size - 1; i >= 0; i--, value >>= 8)
            octets[i] = (byte)value;
        return new Ie(type, octets);
    }

    /// <summary>Flags in <paramref name="size"/> octets, the lowest bits first.</summary>
    public static Ie Flags(IeType type, long bits, int size = 1) =>
        Number(type, BinaryPrimitives.ReverseEndianness((ulong)bits) >> (64 - (8 * size)), size);

    public static Ie Time(IeType type, long instant) => Number(type, Nanos.ToNtp(instant));

    public static Ie Text(IeType type, string text) => new(type, Encoding.UTF8.GetBytes(text));

    public static Ie Of(Cause cause) => Number(IeType.Cause, (byte)cause, 1);

    public static Ie Group(IeType type, params ReadOnlySpan<Ie> children)
    {
        byte[] octets = new byte[SizeOf(0, children)];
        Write(octets, children);
        return new Ie(type, octets);
    }

    /// <summary>Takes the next IE off encoded ones, in place. False if none is left whole.</summary>
    public static bool TryTake(scoped ref ReadOnlySpan<byte> ies, out IeType type, out ReadOnlySpan<byte> value)
    {
        uint header = ies.Length >= HeaderSize ? BinaryPrimitives.ReadUInt32BigEndian(ies) : ushort.MaxValue;
        bool isWhole = HeaderSize + (ushort)header <= ies.Length;
        type = (IeType)(header >> 16);
        value = isWhole ? ies.Slice(HeaderSize, (ushort)header) : [];
        ies = isWhole ? ies[(HeaderSize + value.Length)..] : ies;
        return isWhole;
    }

    public OctetReader Read() => new(this);

    public byte AsByte() => Read().Byte();

    public ushort AsUInt16() => (ushort)Read().Number(2);

    public uint AsUInt32() => (uint)Read().Number(4);

    public long AsTime() => Nanos.FromNtp(AsUInt32());

    public string AsText() => Encoding.UTF8.GetString(Value.Span);

    /// <summary>Older peers send fewer octets of flags; the missing ones read as zero.</summary>
    public long AsFlags(int minimumSize = 1)
    {
        int size = Math.Clamp(Value.Length, minimumSize, 8);
        return (long)BinaryPrimitives.ReverseEndianness(Read().Number(size) << (64 - (8 * size)));
    }

    /// <summary>The size of IEs behind a header. It must fit a length field.</summary>
    internal static int SizeOf(int headerSize, ReadOnlySpan<Ie> ies)
    {
        foreach (Ie ie in ies)
            headerSize += ie.Size;
        ArgumentOutOfRangeException.ThrowIfGreaterThan(headerSize, ushort.MaxValue, nameof(ies));
        return headerSize;
    }

    internal static void Write(Span<byte> octets, ReadOnlySpan<Ie> ies)
    {
        var writer = new IeWriter(octets);
        foreach (Ie ie in ies)
            writer.Add(ie);
    }
}
