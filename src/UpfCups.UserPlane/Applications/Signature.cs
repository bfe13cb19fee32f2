using UpfCups.UserPlane.Detection;

namespace UpfCups.UserPlane.Applications;

/// <summary>Where a name was seen.</summary>
internal enum NameSource : byte
{
    Dns,
    Tls,
    Http,
}

/// <summary>A signature's identity. It keeps its number, and so its flows, while some PFD has the same text.</summary>
/// <param name="Flows">The flow descriptions, one a line.</param>
internal readonly record struct SignatureText(string Application, string Flows, PfdDomain? Domain, string? Url);

/// <summary>One way to detect an application: a PFD with at most one domain name and one URL.</summary>
internal sealed class Signature
{
    private readonly MatchRow[] uplinkRows;
    private readonly MatchRow[] downlinkRows;

    /// <exception cref="FormatException">A pattern cannot be understood.</exception>
    public Signature(int id, SignatureText text, IReadOnlyList<FlowDescription> flows)
    {
        (Id, Text) = (id, text);
        if (text.Domain?.Protocol is DomainNameProtocol.TlsSan or DomainNameProtocol.TlsScn)
            throw new FormatException("names in certificates are not read, as TLS 1.3 hides them");
        Domain = text.Domain is { } domain ? DomainPattern.Parse(domain.Name) : null;
        Url = text.Url is { } url ? UrlPattern.Parse(url) : null;
        (uplinkRows, downlinkRows) = (RowsOf(uplink: true), RowsOf(uplink: false));

        // A PFD describes the server (TS 29.251 clause 6.4.3.7), even where the server is written as the UE's end.
        MatchRow[] RowsOf(bool uplink) =>
        [
            .. flows.SelectMany(flow => MatchRow.Of(new SdfFilter(flow), uplink ^ (IsAny(flow.Remote) && !IsAssigned(flow))))
                .Take(ApplicationCatalog.MaxRows + 1),
        ];

        static bool IsAny(FlowEnd end) => end is { PrefixLength: 0, Ports.Count: 0 };

        static bool IsAssigned(FlowDescription flow) => flow.Text.Contains("assigned", StringComparison.OrdinalIgnoreCase);
    }

    public int Id { get; }

    public SignatureText Text { get; }

    public DomainPattern? Domain { get; }

    public UrlPattern? Url { get; }

    public int RowCount => uplinkRows.Length;

    public bool NeedsName => Domain is not null || Url is not null;

    /// <summary>It matches DNS query names only, so a flow's SNI or HTTP host does not override it.</summary>
    public bool IsByDnsAlone => Text.Domain?.Protocol == DomainNameProtocol.DnsQname;

    public bool Takes(NameSource source) => (Url is null || source == NameSource.Http) && Text.Domain?.Protocol switch
    {
        DomainNameProtocol.DnsQname => source == NameSource.Dns,
        DomainNameProtocol.TlsSni => source == NameSource.Tls,
        _ => true,
    };

    public bool MatchesFlow(in UserPacket packet, bool uplink)
    {
        foreach (ref readonly MatchRow row in (uplink ? uplinkRows : downlinkRows).AsSpan())
        {
            if (row.Matches(packet))
                return true;
        }

        return Text.Flows.Length == 0;
    }
}
