using UpfCups.Charging.Records.Pruning;
using YamlDotNet.Core;
using YamlDotNet.RepresentationModel;

namespace UpfCups.Hosting.Configuration;

/// <summary>Reads the table that says which records of a call are useful.</summary>
public static class PruningTableFile
{
    /// <exception cref="InputException">It names the line of the first fault.</exception>
    public static PruningTable Load(string path)
    {
        YamlSection file = YamlFile.Load(path).Section("key", "fields", "rows");
        TableKey key = file.Require("key").As(Values.Choice<TableKey>);
        Dictionary<string, YamlValue> sets = new(PruningTable.NameComparer);
        return new PruningTable(key, [.. file.RequireItems("rows").Select(row => ReadRow(row, sets))])
        {
            Fields = file["fields"] is { } fields ? ReadFields(fields) : new RecordFields(),
        };
    }

    private static PruningRow ReadRow(YamlValue value, Dictionary<string, YamlValue> sets)
    {
        YamlSection row = value.Section("set", "keep", "prune");
        YamlValue place = row.Require("set");
        List<string> set = Names(place);
        if (set.Count == 0)
            throw place.Fault("has no value");
        string sorted = string.Join(',', set.Order(PruningTable.NameComparer));
        if (!sets.TryAdd(sorted, place))
            throw place.Fault($"the same set is on line {sets[sorted].Node.Start.Line}");

        List<string> keep = Names(row.Require("keep"));
        if (keep.Count == 0)
            throw row.Require("keep").Fault("needs a server, or the call would not be billed at all");
        List<string> prune = Names(row.Require("prune"));
        if (prune.Intersect(keep, PruningTable.NameComparer).FirstOrDefault() is { } both)
            throw row.Require("prune").Fault($"'{both}' is also under 'keep'");
        return new PruningRow(set, keep, prune);
    }

    /// <summary>A YAML list, or names with commas between them.</summary>
    private static List<string> Names(YamlValue list)
    {
        List<string> names = [];
        HashSet<string> seen = new(PruningTable.NameComparer);
        foreach (YamlValue item in list.Items)
        {
            bool plain = item.Node is YamlScalarNode { Style: ScalarStyle.Plain };
            foreach (string name in PruningTable.Split(item.Text))
            {
                // Taken as one name, '1 2' would match no record, and nothing would say why.
                if (plain && name.Any(c => char.IsWhiteSpace(c) || c is ';' or '\u2018' or '\u201C'))
                    throw item.Fault($"'{name}': put commas between names, or straight quotation marks around a single one");
                names.Add(seen.Add(name) ? name : throw item.Fault($"'{name}' is given twice"));
            }
        }

        return names;
    }

    private static RecordFields ReadFields(YamlValue value)
    {
        YamlSection section = value.Section("icid", "as", "service-type", "ifc-set", "node-type");
        var usual = new RecordFields();
        HashSet<string> taken = new(StringComparer.OrdinalIgnoreCase);
        return new RecordFields(Member("icid", usual.Icid), Member("as", usual.Server),
            Member("service-type", usual.ServiceType), Member("ifc-set", usual.IfcSet), Member("node-type", usual.NodeType));

        string Member(string key, string otherwise)
        {
            YamlValue place = section[key] ?? value;
            string name = section[key]?.Text ?? otherwise;
            if (!System.Text.Ascii.IsValid(name))
                throw place.Fault($"'{name}' is not ASCII");
            return taken.Add(name) ? name : throw place.Fault($"'{name}' stands for two fields");
        }
    }
}
