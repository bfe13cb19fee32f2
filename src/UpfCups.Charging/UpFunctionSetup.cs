using UpfCups.Charging.Policy;

namespace UpfCups.Charging;

/// <summary>What a policy needs of one UP function before any session: its marking, and its applications' PFDs.</summary>
internal sealed class UpFunctionSetup(ChargingPolicy policy, ChargingPoint point)
{
    private const int LargestRequest = 60_000;

    private readonly string[] applications =
    [
        .. policy.Subscribers.SelectMany(subscriber => subscriber.Rules).Concat(policy.Rules).Where(rule => rule.Point == point)
            .Select(rule => rule.Application).OfType<string>().Distinct(),
    ];

    /// <summary>Asks for vendor IEs. Nothing, with one point.</summary>
    public Ie MarkingSupport =>
        policy.Marking is { } marking ? MarkingScheme.None.ToIes(marking.Vendor, isTdf: false).Single() : default;

    /// <summary>Why a UP function will not do, or null if it will.</summary>
    public string? Refuses(IeGroup setup, UpFunctionFeatures features)
    {
        if (applications.Length > 0 && !features.HasFlag(UpFunctionFeatures.Pfdm))
            return $"has no PFD Management, which the application {applications[0]} needs";
        if (policy.Marking is not { Scheme: var wanted } marking)
            return null;
        if (MarkingScheme.Read(setup, marking.Vendor, out bool isTdf) is not { } scheme)
            return $"does not know the marking IEs of enterprise {marking.Vendor.EnterpriseId}";
        if (isTdf != (point == ChargingPoint.Tdf))
            return isTdf ? "is a TDF-U, and is given as the PCEF" : "is given as the TDF, and does not have 'role: tdf'";
        if (scheme.Mechanism != wanted.Mechanism)
            return $"has the marking mechanism {NameOf(scheme.Mechanism)}, and the policy {NameOf(wanted.Mechanism)}";
        if (scheme.ResetDscp != wanted.ResetDscp)
            return $"has the 'reset-dscp' {scheme.ResetDscp}, and the policy {wanted.ResetDscp}";
        return wanted.Marks.Except(scheme.Marks).ToArray() is [MarkMapping missing, ..]
            ? $"does not have the policy's mark {missing.Mark} for key {missing.ChargingKey}"
            : null;

        static string NameOf(MarkingMechanism mechanism) =>
            System.Text.Json.JsonNamingPolicy.KebabCaseLower.ConvertName($"{mechanism}");
    }

    /// <summary>The IEs of each PFD Management Request.</summary>
    public List<List<Ie>> PfdRequests(UpFunctionFeatures features)
    {
        List<List<Ie>> requests = [];
        foreach (string application in applications)
        {
            IEnumerable<PfdContents> pfds = policy.Applications[application]
                .SelectMany(pfd => features.HasFlag(UpFunctionFeatures.Pfde) ? [pfd] : pfd.Split());
            Ie[] contexts = [.. pfds.Select(pfd => Ie.Group(IeType.PfdContext, pfd.ToIe()))];
            if (contexts.Sum(ie => ie.Size) > LargestRequest)
                throw new PfcpException(Cause.NoResourcesAvailable, $"the PFDs of {application} do not fit in one PFCP message");
            Ie ie = Ie.Group(IeType.ApplicationIdsPfds, [Ie.Text(IeType.ApplicationId, application), .. contexts]);
            if (requests.Count == 0 || requests[^1].Sum(other => other.Size) + ie.Size > LargestRequest)
                requests.Add([]);
            requests[^1].Add(ie);
        }

        return requests;
    }
}
