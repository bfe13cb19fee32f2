using System.Net;
using System.Net.Sockets;
using System.Numerics;
using System.Runtime.CompilerServices;
using System.Runtime.InteropServices;
using System.Text;

namespace UpfCups.UserPlane.Packing;

/// <summary>
/// Writes a record, or reads one. Each method takes the value to write and gives the value read, so one piece of code defines a
/// layout for both. These layouts are the format of the state folder: a new field needs a new version, and is coded only
/// where <see cref="Format"/> has it.
/// </summary>
internal sealed class Coder
{
    public const int LatestFormat = 3;

    /// <summary>A record's first few texts and addresses are written once, and then referred to by index.</summary>
    private const int Remembered = 8;

    private readonly object[] seen = new object[Remembered];
    private int seenCount;
    private byte[] octets = new byte[1024];
    private int at;
    private int end;

    /// <summary>The version of the layouts. It is the latest, except when reading an earlier release's state.</summary>
    public int Format { get; init; } = LatestFormat;

    public bool IsAtEnd => IsReading && at == end;

    public bool IsReading { get; private set; }

    /// <summary>Instants are written as their distance from this one.</summary>
    public long Epoch { get; set; }

    /// <summary>Holds the session-specific values. With null, they are coded in the record like any other.</summary>
    public Parameters? Parameters { get; set; }

    /// <summary>For writing: holds the Flow Descriptions that are to be parameters.</summary>
    public Parameters? OwnFlows { get; set; }

    public ReadOnlySpan<byte> Written => octets.AsSpan(0, at);

    /// <summary>What is still to be read.</summary>
    public ReadOnlySpan<byte> Rest => octets.AsSpan(at..end);

    public Coder Writing()
    {
        (IsReading, at, Epoch, seenCount, Parameters, OwnFlows) = (false, 0, 0, 0, null, null);
        return this;
    }

    public Coder Reading(ReadOnlySpan<byte> record)
    {
        record.CopyTo(Writing().Take(record.Length));
        (IsReading, at, end) = (true, 0, record.Length);
        return this;
    }

    /// <summary>Seven bits to an octet, the lowest first.</summary>
    public ulong Number(ulong value)
    {
        byte[] record = octets;
        if ((uint)at >= (uint)record.Length || (IsReading ? at >= end || record[at] >= 0x80 : value >= 0x80))
            return LongNumber(value);
        return IsReading ? record[at++] : record[at++] = (byte)value;
    }

    public uint Number(uint value) => (uint)Number((ulong)value);

    public long Number(long value) => (long)Number((ulong)value);

    public int Number(int value) => (int)Number((ulong)(uint)value);

    public ushort Number(ushort value) => (ushort)Number((ulong)value);

    public byte Number(byte value) => (byte)Number((ulong)value);

    public uint? Number(uint? value) => Number(value + 1UL ?? 0) is not 0 and ulong number ? (uint)(number - 1) : null;

    public byte? Number(byte? value) => (byte?)Number((uint?)value);

    public ulong? Number(ulong? value) => Flag(value is not null) ? Number(value.GetValueOrDefault()) : null;

    public bool Flag(bool value) => Number(value ? 1UL : 0) != 0;

    public long Instant(long value)
    {
        long distance = value - Epoch;
        ulong code = Number(value == Nanos.Never ? 0 : value == 0 ? 1 : (ulong)((distance << 1) ^ (distance >> 63)) + 2);
        return code == 0 ? Nanos.Never : code == 1 ? 0 : Epoch + ((long)((code - 2) >> 1) ^ -(long)(code & 1));
    }

    public long? Instant(long? value) => Flag(value is not null) ? Instant(value.GetValueOrDefault()) : null;

    public string? Text(string? value)
    {
        if (IsKnown(ref value))
            return value;
        Span<byte> text = Take(Number(IsReading ? 0 : Encoding.UTF8.GetByteCount(value!)));
        if (!IsReading)
            Encoding.UTF8.GetBytes(value, text);
        return Remember(IsReading ? Encoding.UTF8.GetString(text) : value!);
    }

    public IPAddress? Address(IPAddress? value)
    {
        if (IsKnown(ref value))
            return value;
        bool isV6 = Flag(value?.AddressFamily == AddressFamily.InterNetworkV6);
        long scope = isV6 ? Number(IsReading ? 0 : value!.ScopeId) : 0;
        Span<byte> address = Take(isV6 ? 16 : 4);
        if (!IsReading)
            value!.TryWriteBytes(address, out _);
        return Remember(!IsReading ? value! : isV6 ? new IPAddress(address, scope) : new IPAddress(address));
    }

    public ReadOnlyMemory<byte> Octets(ReadOnlyMemory<byte> value) =>
        Octets(value.Span) is var field && IsReading ? field.ToArray() : value;

    /// <summary>What is read is valid until the coder's next record.</summary>
    public ReadOnlySpan<byte> Octets(scoped ReadOnlySpan<byte> value)
    {
        Span<byte> field = Take(Number(value.Length));
        if (!IsReading)
            value.CopyTo(field);
        return field;
    }

    /// <summary>A parameter's slot, or -1.</summary>
    public int Slot(int slot) => (slot = Number(slot + 1) - 1) < (Parameters?.Count ?? 0) ? slot : throw CutShort();

    /// <summary>Codes a value of fixed size, in place: as a parameter's slot if it gets one, or else literally.</summary>
    public void Parameter(ParameterKind kind, Span<byte> value, bool mayGetSlot = true)
    {
        int slot = Slot(!IsReading && mayGetSlot && Parameters is not null ? Parameters.Add(kind, value) : -1);
        Span<byte> field = slot < 0 ? Take(value.Length) : Parameters![slot];
        (IsReading ? field : value).CopyTo(IsReading ? value : field);
    }

    /// <param name="blank">Stands in for the value while it is read.</param>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public T? Optional<T>(T? value, T blank, Func<Coder, T, T> code)
        where T : class => Flag(value is not null) ? code(this, IsReading ? blank : value!) : null;

    public T[] Array<T>(T[] values, T blank, Func<Coder, T, T> code)
    {
        // Each element takes at least an octet, which bounds the count.
        int count = Number(values.Length);
        if (IsReading)
            values = count == 0 ? [] : (uint)count <= end - at ? new T[count] : throw CutShort();
        for (int i = 0; i < count; i++)
        {
            if (IsReading)
                values[i] = code(this, blank);
            else
                code(this, values[i]);
        }

        return values;
    }

    /// <summary>The same layout as an array's, read into a list that is used again.</summary>
    public void List<T>(List<T> values, Func<Coder, T, T> code) where T : struct
    {
        int count = Number(values.Count);
        CollectionsMarshal.SetCount(values, !IsReading || (uint)count <= end - at ? count : throw CutShort());
        foreach (ref T value in CollectionsMarshal.AsSpan(values))
            value = code(this, IsReading ? default : value);
    }

    public uint[] Numbers(uint[] values) => Array(values, 0u, static (coder, value) => coder.Number(value));

    public string[] Texts(string[] values) => Array(values, "", static (coder, value) => coder.Text(value)!);

    private static InvalidDataException CutShort() => new("a record is cut short");

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    private bool IsKnown<T>(ref T? value)
        where T : class
    {
        int code = Number(IsReading || value is null ? 0 : PlaceOf(value) + 2);
        value = !IsReading ? value : code < 2 ? null : (T)seen[code - 2];
        return code != 1;
    }

    private int PlaceOf(object value)
    {
        int place = seenCount - 1;
        while (place >= 0 && !value.Equals(seen[place]))
            place--;
        return place;
    }

    private T Remember<T>(T value)
        where T : class
    {
        if (seenCount < Remembered)
            seen[seenCount++] = value;
        return value;
    }

    [MethodImpl(MethodImplOptions.NoInlining)]
    private ulong LongNumber(ulong value)
    {
        if (IsReading)
        {
            value = 0;
            for (int shift = 0; at < end; shift += 7)
            {
                value |= (ulong)(octets[at] & 0x7F) << shift;
                if (octets[at++] < 0x80)
                    return value;
            }

            throw CutShort();
        }

        Span<byte> field = Take((BitOperations.Log2(value) / 7) + 1);
        for (int i = 0; i < field.Length; i++)
            field[i] = (byte)((value >> (7 * i)) | 0x80);
        field[^1] &= 0x7F;
        return value;
    }

    private Span<byte> Take(int size)
    {
        if (IsReading && (uint)size > end - at)
            throw CutShort();
        if (at + size > octets.Length)
            System.Array.Resize(ref octets, 2 * (at + size));
        at += size;
        return octets.AsSpan(at - size, size);
    }
}
