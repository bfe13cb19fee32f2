namespace UpfCups.Charging.Records.Pruning;

/// <summary>Splits JSON Lines into the records to keep and those to prune, in memory that does not grow with them.</summary>
public sealed class RecordPruner(PruningTable table)
{
    public const int DefaultLongestLine = 16 << 20;
    private const int ProgressStep = 1 << 14;

    private readonly TableIndex index = new(table);

    /// <summary>How many records are sorted in memory at a time.</summary>
    public int RunLength { get; init; } = 1 << 20;

    /// <summary>In bytes. A longer line is kept without being parsed.</summary>
    public int LongestLine { get; init; } = DefaultLongestLine;

    public string TemporaryFolder { get; init; } = Path.GetTempPath();

    public Action<PruningProgress>? Progress { get; init; }

    /// <exception cref="InvalidDataException">The input is in another format, or changed while it was read.</exception>
    public PruningResult Run(Stream input, Stream kept, Stream pruned)
    {
        var result = new PruningResult(table.Rows.Count);
        long origin = input.CanSeek ? input.Position : 0;
        using FileStream? copy = input.CanSeek ? null : SpillFile.Create(TemporaryFolder);
        using var first = new LineReader(input, LongestLine, copy);
        using var useless = new ExternalSort<long>(RunLength, TemporaryFolder);
        using (var facts = new ExternalSort<Fact>(RunLength, TemporaryFolder))
        {
            Collect(first, facts, result);
            Correlate(facts.Finish(), useless, result);
        }

        Stream again = copy ?? input;
        again.Position = origin;
        Write(again, first, useless.Finish(), kept, pruned);
        return result;
    }

    /// <summary>These hold records, but cutting them at line feeds would not give one record a piece.</summary>
    private static void RefuseOtherFormats(ReadOnlySpan<byte> start)
    {
        if (start is [0x1F, 0x8B, ..])
            throw new InvalidDataException("it is gzipped; pipe it through zcat, and give - as the input");
        if (start is [0xFF, 0xFE, ..] or [0xFE, 0xFF, ..] or [0, 0, 0xFE, 0xFF, ..] or [(byte)'{', 0, ..] or [0, (byte)'{', ..])
            throw new InvalidDataException("it is UTF-16 or UTF-32; save the file as UTF-8");
        if (!start.Contains((byte)'\n') && start.IndexOf("}\r{"u8) >= 0)
            throw new InvalidDataException("its lines end in CR alone; save the file with LF or CRLF");
    }

    private void Collect(LineReader reader, ExternalSort<Fact> facts, PruningResult result)
    {
        using var collector = new FactCollector(table.Fields, index, facts, result);
        while (reader.Next(out ReadOnlySpan<byte> piece))
        {
            if (reader is { Line: 1, BeginsLine: true })
                RefuseOtherFormats(piece);
            collector.Take(piece, reader);
            Report(PruningStage.Reading, reader.Line, 0);
        }

        result.Lines = reader.Line;
    }

    /// <summary>One cursor reads a call to judge it and a second follows to apply that, so no call is held in memory.</summary>
    private void Correlate(IEnumerable<Fact> facts, ExternalSort<long> useless, PruningResult result)
    {
        var call = new CallEvidence(index);
        using IEnumerator<Fact> ahead = facts.GetEnumerator();
        using IEnumerator<Fact> behind = facts.GetEnumerator();
        long done = 0;
        for (bool more = ahead.MoveNext(); more; result.Calls++)
        {
            Fact first = ahead.Current;
            long end = done;
            call.Clear();
            for (; more && ahead.Current.Call == first.Call; more = ahead.MoveNext(), end++)
                call.Add(ahead.Current);

            KeptWhole? reason = call.Judge(out int row);
            long pruned = 0;
            while (done < end && behind.MoveNext())
            {
                Report(PruningStage.Correlating, Math.Min(++done, result.Lines), result.Lines);
                if (reason is not null || !index.Rows[row].Prune.Contains(behind.Current.Server))
                    continue;
                useless.Add(behind.Current.Line);
                pruned++;
            }

            if (reason is { } why)
                result.CallsKeptWhole[why] = result.CallsKeptWhole.GetValueOrDefault(why).With(first.Line);
            else
                result.Rows[row] = new RowUse(result.Rows[row].Calls + 1, result.Rows[row].Pruned + pruned);
        }
    }

    private void Write(Stream input, LineReader first, IEnumerable<long> useless, Stream kept, Stream pruned)
    {
        using var reader = new LineReader(input, LongestLine);
        using IEnumerator<long> next = useless.GetEnumerator();
        bool more = next.MoveNext();
        while (reader.Next(out ReadOnlySpan<byte> piece) && reader.BytesRead <= first.BytesRead)
        {
            if (more && next.Current < reader.Line)
                more = next.MoveNext();
            (more && next.Current == reader.Line ? pruned : kept).Write(piece);
            Report(PruningStage.Writing, reader.Line, first.Line);
        }

        // The verdicts go by line number, and are worth nothing for other lines.
        if (!reader.Digest.AsSpan().SequenceEqual(first.Digest))
            throw new InvalidDataException("it changed while it was read; prune a file that is no longer written to");
        kept.Flush();
        pruned.Flush();
    }

    private void Report(PruningStage stage, long lines, long total)
    {
        if (lines % ProgressStep == 0)
            Progress?.Invoke(new PruningProgress(stage, lines, total));
    }
}
