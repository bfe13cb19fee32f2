namespace UpfCups.Charging.Records.Pruning;

/// <summary>What the records of one call add up to. Its size is bounded by the table, not by the call.</summary>
internal sealed class CallEvidence(TableIndex table)
{
    private readonly HashSet<int> servers = [];
    private readonly HashSet<int> evidence = [];

    public void Add(in Fact fact)
    {
        servers.Add(fact.Server);
        if (fact.Evidence != Fact.None)
            evidence.Add(fact.Evidence);
    }

    public void Clear()
    {
        servers.Clear();
        evidence.Clear();
    }

    /// <returns>Why nothing may be pruned, or null if <paramref name="row"/> applies.</returns>
    public KeptWhole? Judge(out int row)
    {
        row = TableIndex.Unlisted;
        if (evidence.Contains(Fact.Doubt))
            return KeptWhole.IncompleteRecord;
        if (evidence.Count == 0)
            return KeptWhole.NoSet;
        if (table.Key == TableKey.IfcSet && evidence.Count > 1)
            return KeptWhole.ConflictingSets;
        row = table.Key == TableKey.IfcSet ? evidence.First() : table.RowOf(evidence);
        if (row == TableIndex.Unlisted)
            return KeptWhole.SetNotInTable;

        // A record is useless only because a better one is there to be billed.
        return table.Rows[row].Keep.IsSubsetOf(servers) ? null : KeptWhole.UsefulRecordMissing;
    }
}
