using System.Buffers.Binary;

namespace UpfCups.Pfcp;

/// <summary>Encodes IEs one after another into the caller's buffer, with no object for each.</summary>
internal ref struct IeWriter(Span<byte> buffer)
{
    private readonly Span<byte> buffer = buffer;
    private int length;

    public readonly ReadOnlySpan<byte> Written => buffer[..length];

    /// <summary>Writes an IE's header, and gives the room for its value.</summary>
    public Span<byte> Add(IeType type, int size)
    {
        BinaryPrimitives.WriteUInt32BigEndian(buffer[length..], ((uint)type << 16) | (uint)size);
        length += Ie.HeaderSize + size;
        return buffer.Slice(length - size, size);
    }

    public void Add(Ie ie)
    {
        if (ie.Type != IeType.None)
            ie.Value.Span.CopyTo(Add(ie.Type, ie.Value.Length));
    }

    /// <param name="value">Null leaves the IE out.</param>
    public void Number(IeType type, uint? value)
    {
        if (value is { } number)
            BinaryPrimitives.WriteUInt32BigEndian(Add(type, sizeof(uint)), number);
    }

    public void Time(IeType type, long? instant) => Number(type, instant is { } known ? Nanos.ToNtp(known) : null);

    public void Flags(IeType type, long bits, int size = 1)
    {
        Span<byte> value = Add(type, size);
        for (int i = 0; i < size; i++)
            value[i] = (byte)(bits >> (8 * i));
    }
}
