namespace UpfCups.Charging.Records.Pruning;

public enum TableKey
{
    /// <summary>The service types in the records of a call's application servers.</summary>
    ServiceTypes,

    /// <summary>The initial filter criteria that the S-CSCF's record says were triggered.</summary>
    IfcSet,
}

public sealed record PruningRow(IReadOnlyList<string> Set, IReadOnlyList<string> Keep, IReadOnlyList<string> Prune);

/// <summary>The names of the JSON members that pruning reads.</summary>
public sealed record RecordFields(string Icid = "icid", string Server = "as", string ServiceType = "service_type",
    string IfcSet = "ifc_set", string NodeType = "node_type");

/// <summary>Whose records are useful in a call with a given set. Each set has one row, and each row keeps a server.</summary>
public sealed record PruningTable(TableKey Key, IReadOnlyList<PruningRow> Rows)
{
    public static StringComparer NameComparer => StringComparer.OrdinalIgnoreCase;

    public RecordFields Fields { get; init; } = new();

    /// <summary>The names in a list that is written with commas.</summary>
    public static string[] Split(string list) =>
        list.Split(',', StringSplitOptions.TrimEntries | StringSplitOptions.RemoveEmptyEntries);
}
