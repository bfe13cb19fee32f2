namespace UpfCups.Hosting.Configuration;

/// <summary>Reads one application, in a policy or in the configuration: a list of flows and of PFDs.</summary>
internal static class ApplicationSection
{
    private const int LongestPattern = 1000;
    private const int MostText = 40_000;

    private enum SeenIn
    {
        Dns = DomainNameProtocol.DnsQname,
        Tls = DomainNameProtocol.TlsSni,
    }

    /// <returns>The items that are only flows, and those with a domain or URL.</returns>
    public static (SdfFilter[] Filters, PfdContents[] Pfds) Read(YamlValue value)
    {
        if (value.Items.Count == 0)
            throw value.Fault("needs a flow description, a 'domain' or a 'url'");
        PfdContents[] all = [.. value.Items.Select(ReadItem)];
        ILookup<bool, PfdContents> byName = all.ToLookup(pfd => pfd.Domains.Count + pfd.Urls.Count > 0);
        return ([.. byName[false].SelectMany(pfd => pfd.Flows).Select(flow => new SdfFilter(flow))], [.. byName[true]]);
    }

    /// <summary>True if it fits one PFCP message.</summary>
    public static bool Fits(IEnumerable<PfdContents> pfds) => pfds.Sum(pfd => pfd.Flows.Sum(flow => flow.Text.Length + 16)
        + pfd.Urls.Sum(url => (3 * url.Length) + 16) + pfd.Domains.Sum(domain => domain.Name.Length + 16)) <= MostText;

    private static PfdContents ReadItem(YamlValue item)
    {
        if (!item.IsMapping)
            return new PfdContents([item.As(Flow)], [], []);
        YamlSection section = item.Section("flow", "domain", "url", "seen-in");
        var protocol = (DomainNameProtocol)section.Get("seen-in", Values.Choice<SeenIn>, default);
        var pfd = new PfdContents(section.List("flow", Flow), section.List("url", text => Checked(text, UrlPattern.Parse)),
            section.List("domain", text => new PfdDomain(Checked(text, DomainPattern.Parse), protocol)));
        if (section["seen-in"] is { } seenIn && (pfd.Domains.Count == 0 || pfd.Urls.Count > 0))
            throw seenIn.Fault("it needs a 'domain', and no 'url'");
        return pfd.Flows.Count + pfd.Urls.Count + pfd.Domains.Count > 0 ? pfd
            : throw item.Fault("needs a 'flow', 'domain' or 'url'");
    }

    private static FlowDescription Flow(string text) =>
        Uri.CheckHostName(text) == UriHostNameType.Dns && text.Contains('.') && text.Any(char.IsAsciiLetter)
            ? throw new FormatException($"'{text}' is not a flow; for a name, write 'domain: {text}'")
            : PolicyValues.Filter(text).Flow!;

    private static string Checked(string text, Func<string, object> parse)
    {
        if (text.Length > LongestPattern)
            throw new FormatException($"it is longer than {LongestPattern} characters");
        if (text.StartsWith("https://", StringComparison.OrdinalIgnoreCase))
            throw new FormatException($"'{text}' cannot be seen, as TLS hides URLs; give its host as a 'domain'");
        parse(text);
        return text;
    }
}
