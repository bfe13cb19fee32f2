using UpfCups.UserPlane.Applications;

namespace UpfCups.UserPlane.Rules;

/// <summary>
/// A PDR configured in the UP function (clause 5.19). The PDR that activates it gives the endpoint and precedence.
/// </summary>
public sealed record PredefinedPdr(SdfFilter[] Filters, string? ApplicationId, uint? FarId, uint[] QerIds, uint[] UrrIds);

/// <summary>Rules and applications that the configuration holds for all sessions (clause 5.4.9).</summary>
public sealed record PredefinedRules
{
    /// <summary>The top bit of a FAR, QER or URR ID marks a predefined one (clause 8.2.54).</summary>
    public const uint IdFlag = 0x80000000;

    public static PredefinedRules None { get; } = new();

    /// <summary>The FARs, QERs and URRs. A session gets its own copy of each that it names.</summary>
    public RuleSet Rules { get; init; } = RuleSet.Empty;

    /// <summary>What each Activate Predefined Rules name stands for: one PDR, or a group.</summary>
    public IReadOnlyDictionary<string, PredefinedPdr[]> Names { get; init; } = new Dictionary<string, PredefinedPdr[]>();

    /// <summary>The flows of each Application ID.</summary>
    public IReadOnlyDictionary<string, SdfFilter[]> Applications { get; init; } = new Dictionary<string, SdfFilter[]>();

    /// <summary>The PFDs that detect an application by a domain name or a URL.</summary>
    public IReadOnlyDictionary<string, PfdContents[]> Pfds { get; init; } = new Dictionary<string, PfdContents[]>();

    /// <summary>Why an engine could not use the PFDs, or null if it can.</summary>
    public string? Fault()
    {
        try
        {
            _ = new ApplicationCatalog(Applications, Pfds);
            return null;
        }
        catch (PfcpException fault)
        {
            return fault.Message;
        }
    }
}
