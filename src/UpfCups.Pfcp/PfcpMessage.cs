using System.Buffers.Binary;

namespace UpfCups.Pfcp;

/// <summary>A PFCP message (clause 7.2): a view of its header, with the IEs still encoded.</summary>
public readonly struct PfcpMessage
{
    public const ushort Port = 8805;
    public const int SupportedVersion = 1;
    private const byte SeidFlag = 1;
    private const byte FollowOnFlag = 4;

    private PfcpMessage(ReadOnlyMemory<byte> octets) => Octets = octets;

    public ReadOnlyMemory<byte> Octets { get; }

    public int Version => Octets.Span[0] >> 5;

    public MessageType Type => (MessageType)Octets.Span[1];

    public bool HasSeid => (Octets.Span[0] & SeidFlag) != 0;

    public ulong Seid => HasSeid ? BinaryPrimitives.ReadUInt64BigEndian(Octets.Span[4..]) : 0;

    public uint SequenceNumber => BinaryPrimitives.ReadUInt32BigEndian(Octets.Span[(HeaderSize - 4)..]) >> 8;

    private int HeaderSize => HasSeid ? 16 : 8;

    private int DeclaredSize => 4 + BinaryPrimitives.ReadUInt16BigEndian(Octets.Span[2..]);

    /// <summary>Takes the next message off a datagram, which may bundle several. False if no header is left.</summary>
    public static bool TryTake(ref ReadOnlyMemory<byte> datagram, out PfcpMessage message)
    {
        message = new PfcpMessage(datagram);
        if (datagram.IsEmpty || datagram.Length < message.HeaderSize)
            return false;
        bool followed = message.Version == SupportedVersion && (datagram.Span[0] & FollowOnFlag) != 0;
        if (followed && message.DeclaredSize >= message.HeaderSize && message.DeclaredSize < datagram.Length)
            message = new PfcpMessage(datagram[..message.DeclaredSize]);
        datagram = datagram[message.Octets.Length..];
        return true;
    }

    /// <param name="seid">Written only in a session related message.</param>
    public static PfcpMessage Create(MessageType type, ulong seid, uint sequenceNumber, params ReadOnlySpan<Ie> ies) =>
        Write(new byte[Ie.SizeOf(type.IsSessionRelated() ? 16 : 8, ies)], type, seid, sequenceNumber, ies);

    /// <summary>As <see cref="Create"/>, but at the start of the caller's buffer, which the message is a view of.</summary>
    public static PfcpMessage Write(Memory<byte> buffer, MessageType type, ulong seid, uint sequenceNumber, ReadOnlySpan<Ie> ies)
    {
        int headerSize = type.IsSessionRelated() ? 16 : 8;
        Span<byte> octets = buffer.Span[..Ie.SizeOf(headerSize, ies)];
        Ie.Write(octets[headerSize..], ies);
        octets[0] = (byte)((SupportedVersion << 5) | (type.IsSessionRelated() ? SeidFlag : 0));
        octets[1] = (byte)type;
        BinaryPrimitives.WriteUInt16BigEndian(octets[2..], (ushort)(octets.Length - 4));
        if (type.IsSessionRelated())
            BinaryPrimitives.WriteUInt64BigEndian(octets[4..], seid);
        BinaryPrimitives.WriteUInt32BigEndian(octets[(headerSize - 4)..], sequenceNumber << 8);
        return new PfcpMessage(buffer[..octets.Length]);
    }

    /// <summary>The same message in memory of its own.</summary>
    public PfcpMessage Copy() => new(Octets.ToArray());

    /// <summary>The IEs, still encoded.</summary>
    /// <exception cref="PfcpException">The header's length disagrees with the octets received.</exception>
    public ReadOnlyMemory<byte> ReadBody() => DeclaredSize == Octets.Length
        ? Octets[HeaderSize..]
        : throw new PfcpException(Cause.InvalidLength, $"the header says {DeclaredSize} octets, and {Octets.Length} came");

    /// <exception cref="PfcpException">A length disagrees with the octets received.</exception>
    public IeGroup ReadIes() => new(ReadBody());

    /// <summary>The value of its first Cause IE. Null if it has none, or if a length is wrong. This allocates nothing.</summary>
    public Cause? FindCause()
    {
        (Cause? cause, bool isFound) = (null, false);
        ReadOnlySpan<byte> rest = DeclaredSize == Octets.Length ? Octets.Span[HeaderSize..] : [];
        while (Ie.TryTake(ref rest, out IeType type, out ReadOnlySpan<byte> value))
        {
            if (type == IeType.Cause && !isFound)
                (cause, isFound) = (value.IsEmpty ? null : (Cause)value[0], true);
        }
        return rest.IsEmpty ? cause : null;
    }
}
