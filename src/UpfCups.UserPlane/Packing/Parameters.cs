using System.Buffers.Binary;
using System.Text;

namespace UpfCups.UserPlane.Packing;

internal enum ParameterKind : byte
{
    LocalTeid,
    RemoteTeid,
    PeerAddress,

    /// <summary>A UE's IPv4 address, or the first 64 bits of its IPv6 address.</summary>
    UePrefix,

    /// <summary>The last 64 bits of a UE's IPv6 address, which packets are not matched on.</summary>
    InterfaceId,

    /// <summary>A URR's ID, a <see cref="LimitField"/> and the value.</summary>
    Limit,

    /// <summary>The text of a Flow Description that few sessions have, as in a voice call.</summary>
    Flow,
}

/// <summary>One number of a URR's threshold or quota.</summary>
internal enum LimitField : byte
{
    ThresholdTotal,
    ThresholdUplink,
    ThresholdDownlink,
    ThresholdTime,
    QuotaTotal,
    QuotaUplink,
    QuotaDownlink,
    QuotaTime,
}

/// <summary>
/// The values by which a session differs from others of its kind: TEIDs, addresses, limits and its own filters. The rest of its
/// rules is their shape, which names each value by its slot. A value has one slot however often it is used, so a shape also says
/// which of its values are equal. Values are kept as on the wire.
/// </summary>
internal sealed class Parameters
{
    public const int Capacity = 64;
    public const int LongestValue = byte.MaxValue;
    public const int LimitSize = sizeof(uint) + 1 + sizeof(ulong);

    /// <summary>Before each value: its kind and its length.</summary>
    private const int HeaderSize = 2;

    private readonly int[] starts = new int[Capacity + 1];
    private byte[] octets = new byte[256];

    public int Count { get; private set; }

    /// <summary>How many are of the kind <see cref="ParameterKind.Flow"/>.</summary>
    public int Flows { get; private set; }

    /// <summary>Some value found no slot.</summary>
    public bool HasOverflowed { get; private set; }

    public ReadOnlySpan<byte> Octets => octets.AsSpan(0, starts[Count]);

    public Span<byte> this[int slot] => octets.AsSpan((starts[slot] + HeaderSize)..starts[slot + 1]);

    /// <summary>Zero, and IPv6 addresses in ::/64, have special meanings, so they belong to the shape.</summary>
    public static bool IsParameter(ReadOnlySpan<byte> address) =>
        address[..Math.Min(8, address.Length)].ContainsAnyExcept((byte)0);

    public static void WriteLimit(Span<byte> value, uint urrId, LimitField field, ulong number)
    {
        BinaryPrimitives.WriteUInt32BigEndian(value, urrId);
        value[sizeof(uint)] = (byte)field;
        BinaryPrimitives.WriteUInt64BigEndian(value[^sizeof(ulong)..], number);
    }

    public ParameterKind KindOf(int slot) => (ParameterKind)octets[starts[slot]];

    /// <summary>The last 32 bits of a value.</summary>
    public uint Number(int slot) => BinaryPrimitives.ReadUInt32BigEndian(this[slot][^sizeof(uint)..]);

    public (uint UrrId, LimitField Field, ulong Number) Limit(int slot) => (BinaryPrimitives.ReadUInt32BigEndian(this[slot]),
        (LimitField)this[slot][sizeof(uint)], BinaryPrimitives.ReadUInt64BigEndian(this[slot][^sizeof(ulong)..]));

    /// <summary>A peer's address, or the first address of a UE's prefix.</summary>
    public NetAddress Address(int slot) => this[slot] switch
    {
        { Length: 4 } v4 => NetAddress.FromV4(v4),
        { Length: 8 } prefix => NetAddress.From(BinaryPrimitives.ReadUInt64BigEndian(prefix), 0),
        var v6 => NetAddress.FromV6(v6),
    };

    public FlowDescription Flow(int slot) => FlowDescription.Parse(Encoding.UTF8.GetString(this[slot]));

    public void Clear() => (Count, Flows, HasOverflowed) = (0, 0, false);

    /// <param name="packed">What <see cref="Octets"/> gave.</param>
    public void Load(ReadOnlySpan<byte> packed)
    {
        Clear();
        Reserve(packed.Length);
        packed.CopyTo(octets);
        for (int at = 0; at < packed.Length; starts[++Count] = at)
        {
            Flows += packed[at] == (byte)ParameterKind.Flow ? 1 : 0;
            at += HeaderSize + packed[at + 1];
        }
    }

    /// <summary>A value's slot, or -1.</summary>
    public int Find(ParameterKind kind, ReadOnlySpan<byte> value)
    {
        for (int slot = 0; slot < Count; slot++)
        {
            if (KindOf(slot) == kind && value.SequenceEqual(this[slot]))
                return slot;
        }

        return -1;
    }

    public int FindTeid(ParameterKind kind, uint teid)
    {
        Span<byte> value = stackalloc byte[sizeof(uint)];
        BinaryPrimitives.WriteUInt32BigEndian(value, teid);
        return Find(kind, value);
    }

    public int FindFlow(FlowDescription? flow) =>
        Flows == 0 || flow is null ? -1 : Find(ParameterKind.Flow, Encoding.UTF8.GetBytes(flow.Text));

    /// <summary>Returns a value's slot, adding the value if it is new. -1 if there is no room.</summary>
    public int Add(ParameterKind kind, ReadOnlySpan<byte> value) =>
        Find(kind, value) is >= 0 and int slot ? slot : Append(kind, value);

    /// <summary>Adds a value that is known to be new.</summary>
    public int Append(ParameterKind kind, ReadOnlySpan<byte> value)
    {
        if (HasOverflowed |= Count == Capacity)
            return -1;
        int at = starts[Count];
        Reserve(starts[Count + 1] = at + HeaderSize + value.Length);
        (octets[at], octets[at + 1]) = ((byte)kind, (byte)value.Length);
        value.CopyTo(octets.AsSpan(at + HeaderSize));
        Flows += kind == ParameterKind.Flow ? 1 : 0;
        return Count++;
    }

    private void Reserve(int size)
    {
        if (size > octets.Length)
            Array.Resize(ref octets, 2 * size);
    }
}
