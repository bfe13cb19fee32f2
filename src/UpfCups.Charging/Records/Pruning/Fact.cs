namespace UpfCups.Charging.Records.Pruning;

/// <summary>What one line says about its call. Facts sort by call.</summary>
/// <param name="Call">Half of the ICID's SHA-256, which has one size however long the ICID is.</param>
/// <param name="Server">The number of the application server that wrote the record.</param>
/// <param name="Evidence">The number of its service type or the row of its iFC set, whichever the table keys on.</param>
internal readonly record struct Fact(UInt128 Call, long Line, int Server, int Evidence) : IComparable<Fact>
{
    /// <summary>The record names no server, or says nothing of the set.</summary>
    public const int None = -2;

    /// <summary>The record may have said something of the set, but it cannot be told what.</summary>
    public const int Doubt = -3;

    public int CompareTo(Fact other) => Call == other.Call ? Line.CompareTo(other.Line) : Call < other.Call ? -1 : 1;
}
