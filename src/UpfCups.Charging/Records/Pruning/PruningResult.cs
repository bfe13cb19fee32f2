namespace UpfCups.Charging.Records.Pruning;

/// <summary>Why a line was kept without being judged.</summary>
public enum LineFault
{
    NotJson,
    TooLong,
    NoIcid,
    NoServer,
    NoServiceType,
    NoIfcSet,
    Ambiguous,
}

/// <summary>Why all records of a call were kept.</summary>
public enum KeptWhole
{
    SetNotInTable,
    IncompleteRecord,
    NoSet,
    ConflictingSets,
    UsefulRecordMissing,
}

/// <summary>How often something happened, and the first line that it concerns.</summary>
public readonly record struct Tally(long Count, long FirstLine)
{
    internal Tally With(long line) => new(Count + 1, Count == 0 ? line : Math.Min(line, FirstLine));
}

public readonly record struct RowUse(long Calls, long Pruned);

public sealed class PruningResult(int rows)
{
    public long Lines { get; internal set; }

    public long BlankLines { get; internal set; }

    public long Calls { get; internal set; }

    public long Pruned => Rows.Sum(row => row.Pruned);

    public long Kept => Lines - Pruned;

    /// <summary>In the order of the table's rows.</summary>
    public RowUse[] Rows { get; } = new RowUse[rows];

    public SortedDictionary<LineFault, Tally> Faults { get; } = [];

    public SortedDictionary<KeptWhole, Tally> CallsKeptWhole { get; } = [];
}

public enum PruningStage
{
    Reading,
    Correlating,
    Writing,
}

/// <param name="Total">Zero while it is not known.</param>
public readonly record struct PruningProgress(PruningStage Stage, long Lines, long Total);
