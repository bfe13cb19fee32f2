using System.Globalization;
using System.Text;
using System.Text.Json;
using System.Text.Unicode;

namespace UpfCups.Charging.Records.Pruning;

/// <summary>The members of a record that pruning reads. One that is null, empty or of the wrong type has no value.</summary>
internal struct ParsedRecord
{
    public string? Icid;
    public string? Server;
    public string? ServiceType;
    public string? NodeType;

    /// <summary>The table's row for the iFC set, or <see cref="TableIndex.Unlisted"/>.</summary>
    public int? IfcRow;

    /// <summary>The member is there and not null, though it may have no value that can be used.</summary>
    public bool MentionsIfcSet;

    public bool RepeatsMember;
}

/// <summary>Reads one line as a JSON object.</summary>
internal sealed class RecordParser(RecordFields fields, TableIndex table)
{
    private static readonly JsonReaderOptions AnyDepth = new() { MaxDepth = int.MaxValue };

    // In the order of Member.
    private readonly byte[][] names =
    [
        .. new[] { fields.Icid, fields.Server, fields.ServiceType, fields.IfcSet, fields.NodeType }
            .Select(Encoding.UTF8.GetBytes),
    ];

    private readonly HashSet<int> set = [];

    private enum Member
    {
        Icid,
        Server,
        ServiceType,
        IfcSet,
        NodeType,
        Other,
    }

    public bool TryParse(ReadOnlySpan<byte> line, out ParsedRecord record)
    {
        record = default;

        // An exception is slow, and a file of another format would cost one for each line.
        if (line is not [(byte)'{', .., (byte)'}'] || !Utf8.IsValid(line))
            return false;
        try
        {
            var json = new Utf8JsonReader(line, AnyDepth);
            json.Read();
            for (int seen = 0; json.Read() && json.TokenType == JsonTokenType.PropertyName; json.Skip())
            {
                Member member = Identify(ref json);
                json.Read();
                if (member == Member.Other)
                    continue;
                record.RepeatsMember |= (seen & (1 << (int)member)) != 0;
                seen |= 1 << (int)member;
                Take(member, ref json, ref record);
            }

            return !json.Read();
        }
        catch (Exception fault) when (fault is JsonException or InvalidOperationException)
        {
            return false;
        }
    }

    private static string? Name(ref Utf8JsonReader json) => json.TokenType switch
    {
        JsonTokenType.String => json.GetString()!.Trim() is { Length: > 0 } text ? text : null,

        // Data-frame libraries write 1 as 1.0 in a column that has gaps.
        JsonTokenType.Number when json.TryGetDecimal(out decimal number) && decimal.IsInteger(number) =>
            decimal.Truncate(number).ToString(CultureInfo.InvariantCulture),
        JsonTokenType.Number => Encoding.UTF8.GetString(json.ValueSpan),
        _ => null,
    };

    private Member Identify(ref Utf8JsonReader json)
    {
        ReadOnlySpan<byte> name = json.ValueIsEscaped ? Encoding.UTF8.GetBytes(json.GetString()!) : json.ValueSpan;
        int member = 0;
        while (member < names.Length && !Ascii.EqualsIgnoreCase(name, names[member]))
            member++;
        return (Member)member;
    }

    private void Take(Member member, ref Utf8JsonReader json, ref ParsedRecord record)
    {
        switch (member)
        {
            case Member.Icid when json.TokenType == JsonTokenType.String:
                record.Icid = json.GetString() is { } icid && !string.IsNullOrWhiteSpace(icid) ? icid : null;
                break;
            case Member.Server:
                record.Server = Name(ref json);
                break;
            case Member.ServiceType:
                record.ServiceType = Name(ref json);
                break;
            case Member.NodeType:
                record.NodeType = Name(ref json);
                break;
            case Member.IfcSet when json.TokenType != JsonTokenType.Null:
                record.MentionsIfcSet = true;
                record.IfcRow = table.Key == TableKey.IfcSet ? ReadSet(ref json) : null;
                break;
        }
    }

    private int? ReadSet(ref Utf8JsonReader json)
    {
        set.Clear();
        if (json.TokenType != JsonTokenType.StartArray)
        {
            if (Name(ref json) is not { } list)
                return null;
            set.UnionWith(PruningTable.Split(list).Select(table.NumberOf));
            return table.RowOf(set);
        }

        bool whole = true;
        for (; json.Read() && json.TokenType != JsonTokenType.EndArray; json.Skip())
        {
            if (Name(ref json) is { } name)
                set.Add(table.NumberOf(name));
            else
                whole = false;
        }

        return whole ? table.RowOf(set) : null;
    }
}
