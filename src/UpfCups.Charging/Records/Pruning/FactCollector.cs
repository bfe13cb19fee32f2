using System.Runtime.InteropServices;
using System.Security.Cryptography;
using System.Text;

namespace UpfCups.Charging.Records.Pruning;

/// <summary>Turns lines into facts about their calls, and counts the lines that cannot be judged.</summary>
internal sealed class FactCollector(RecordFields fields, TableIndex table, ExternalSort<Fact> facts, PruningResult result)
    : IDisposable
{
    private readonly RecordParser parser = new(fields, table);
    private readonly IcidSalvage salvage = new(fields.Icid);
    private readonly IncrementalHash hash = IncrementalHash.CreateHash(HashAlgorithmName.SHA256);

    public void Take(ReadOnlySpan<byte> piece, LineReader reader)
    {
        long line = reader.Line;
        if (!reader.BeginsLine || !reader.EndsLine)
        {
            Salvage(piece, reader, LineFault.TooLong);
            return;
        }

        // Files that were joined have a byte-order mark in the middle.
        ReadOnlySpan<byte> text = (piece.StartsWith(Encoding.UTF8.Preamble) ? piece[3..] : piece).Trim(" \t\r\n"u8);
        if (text.IsEmpty)
            result.BlankLines++;
        else if (!parser.TryParse(text, out ParsedRecord record))
            Salvage(text, reader, LineFault.NotJson);
        else if (record.RepeatsMember)
            SalvageRepeated(text, reader, record.Icid);
        else if (record.Icid is null)
            Count(LineFault.NoIcid, line);
        else if (FaultOf(record) is { } fault)
            Doubt(record.Icid, line, fault);
        else
            facts.Add(new Fact(CallOf(record.Icid), line, Number(record.Server), EvidenceOf(record)));
    }

    public void Dispose() => hash.Dispose();

    private LineFault? FaultOf(in ParsedRecord record)
    {
        bool looksLikeServer = record.Server is not null || record.ServiceType is not null;
        bool isServer = record.NodeType is null ? looksLikeServer || !record.MentionsIfcSet : Is(record.NodeType, "AS");
        if (looksLikeServer && !isServer)
            return LineFault.Ambiguous;
        if (isServer && record.Server is null)
            return LineFault.NoServer;
        if (table.Key == TableKey.ServiceTypes)
            return isServer && record.ServiceType is null ? LineFault.NoServiceType : null;
        return record.IfcRow is null && (record.MentionsIfcSet || Is(record.NodeType, "S-CSCF")) ? LineFault.NoIfcSet : null;

        static bool Is(string? type, string name) => PruningTable.NameComparer.Equals(type, name);
    }

    private int EvidenceOf(in ParsedRecord record) =>
        table.Key == TableKey.ServiceTypes ? Number(record.ServiceType) : record.IfcRow ?? Fact.None;

    private int Number(string? name) => name is null ? Fact.None : table.NumberOf(name);

    private void Salvage(ReadOnlySpan<byte> piece, LineReader reader, LineFault fault)
    {
        if (reader.BeginsLine)
            Count(fault, reader.Line);
        salvage.Search(piece, reader.BeginsLine, icid => Doubt(icid, reader.Line));
    }

    /// <summary>The parser has only the last ICID, and the search finds only short ones.</summary>
    private void SalvageRepeated(ReadOnlySpan<byte> text, LineReader reader, string? lastIcid)
    {
        Salvage(text, reader, LineFault.Ambiguous);
        if (lastIcid is not null)
            Doubt(lastIcid, reader.Line);
    }

    private void Doubt(string icid, long line, LineFault fault)
    {
        Count(fault, line);
        Doubt(icid, line);
    }

    private void Doubt(string icid, long line) => facts.Add(new Fact(CallOf(icid), line, Fact.None, Fact.Doubt));

    private void Count(LineFault fault, long line) => result.Faults[fault] = result.Faults.GetValueOrDefault(fault).With(line);

    private UInt128 CallOf(string icid)
    {
        Span<byte> digest = stackalloc byte[SHA256.HashSizeInBytes];
        hash.AppendData(MemoryMarshal.AsBytes(icid.AsSpan()));
        hash.GetHashAndReset(digest);
        return MemoryMarshal.Read<UInt128>(digest);
    }
}
