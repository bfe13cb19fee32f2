namespace UpfCups.UserPlane.Rules;

/// <summary>A Packet Detection Rule (table 7.5.2.2-1).</summary>
public sealed record Pdr(uint Id, Pdi Pdi) : IRule<Pdr>
{
    /// <summary>The lowest number wins. A PDR that came without one goes last.</summary>
    public uint Precedence { get; init; } = uint.MaxValue;

    /// <summary>Outer Header Removal asked that the PDU Session Container is not carried on.</summary>
    public bool DeletesContainer { get; init; }

    public uint? FarId { get; init; }

    public uint[] UrrIds { get; init; } = [];

    public uint[] QerIds { get; init; } = [];

    public string[] PredefinedRules { get; init; } = [];

    public long ActivationTime { get; init; } = Nanos.Never;

    public long DeactivationTime { get; init; } = Nanos.Never;

    public bool IsUplink => Pdi.Source == PfcpInterface.Access;

    /// <summary>No Outer Header Removal was given. Peers forget that IE, so this applies only toward the CP function.</summary>
    internal bool KeepsOuterHeader { get; init; }

    /// <summary>The PDR was created to activate predefined rules. It matches nothing once the last is deactivated.</summary>
    internal bool WasCreatedForPredefinedRules { get; init; }

    /// <summary>The pools to choose UE addresses from: one for both families, or IPv4's and then IPv6's.</summary>
    internal string[] PoolIdentities { get; init; } = [];

    /// <summary>The PDI as given, without its Traffic Endpoint's fields. Null if it names no Traffic Endpoint.</summary>
    internal Pdi? GivenPdi { get; init; }

    internal bool HasTimes => ActivationTime != Nanos.Never || DeactivationTime != Nanos.Never;

    internal RuleId RuleId =>
        Id < TrafficEndpoint.PdrIdBase ? new(RuleType.Pdr, Id) : new(RuleType.TrafficEndpoint, Id - TrafficEndpoint.PdrIdBase);

    /// <summary>
    /// Clause 5.4.14: the last time that has passed decides. Before both, the PDR is active if it deactivates first.
    /// </summary>
    public bool IsActive(long now) => (ActivationTime <= now, DeactivationTime <= now) switch
    {
        (true, true) => ActivationTime > DeactivationTime,
        (true, false) => true,
        (false, true) => false,
        _ => ActivationTime == Nanos.Never || DeactivationTime < ActivationTime,
    };

    static Pdr IRule<Pdr>.Create(uint id, RuleReader reader)
    {
        Pdr pdr = new Pdr(id, Pdi.Read(reader.Inside(reader.Ies.Groups(IeType.Pdi, mandatory: true)[0]), null))
        {
            KeepsOuterHeader = true,
            WasCreatedForPredefinedRules = reader.Ies.Find(IeType.ActivatePredefinedRules) is { IsEmpty: false },
        }.ReadRest(reader);
        return pdr.FarId is not null || pdr.PredefinedRules.Length > 0
            ? pdr
            : throw new PfcpException(Cause.ConditionalIeMissing, $"FarId is missing from PDR {id}", IeType.FarId);
    }

    Pdr IRule<Pdr>.Update(RuleReader reader)
    {
        bool leavesTunnel = reader.Ies.Find(IeType.OuterHeaderRemoval) is { IsEmpty: true };
        Pdi pdi = reader.Ies.Group(IeType.Pdi) is { } ies ? Pdi.Read(reader.Inside(ies), Pdi, leavesTunnel) : Pdi;
        return (this with { Pdi = pdi }).ReadRest(reader);
    }

    internal long NextChange(long now) =>
        Math.Min(ActivationTime > now ? ActivationTime : Nanos.Never, DeactivationTime > now ? DeactivationTime : Nanos.Never);

    private Pdr ReadRest(RuleReader reader)
    {
        // Table 8.2.64-1: 0, 1 and 6 are GTP-U, and the values past 8 are spare.
        Ie? removal = reader.Ies.Find(IeType.OuterHeaderRemoval);
        int description = removal is { IsEmpty: false } given ? given.AsByte() : 0;
        if (description > 8)
            throw PfcpException.Incorrect(IeType.OuterHeaderRemoval, "has an undefined value");
        if (description is not (0 or 1 or 6))
            throw reader.Failure("removes an outer header other than GTP-U, which is not supported", IeType.OuterHeaderRemoval);

        return this with
        {
            Precedence = reader.Number(IeType.Precedence, (uint?)Precedence) ?? uint.MaxValue,
            DeletesContainer = removal is { } ie ? ie.Value.Length > 1 && (ie.Value.Span[1] & 1) != 0 : DeletesContainer,
            KeepsOuterHeader = removal?.IsEmpty ?? KeepsOuterHeader,
            PoolIdentities = reader.List(IeType.UeIpAddressPoolIdentity, PoolIdentities, ie => ie.Read().Text()),
            FarId = reader.Number(IeType.FarId, FarId),
            UrrIds = reader.List(IeType.UrrId, UrrIds, ie => ie.AsUInt32()),
            QerIds = reader.List(IeType.QerId, QerIds, ie => ie.AsUInt32()),
            PredefinedRules = reader.Has(IeType.ActivatePredefinedRules) || reader.Has(IeType.DeactivatePredefinedRules)
                ? [.. PredefinedRules.Except(Names(IeType.DeactivatePredefinedRules))
                    .Union(Names(IeType.ActivatePredefinedRules))]
                : PredefinedRules,
            ActivationTime = Time(IeType.ActivationTime, ActivationTime),
            DeactivationTime = Time(IeType.DeactivationTime, DeactivationTime),
        };

        long Time(IeType type, long? current) => reader.Optional(type, current, ie => ie.AsTime()) ?? Nanos.Never;

        string[] Names(IeType type) => reader.List(type, [], ie => ie.AsText());
    }
}
