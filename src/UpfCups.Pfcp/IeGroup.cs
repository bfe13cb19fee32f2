using System.Buffers.Binary;

namespace UpfCups.Pfcp;

/// <summary>
/// The IEs of a message or of a grouped IE. It remembers which were asked for, so that none is ignored unnoticed.
/// </summary>
public sealed class IeGroup
{
    private readonly Entry[] entries;
    private readonly Cause whenMissing;

    /// <summary>One bit for each type present, modulo 64: most searches end here.</summary>
    private readonly ulong present;

    /// <exception cref="PfcpException">An IE runs past the end.</exception>
    public IeGroup(ReadOnlyMemory<byte> octets, IeType type = IeType.None, Cause whenMissing = Cause.MandatoryIeMissing)
    {
        Type = type;
        this.whenMissing = whenMissing;
        entries = new Entry[Count(octets.Span, type)];
        foreach (ref Entry entry in entries.AsSpan())
        {
            uint header = BinaryPrimitives.ReadUInt32BigEndian(octets.Span);
            entry.Ie = new Ie((IeType)(header >> 16), octets.Slice(Ie.HeaderSize, (ushort)header));
            present |= 1UL << (int)entry.Ie.Type;
            octets = octets[(Ie.HeaderSize + (ushort)header)..];
        }
    }

    public IeType Type { get; }

    /// <summary>The first IE of a type. An unexpected repeat is ignored (clause 7.6.10).</summary>
    public Ie? Find(IeType type)
    {
        int index = Next(type, 0);
        return index < 0 ? null : entries[index].Ie;
    }

    public Ie Require(IeType type) => Find(type) ?? throw Missing(type);

    public IReadOnlyList<Ie> All(IeType type)
    {
        List<Ie>? found = null;
        for (int i = Next(type, 0); i >= 0; i = Next(type, i + 1))
            (found ??= []).Add(entries[i].Ie);
        return found ?? (IReadOnlyList<Ie>)[];
    }

    /// <summary>The grouped IEs of a type. What is missing inside a conditional group is conditional (clause 7.2.3.2).</summary>
    public IReadOnlyList<IeGroup> Groups(IeType type, bool mandatory = false)
    {
        List<IeGroup>? found = null;
        for (int i = Next(type, 0); i >= 0; i = Next(type, i + 1))
        {
            Cause cause = mandatory ? whenMissing : Cause.ConditionalIeMissing;
            (found ??= []).Add(entries[i].Children ??= new IeGroup(entries[i].Ie.Value, type, cause));
        }

        return found ?? (mandatory ? throw Missing(type) : (IReadOnlyList<IeGroup>)[]);
    }

    public IeGroup? Group(IeType type) => Groups(type) is [IeGroup first, ..] ? first : null;

    /// <summary>Calls back with the enclosing type and the type of each IE, at any depth, that nobody asked for.</summary>
    public void ForEachUnread(Action<IeType, IeType> visit)
    {
        foreach (Entry entry in entries)
        {
            if (entry.Children is not null)
                entry.Children.ForEachUnread(visit);
            else if (!entry.Asked && !entry.Ie.IsEmpty)
                visit(Type, entry.Ie.Type);
        }
    }

    private static int Count(ReadOnlySpan<byte> octets, IeType last)
    {
        int count = 0;
        for (; !octets.IsEmpty; count++)
        {
            if (octets.Length < Ie.HeaderSize)
                throw new PfcpException(Cause.InvalidLength, $"stray octets follow {last}", last);
            last = (IeType)BinaryPrimitives.ReadUInt16BigEndian(octets);
            int size = Ie.HeaderSize + BinaryPrimitives.ReadUInt16BigEndian(octets[2..]);
            if (size > octets.Length)
                throw new PfcpException(Cause.InvalidLength, $"{last} runs past the end", last);
            octets = octets[size..];
        }

        return count;
    }

    private PfcpException Missing(IeType type) =>
        new(whenMissing, Type == IeType.None ? $"{type} is missing" : $"{type} is missing from {Type}", type);

    private int Next(IeType type, int from)
    {
        if ((present & (1UL << (int)type)) == 0)
            return -1;
        for (int i = from; i < entries.Length; i++)
        {
            if (entries[i].Ie.Type == type)
            {
                entries[i].Asked = true;
                return i;
            }
        }

        return -1;
    }

    private struct Entry
    {
        public Ie Ie;
        public IeGroup? Children;
        public bool Asked;
    }
}
