using System.Net;
using UpfCups.Pfcp.Transactions;
using UpfCups.UserPlane.Packing;

namespace UpfCups.UserPlane.Peers;

/// <summary>What a CP function says of itself in an Association Setup or Update.</summary>
/// <param name="SetId">The SMF set whose members, each with an association of its own, share their sessions.</param>
internal readonly record struct CpProfile(CpFunctionFeatures Features, string? SetId, AlternativeSmf[] Alternatives)
{
    public static CpProfile None => new(0, null, []);

    /// <summary>Reads a message over this profile. Absent IEs keep their values.</summary>
    public CpProfile Read(IeGroup ies) => new(
        ies.Find(IeType.CpFunctionFeatures) is { IsEmpty: false } features ? (CpFunctionFeatures)features.AsFlags() : Features,
        ies.Find(IeType.SmfSetId) is not { } set ? SetId
        : set.Value.Span.TrimStart((byte)0) is { IsEmpty: false } name ? DomainName.Read(name) : null,
        AlternativeSmf.ReadAll(ies, Alternatives));
}

/// <summary>A PFCP association with one CP function, known by its Node ID whatever address it sends from.</summary>
internal sealed class Association
{
    private const int MaxEntities = 1024;

    private readonly Dictionary<IPAddress, PfcpEntity> entities = [];

    /// <param name="path">Where node related requests go.</param>
    public Association(NodeId nodeId, IPEndPoint setUpFrom, PfcpPath path) =>
        (NodeId, SetUpFrom, Main) = (nodeId, setUpFrom, EntityAt(path));

    public NodeId NodeId { get; }

    public IPEndPoint SetUpFrom { get; set; }

    /// <summary>The entity to which node related requests go.</summary>
    public PfcpEntity Main { get; set; }

    public IReadOnlyCollection<PfcpEntity> Entities => entities.Values;

    /// <summary>The entities that get heartbeats: the main one, those with sessions, and alternative SMFs.</summary>
    public IEnumerable<PfcpEntity> Watched => Entities.Where(entity => entity == Main || entity.Sessions > 0
        || Array.Exists(Profile.Alternatives, other => other.Address.Usable.Contains(entity.Address)));

    public CpProfile Profile { get; set; } = CpProfile.None;

    public CpFunctionFeatures Features => Profile.Features;

    /// <summary>It is part of an SMF set, or has named SMFs that can take its sessions over.</summary>
    public bool HasOtherSmfs =>
        Profile.SetId is not null || Profile.Alternatives.Length > 0 || (Features & CpFunctionFeatures.Sset) != 0;

    /// <summary>Null unless the CP function has asked for vendor IEs.</summary>
    public VendorIes? Vendor { get; set; }

    /// <summary>The Recovery Time Stamp in its Association Setup.</summary>
    public long? SetupStamp { get; set; }

    public int Sessions => Entities.Sum(entity => entity.Sessions);

    public long LastHeard { get; set; }

    /// <summary>The rounds of heartbeats sent since <see cref="LastHeard"/>.</summary>
    public int SilentRounds { get; set; }

    /// <summary>None of its entities answers heartbeats.</summary>
    public bool IsLost { get; set; }

    public bool IsReleased { get; set; }

    public int UnansweredReports { get; set; }

    /// <summary>Its entities have changed since the state was written. A session's request can cause that.</summary>
    public bool HasUnsavedEntities { get; set; }

    public bool Uses(IPAddress address) => entities.ContainsKey(address);

    public PfcpEntity? Find(IPAddress address) => entities.GetValueOrDefault(address);

    /// <summary>Finds the entity at an address, or adds one.</summary>
    public PfcpEntity EntityAt(PfcpPath path)
    {
        HasUnsavedEntities |= !Uses(path.Remote.Address);
        return Find(path.Remote.Address) ?? (entities[path.Remote.Address] = new PfcpEntity(this, path));
    }

    /// <summary>Gives up an address that has turned out to be another SMF's, unless it is in use.</summary>
    public void Cede(IPAddress address)
    {
        if (Find(address) is { Sessions: 0 } entity && entity != Main && !address.Equals(SetUpFrom.Address))
            entities.Remove(address);
    }

    public bool HasRoomFor(params ReadOnlySpan<IPAddress?> addresses) => entities.Count + addresses.Length <= MaxEntities
        || entities.Count + addresses.ToArray().OfType<IPAddress>().Distinct().Count(address => !Uses(address)) <= MaxEntities;

    /// <summary>Refuses a request that would exceed the limit on addresses.</summary>
    public void CheckRoom(PfcpPath heardOn, FSeid? cp = null)
    {
        if (!HasRoomFor(heardOn.Remote.Address, cp?.Address.OfFamily(heardOn.Local.AddressFamily)))
            throw new PfcpException(Cause.NoResourcesAvailable, $"{NodeId} is past the limit of {MaxEntities} addresses");
    }

    public override string ToString() => $"{NodeId} at {SetUpFrom}";

    /// <param name="it">The association to write, or null to read one.</param>
    public static Association Code(Coder c, Association? it)
    {
        (NodeId id, PfcpPath heardOn) =
            (c.Code(it?.NodeId ?? default), c.Code(it is null ? null : new PfcpPath(it.Main.Path.Local, it.SetUpFrom)));
        PfcpPath main = c.Format < 2 ? AtPfcpPort(heardOn.Remote.Address) : c.Code(it?.Main.Path);
        it ??= new Association(id, heardOn.Remote, main);
        c.Array([.. it.Entities], null!, (c, entity) =>
        {
            if (c.Format < 2)
                return it.EntityAt(AtPfcpPort(c.Address(null)!));
            entity = it.EntityAt(c.Code(entity?.Path));
            entity.Stamps.Code(c);
            return entity;
        });
        var features = (CpFunctionFeatures)c.Number((long)it.Features);
        it.SetupStamp = c.Instant(it.SetupStamp);
        if (c.Format < 2)
        {
            // Format 1 has a single stamp. It becomes the baseline, so that a restart during the upgrade is noticed.
            it.Main.Stamps.Repeats = c.Flag(false);
            if (it.SetupStamp is { } started)
                it.Main.Stamps.Restart(started);
        }

        it.Vendor = c.Number((uint?)it.Vendor?.EnterpriseId) is { } vendor ? it.Vendor ?? new VendorIes((ushort)vendor) : null;
        it.Profile = c.Format < 2
            ? CpProfile.None with { Features = features }
            : new CpProfile(features, c.Text(it.Profile.SetId), AlternativeSmf.Code(c, it.Profile.Alternatives));
        return it;

        PfcpPath AtPfcpPort(IPAddress address) => heardOn with { Remote = new IPEndPoint(address, PfcpMessage.Port) };
    }
}
