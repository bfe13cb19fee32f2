using UpfCups.UserPlane.Detection;

namespace UpfCups.UserPlane.Applications;

/// <summary>The applications of the configuration and of PFD Management (clause 6.2.5), for all sessions.</summary>
internal sealed class ApplicationCatalog
{
    public const int MaxSignatures = 200_000;

    // Rows, URLs and regular expressions are tried one by one for each new flow or name.
    public const int MaxRows = 16_384;
    public const int MaxUrls = 4096;
    public const int MaxExpressions = 256;

    private readonly IReadOnlyDictionary<string, SdfFilter[]> configuredFlows;
    private readonly IReadOnlyDictionary<string, PfdContents[]> configuredPfds;

    /// <summary>An application's number is never reused, as a PDR may outlive the application's PFDs.</summary>
    private readonly Dictionary<string, ushort> numbers = [];

    private Dictionary<string, Signature[]> byApplication = [];
    private Dictionary<int, Signature> byId = [];
    private Dictionary<string, Signature[]>.AlternateLookup<ReadOnlySpan<char>> bySuffix;
    private Signature[] unindexed = [];
    private int lastId;

    /// <exception cref="PfcpException">A configured PFD cannot be used.</exception>
    public ApplicationCatalog(IReadOnlyDictionary<string, SdfFilter[]> flows, IReadOnlyDictionary<string, PfdContents[]> pfds)
    {
        (configuredFlows, configuredPfds) = (flows, pfds);
        Prepare(pfds.Select(application => (application.Key, application.Value))).Invoke();
    }

    /// <summary>The signatures that have only flow descriptions, and need no name.</summary>
    public Signature[] ByFlow { get; private set; } = [];

    public bool NeedsNames => byId.Count > ByFlow.Length;

    public IEnumerable<string> Provisioned => byApplication.Keys.Where(name => !IsConfigured(name));

    public bool IsConfigured(string name) => configuredFlows.ContainsKey(name) || configuredPfds.ContainsKey(name);

    public bool Has(string name) => IsConfigured(name) || byApplication.ContainsKey(name);

    public Signature? Find(int id) => byId.GetValueOrDefault(id);

    public ushort NumberOf(string name) => numbers.GetValueOrDefault(name);

    /// <summary>The rows that match an application's packets. Configured flow descriptions need no flow table.</summary>
    public IEnumerable<MatchRow> RowsOf(string name, bool uplink)
    {
        SdfFilter[] filters = configuredFlows.GetValueOrDefault(name) ?? [];
        IEnumerable<MatchRow> rows = filters.SelectMany(filter => MatchRow.Of(filter, uplink));
        return filters.Length > 0 && NumberOf(name) == 0 ? rows : rows.Append(MatchRow.Any with { Application = NumberOf(name) });
    }

    /// <summary>Adds the signatures that a name matches. Their flow descriptions are not checked here.</summary>
    /// <param name="url">As <see cref="UrlPattern.Matches"/> takes it. Without HTTP it ends after the host.</param>
    public void Match(ReadOnlySpan<char> url, int hostLength, NameSource source, List<int> found)
    {
        ReadOnlySpan<char> host = url.Slice(UrlPattern.Scheme.Length, hostLength);
        for (ReadOnlySpan<char> rest = host; !rest.IsEmpty; rest = rest.IndexOf('.') is >= 0 and int dot ? rest[(dot + 1)..] : [])
        {
            if (bySuffix.TryGetValue(rest, out Signature[]? named))
                Try(named, url, host);
        }

        Try(unindexed, url, host);

        void Try(Signature[] signatures, ReadOnlySpan<char> url, ReadOnlySpan<char> host)
        {
            foreach (Signature each in signatures)
            {
                if (each.Takes(source) && each.Domain?.Matches(host) != false && each.Url?.Matches(url, host.Length) != false)
                    found.Add(each.Id);
            }
        }
    }

    /// <summary>Compiles new PFDs, and returns a quick action that installs them. No PFDs delete an application.</summary>
    /// <exception cref="PfcpException">A PFD cannot be used, or a limit is passed.</exception>
    public Action Prepare(IEnumerable<(string Name, PfdContents[] Pfds)> changes)
    {
        Dictionary<string, Signature[]> after = new(byApplication);
        var budget = new Budget();
        foreach ((string name, PfdContents[] pfds) in changes)
        {
            after.Remove(name);
            if (pfds.Length > 0)
                after[name] = Compile(name, pfds, budget);
        }

        Signature[] all = [.. after.Values.SelectMany(signatures => signatures)];
        Array.ForEach(all, new Budget().Spend);
        if (numbers.Keys.Union(after.Keys).Count() > ushort.MaxValue)
            throw new PfcpException(Cause.NoResourcesAvailable, $"more than {ushort.MaxValue} Application IDs have been used");

        Dictionary<int, Signature> ids = all.ToDictionary(signature => signature.Id);
        Signature[] byFlow = Array.FindAll(all, signature => !signature.NeedsName);
        Signature[] others = Array.FindAll(all, signature => signature.NeedsName && signature.Domain?.Suffix is null);
        Dictionary<string, Signature[]> suffixes = all.Where(signature => signature.Domain?.Suffix is not null)
            .GroupBy(signature => signature.Domain!.Suffix!).ToDictionary(group => group.Key, group => group.ToArray());
        return () =>
        {
            foreach (string name in after.Keys)
                numbers.TryAdd(name, (ushort)(numbers.Count + 1));
            (byApplication, byId, ByFlow, unindexed) = (after, ids, byFlow, others);
            bySuffix = suffixes.GetAlternateLookup<ReadOnlySpan<char>>();
        };
    }

    /// <summary>Restores stored applications. A deleted one keeps a number, and the configuration overrides any.</summary>
    public void Restore((string Name, PfdContents[] Pfds)[] applications)
    {
        applications = Array.FindAll(applications, application => !IsConfigured(application.Name));
        Prepare(applications).Invoke();
        foreach ((string name, _) in applications)
            numbers.TryAdd(name, (ushort)(numbers.Count + 1));
    }

    private Signature[] Compile(string name, PfdContents[] pfds, Budget budget)
    {
        Dictionary<SignatureText, Signature> before =
            (byApplication.GetValueOrDefault(name) ?? []).ToDictionary(each => each.Text);
        Dictionary<SignatureText, Signature> after = [];
        foreach (PfdContents pfd in pfds)
        {
            string flows = string.Join('\n', pfd.Flows);
            foreach (PfdContents one in (pfd with { Flows = [] }).Split())
            {
                var text = new SignatureText(name, flows, one.Domains is [PfdDomain domain] ? domain : null,
                    one.Urls.SingleOrDefault());
                try
                {
                    if (!after.ContainsKey(text))
                        budget.Spend(after[text] = before.GetValueOrDefault(text) ?? new Signature(++lastId, text, pfd.Flows));
                }
                catch (FormatException fault)
                {
                    throw PfcpException.Incorrect(IeType.PfdContents, $"of '{name}' cannot be used: {fault.Message}");
                }
            }
        }

        return [.. after.Values];
    }

    /// <summary>Refuses a request as soon as its PFDs exceed a limit.</summary>
    private sealed class Budget
    {
        private int signatures, rows, urls, expressions;

        public void Spend(Signature signature)
        {
            Spend(ref signatures, 1, MaxSignatures, "signatures");
            Spend(ref rows, signature.RowCount, MaxRows, "combinations of flow description fields");
            Spend(ref urls, signature.Url is null ? 0 : 1, MaxUrls, "URLs");
            Spend(ref expressions, (signature.Domain?.Expression ?? signature.Url?.Expression) is null ? 0 : 1, MaxExpressions,
                "regular expressions");
        }

        private static void Spend(ref int spent, int amount, int limit, string what)
        {
            if ((spent += amount) > limit)
            {
                throw new PfcpException(Cause.NoResourcesAvailable, $"the PFDs have more than {limit} {what}",
                    IeType.PfdContents);
            }
        }
    }
}
