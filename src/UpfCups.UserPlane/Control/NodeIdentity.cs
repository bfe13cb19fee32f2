using UpfCups.UserPlane.Peers;

namespace UpfCups.UserPlane.Control;

/// <summary>The IEs by which the UP function describes itself.</summary>
internal sealed class NodeIdentity(EngineOptions options, long started)
{
    private const UpFunctionFeatures Always = UpFunctionFeatures.Ddnd | UpFunctionFeatures.Dlbd | UpFunctionFeatures.Ftup
        | UpFunctionFeatures.Empu | UpFunctionFeatures.Udbc | UpFunctionFeatures.Quoac | UpFunctionFeatures.Frrt
        | UpFunctionFeatures.Epfar | UpFunctionFeatures.Dpdra | UpFunctionFeatures.Adpdp | UpFunctionFeatures.Mnop
        | UpFunctionFeatures.Vtime | UpFunctionFeatures.Norp | UpFunctionFeatures.Quasf | UpFunctionFeatures.Nspoc
        | UpFunctionFeatures.Pfdm | UpFunctionFeatures.Pfde | UpFunctionFeatures.Treu | UpFunctionFeatures.Pdiu
        | UpFunctionFeatures.Mte | UpFunctionFeatures.Sset | UpFunctionFeatures.Mpas | UpFunctionFeatures.Resps
        | UpFunctionFeatures.Upidp | UpFunctionFeatures.Dbdm;

    public Ie NodeId { get; } = options.NodeId.ToIe();

    public Ie RecoveryTimeStamp { get; } = Ie.Time(IeType.RecoveryTimeStamp, started);

    /// <summary>OpenAirInterface drops a message with over 6 octets of features. Six leave out UPIDP and DBDM.</summary>
    public Ie Features { get; } = Ie.Flags(IeType.UpFunctionFeatures,
        (long)(Always | (options.Networks.Any(network => network.UePools.Count > 0) ? UpFunctionFeatures.Ueip : 0)
            | (options.Marking is null ? 0 : UpFunctionFeatures.Trst)), options.Strict ? 8 : 6);

    /// <summary>UE IP address Pool Information, for each data network that has pools with an identity.</summary>
    public Ie[] Pools { get; } = [.. options.Networks.Select(PoolsOf)];

    /// <summary>A Marking Support IE asks for vendor IEs (clause 5.9, note 2). The answer says how this point marks.</summary>
    public IEnumerable<Ie> HearMarkingSupport(Association association, IeGroup ies)
    {
        if (options.Vendor.Find(ies, IeType.MarkingSupport) is null)
            return [];
        association.Vendor = options.Vendor;
        return (options.Marking?.Scheme ?? MarkingScheme.None).ToIes(options.Vendor, options.PlainAccess);
    }

    private static Ie PoolsOf(NetworkOptions network)
    {
        Ie[] identities = [.. network.UePools.Select(pool => pool.Identity).OfType<string>().Distinct()
            .Select(identity => new OctetWriter().Text(identity).ToIe(IeType.UeIpAddressPoolIdentity))];
        Ie instance = network.Instances is [string name, ..] ? new Ie(IeType.NetworkInstance, DomainName.Write(name)) : default;
        return identities.Length == 0 ? default : Ie.Group(IeType.UeIpAddressPoolInformation, [.. identities, instance]);
    }
}
