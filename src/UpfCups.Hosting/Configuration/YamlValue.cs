using YamlDotNet.RepresentationModel;

namespace UpfCups.Hosting.Configuration;

/// <summary>A value in a YAML file. Whatever is wrong with it is reported with its file, line and key.</summary>
internal readonly record struct YamlValue(YamlNode Node, string File, string Key)
{
    public bool IsMapping => Node is YamlMappingNode;

    /// <summary>A key with nothing after it.</summary>
    public bool IsNull => Node is YamlScalarNode { Style: YamlDotNet.Core.ScalarStyle.Plain, Value: null or "" or "~" or "null" };

    public string Text
    {
        get
        {
            if (Node is not YamlScalarNode scalar)
                throw Fault("needs a single value");
            if (IsNull || scalar.Value?.Trim() is not { Length: > 0 } text)
                throw Fault("has no value");
            if (text.Any(c => char.IsControl(c) && !char.IsWhiteSpace(c)))
                throw Fault("has a control character; to keep a backslash, use single quotation marks");
            return text;
        }
    }

    /// <summary>The file and line, as a message begins with them.</summary>
    public string Place => $"{File}:{Node.Start.Line}";

    /// <summary>One value stands for a list of one.</summary>
    public IReadOnlyList<YamlValue> Items
    {
        get
        {
            if (IsNull)
                return [];
            YamlValue self = this;
            return Node is YamlSequenceNode list ? [.. list.Select(item => self with { Node = item })] : [this];
        }
    }

    /// <summary>The entries of a mapping whose keys are the user's own names, each given once.</summary>
    public IReadOnlyList<(YamlValue Name, YamlValue Value)> Entries
    {
        get
        {
            if (IsNull)
                return [];
            if (Node is not YamlMappingNode map)
                throw Fault("needs lines of the form 'key: value'");

            List<(YamlValue, YamlValue)> entries = [];
            HashSet<string> names = [];
            foreach ((YamlNode key, YamlNode value) in map)
            {
                YamlValue name = this with { Node = key };
                if (!names.Add(name.Text))
                    throw name.Fault($"'{name.Text}' is given twice");
                entries.Add((name, new YamlValue(value, File, name.Text)));
            }

            return entries;
        }
    }

    public T As<T>(Func<string, T> parse)
    {
        try
        {
            return parse(Text);
        }
        catch (FormatException fault)
        {
            throw Fault(fault.Message);
        }
    }

    /// <summary>A mapping that may have these keys, each once, and no other.</summary>
    public YamlSection Section(params string[] keys)
    {
        Dictionary<string, YamlValue> values = [];
        foreach ((YamlValue name, YamlValue value) in Entries)
        {
            string key = Array.Find(keys, known => Spelling.Same(known, name.Text))
                ?? throw name.Fault($"unknown key '{name.Text}'{Spelling.Suggest(name.Text, keys)}");
            if (!values.TryAdd(key, value with { Key = key }))
                throw name.Fault($"'{key}' is given twice");
        }

        return new YamlSection(this, values);
    }

    public InputException Fault(string why) => new($"{Place}: {Output.Text.OneLine(Key.Length > 0 ? $"{Key}: {why}" : why)}");
}

internal sealed class YamlSection(YamlValue whole, Dictionary<string, YamlValue> values)
{
    public YamlValue Whole { get; } = whole;

    public YamlValue? this[string key] => values.TryGetValue(key, out YamlValue value) ? value : null;

    public YamlValue Require(string key) => this[key] ?? throw Whole.Fault($"'{key}' is missing");

    public IReadOnlyList<YamlValue> RequireItems(string key) =>
        Require(key).Items is { Count: > 0 } items ? items : throw Require(key).Fault("has no value");

    public T Get<T>(string key, Func<string, T> parse, T otherwise) => this[key] is { } value ? value.As(parse) : otherwise;

    public T[] List<T>(string key, Func<string, T> parse) => [.. Items(key).Select(item => item.As(parse))];

    /// <summary>A list of an enum's names, as the union of their bits.</summary>
    public T Flags<T>(string key)
        where T : struct, Enum =>
        (T)Enum.ToObject(typeof(T), List(key, Values.Choice<T>).Aggregate(0, (all, flag) => all | (int)(object)flag));

    public IReadOnlyList<YamlValue> Items(string key) => this[key]?.Items ?? [];
}
