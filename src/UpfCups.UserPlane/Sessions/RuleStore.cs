using System.Buffers.Binary;
using UpfCups.UserPlane.Compiling;
using UpfCups.UserPlane.Memory;
using UpfCups.UserPlane.Packing;
using UpfCups.UserPlane.Rules;

namespace UpfCups.UserPlane.Sessions;

/// <summary>
/// The packed rules of all sessions, and the templates that they share. A session's record holds its template's number and its
/// parameters. Without a shared template, the number is zero and the shape of the rules follows. The control thread adds and
/// releases records, and any thread may read them.
/// </summary>
internal sealed class RuleStore : IDisposable
{
    public const int MaxTemplates = 4096;

    /// <summary>The template's number and the size of the parameters, in 16 bits each.</summary>
    private const int HeaderSize = 4;

    [ThreadStatic]
    private static (Coder Coder, Parameters Parameters)? reader;

    private readonly RecordSlab slab = new();
    private readonly RuleTemplate?[] templates = new RuleTemplate?[MaxTemplates + 1];
    private readonly Dictionary<byte[], RuleTemplate>.AlternateLookup<ReadOnlySpan<byte>> byShape =
        OctetsComparer.NewDictionary<RuleTemplate>();

    private readonly byte[] scratch = new byte[HeaderSize + (Parameters.Capacity * (2 + Parameters.LongestValue))];
    private int unused;

    /// <summary>Called when a template gets its first user, or loses its last.</summary>
    public Action<RuleTemplate>? UseChanged { get; set; }

    /// <summary>Goes up when templates are dropped, whose numbers may then be given to others.</summary>
    public int Generation { get; private set; }

    public IEnumerable<RuleTemplate> Templates => templates.OfType<RuleTemplate>();
    public long Size => slab.Size;

    /// <summary>A record that names no template.</summary>
    public static byte[] Pack(Parameters parameters, ReadOnlySpan<byte> shape) =>
        [0, 0, (byte)parameters.Octets.Length, (byte)(parameters.Octets.Length >> 8), .. parameters.Octets, .. shape];

    public ReadOnlySpan<byte> this[uint record] => slab.Read(record);

    public void Prefetch(uint record) => slab.Prefetch(record, lines: 2);

    public RuleTemplate? Find(ReadOnlySpan<byte> shape) =>
        byShape.TryGetValue(shape, out RuleTemplate? template) ? template : null;

    /// <summary>Shares a template with later sessions of its shape, if there is room for one more.</summary>
    /// <param name="number">The template's number in an earlier run, or zero.</param>
    public void Share(RuleTemplate template, int number = 0)
    {
        if (byShape.Dictionary.Count == MaxTemplates && unused >= MaxTemplates / 4)
            DropUnused();
        if (byShape.Dictionary.Count == MaxTemplates)
            return;
        template.Number = number != 0 ? number : Array.IndexOf(templates, null, 1);
        (templates[template.Number], byShape[ShapeIn(template.Packed)], unused) = (template, template, unused + 1);
    }

    public uint Add(RuleTemplate template, Parameters parameters)
    {
        if (!template.IsShared)
            return slab.Add(template.Packed);
        Use(template, 1);
        BinaryPrimitives.WriteInt32LittleEndian(scratch, template.Number | (parameters.Octets.Length << 16));
        parameters.Octets.CopyTo(scratch.AsSpan(HeaderSize));
        return slab.Add(scratch.AsSpan(0, HeaderSize + parameters.Octets.Length));
    }

    /// <summary>Frees a record, which no worker may read any more.</summary>
    /// <param name="record">Zero frees nothing.</param>
    public void Release(uint record)
    {
        if (TemplateOf(record) is { } template)
            Use(template, -1);
        slab.Free(record);
    }

    /// <summary>A record's shared template, or null.</summary>
    public RuleTemplate? TemplateOf(uint record) => record == 0 ? null : templates[NumberIn(slab.Read(record))];

    /// <summary>Reads a record's parameters, and gives the template that it shares, if any.</summary>
    public RuleTemplate? Load(uint record, Parameters parameters) =>
        Load(record == 0 ? [0, 0, 0, 0] : slab.Read(record), parameters);

    /// <exception cref="InvalidDataException">The record names a template that does not exist.</exception>
    public RuleTemplate? Load(ReadOnlySpan<byte> packed, Parameters parameters)
    {
        parameters.Load(packed[HeaderSize..^ShapeIn(packed).Length]);
        return NumberIn(packed) is not 0 and int number
            ? templates[number] ?? throw new InvalidDataException("the template of a session's rules is missing")
            : null;
    }

    /// <summary>The rules as objects, with the session's own values in them.</summary>
    public RuleSet Read(uint record) => record == 0 ? RuleSet.Empty : Read(slab.Read(record));

    public RuleSet Read(ReadOnlySpan<byte> packed)
    {
        (Coder coder, Parameters parameters) = reader ??= (new Coder(), new Parameters());
        coder.Reading(ShapeIn(Load(packed, parameters)?.Packed ?? packed)).Parameters = parameters;
        return coder.Code(RuleSet.Empty);
    }

    public void Dispose() => slab.Dispose();

    private static int NumberIn(ReadOnlySpan<byte> packed) => BinaryPrimitives.ReadUInt16LittleEndian(packed);

    private static ReadOnlySpan<byte> ShapeIn(ReadOnlySpan<byte> packed) =>
        packed[(HeaderSize + BinaryPrimitives.ReadUInt16LittleEndian(packed[2..]))..];

    private void Use(RuleTemplate template, int change)
    {
        template.Users += change;
        if (template.Users != Math.Max(0, change))
            return;
        unused -= change;
        UseChanged?.Invoke(template);
    }

    private void DropUnused()
    {
        foreach (RuleTemplate template in Templates.Where(template => template.Users == 0))
        {
            byShape.Remove(ShapeIn(template.Packed));
            templates[template.Number] = null;
        }

        (unused, Generation) = (0, Generation + 1);
    }
}
