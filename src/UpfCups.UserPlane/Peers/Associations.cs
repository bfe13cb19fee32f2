using System.Net;
using UpfCups.Pfcp.Transactions;

namespace UpfCups.UserPlane.Peers;

/// <summary>The engine's associations: whose a message is, where a request goes, and who is silent.</summary>
internal sealed class Associations(EngineOptions options, IEngineOutput output)
{
    public const int MaxCount = 1024;

    private readonly Dictionary<NodeId, Association> byNodeId = [];

    /// <summary>For replay: the recorded UP function has already decided whom it serves.</summary>
    private readonly bool trustsAll = options.AdoptsEndpoints;

    private readonly HashSet<IPAddress> toldAddresses = [.. options.PfcpRoles.Select(role => role.Told)];
    private readonly IPNetwork[] listed = [.. options.AllowedCpFunctions];
    private readonly HashSet<IPAddress> invited = [.. options.CpFunctions.Select(path => path.Remote.Address)];

    public IReadOnlyCollection<Association> All => byNodeId.Values;

    /// <summary>The CP functions that are configured by name, at the addresses that their names have now.</summary>
    public IReadOnlySet<IPAddress> AllowedByName { get; set; } = new HashSet<IPAddress>();

    public bool IsAllowed(IPAddress peer) => (options.AllowedCpFunctions.Count == 0 && !options.AllowsOnlyListed)
        || AllowedByName.Contains(peer) || IsListed(peer);

    public Association? Find(NodeId id) => byNodeId.GetValueOrDefault(id);

    public void Add(Association association) => byNodeId.Add(association.NodeId, association);

    public void Remove(Association association) => byNodeId.Remove(association.NodeId);

    public Association FindOrAdd(NodeId id, PfcpPath heardOn)
    {
        if (Find(id) is not { } association)
        {
            Add(association = new Association(id, heardOn.Remote, NodePath(id, heardOn)));
            association.EntityAt(PathTo(heardOn.Remote.Address, heardOn));
        }

        return association;
    }

    /// <summary>The CP function has set its association up, for the first time or anew.</summary>
    public Association SetUp(NodeId id, PfcpPath heardOn, CpProfile profile, long? stamp, long now)
    {
        Association association = FindOrAdd(id, heardOn);
        PfcpPath path = NodePath(id, heardOn);
        association.EntityAt(PathTo(heardOn.Remote.Address, heardOn));
        (association.SetUpFrom, association.Main) = (heardOn.Remote, association.EntityAt(path));
        association.Main.Path = path;
        foreach (PfcpEntity entity in association.SetupStamp == stamp ? [] : association.Entities)
            entity.Stamps = new RecoveryStamps();
        (association.SetupStamp, association.Vendor, association.IsLost, association.LastHeard) = (stamp, null, false, now);
        Describe(association, profile);
        return association;
    }

    public void Describe(Association association, CpProfile profile)
    {
        association.Profile = profile;

        // A sibling may have named this SMF as an alternative before it joined. Its answers must not keep that sibling alive.
        foreach (Association sibling in Siblings(association))
            sibling.Cede(association.Main.Address);
        foreach (AlternativeSmf alternative in profile.Alternatives)
            EntityOf(association, alternative.Address, association.Main.Path.Local);
    }

    /// <summary>The association that a request names. An establishment may come from a new address, which joins it.</summary>
    public Association Require(IeGroup ies, IPEndPoint peer, bool establishes = false)
    {
        var id = NodeId.Read(ies.Require(IeType.NodeId));
        Association association =
            Find(id) ?? throw new PfcpException(Cause.NoEstablishedPfcpAssociation, $"{id} has no association");
        return IsFrom(association, peer) || ((establishes || IsSharedBySet(association)) && !IsAnothers(association, peer))
            ? association
            : throw new PfcpException(Cause.NoEstablishedPfcpAssociation, $"the sender is not known as {id}");
    }

    public bool IsFrom(Association association, IPEndPoint peer) =>
        trustsAll || association.SetUpFrom.Equals(peer) || (association.Uses(peer.Address) && !IsAnothers(association, peer));

    /// <summary>Whether another CP function set up its association from there. On a shared address, the port decides.</summary>
    public bool IsAnothers(Association association, IPEndPoint peer)
    {
        if (trustsAll || association.SetUpFrom.Equals(peer))
            return false;
        foreach (Association other in byNodeId.Values)
        {
            if (other != association && other.SetUpFrom.Address.Equals(peer.Address)
                && (other.SetUpFrom.Port == peer.Port || !association.SetUpFrom.Address.Equals(peer.Address)))
            {
                return true;
            }
        }

        return false;
    }

    /// <summary>The association through which a peer may act on the owner's sessions: the owner, or one of its SMF set.</summary>
    public Association? ActingFor(Association owner, IPEndPoint peer) => IsFrom(owner, peer) ? owner
        : SiblingAt(owner, peer) ?? (IsSharedBySet(owner) && !IsAnothers(owner, peer) ? owner : null);

    /// <summary>The other associations of its SMF set (clause 5.22.3).</summary>
    public IEnumerable<Association> Siblings(Association association) => association.Profile.SetId is { } id
        ? All.Where(other => other != association && other.Profile.SetId == id)
        : [];

    /// <summary>A peer's association, for messages with no Node ID. Null unless address and port single one out.</summary>
    public Association? At(IPEndPoint peer) => All.Where(each => each.Uses(peer.Address)).ToList() switch
    {
        [Association only] => only,
        var several => several.FindAll(each => each.SetUpFrom.Equals(peer)) is [Association same] ? same : null,
    };

    /// <summary>Whether the far end is one of this UP function's own PFCP sockets.</summary>
    public bool IsOwn(PfcpPath path) => !trustsAll && path.Remote.Port == PfcpMessage.Port
        && (path.Remote.Address.Equals(path.Local) || options.OwnServices.Contains(path.Remote)
            || toldAddresses.Contains(path.Remote.Address));

    /// <summary>Reports go to the CP F-SEID, or to the sender where that has no address that we can reach.</summary>
    public PfcpEntity ReportsTo(Association association, DualAddress cp, PfcpPath heardOn)
    {
        PfcpEntity sender = association.Find(heardOn.Remote.Address)
            ?? association.EntityAt(PathTo(heardOn.Remote.Address, heardOn));
        return cp.OfFamily(heardOn.Local.AddressFamily) is { } named && DualAddress.IsUsable(named)
            ? association.Find(named) ?? association.EntityAt(PathTo(named, heardOn))
            : sender;
    }

    /// <summary>The entity at an address that an SMF has named, in its association or its set. Null if unusable.</summary>
    /// <param name="admits">False only checks, and adds no new address to the association.</param>
    public PfcpEntity? EntityOf(Association association, DualAddress named, IPAddress local, bool admits = true)
    {
        if (named.OfFamily(local.AddressFamily) is not { } address || !DualAddress.IsUsable(address))
            return null;
        if (Siblings(association).Select(sibling => sibling.Find(address)).OfType<PfcpEntity>()
            .FirstOrDefault(entity => entity == entity.Association.Main || !association.Uses(address)) is { } ofSibling)
        {
            return ofSibling;
        }

        var path = new PfcpPath(local, new IPEndPoint(address, PfcpMessage.Port));
        return association.Find(address) ?? (IsOwn(path) || !association.HasRoomFor(address) ? null
            : admits ? association.EntityAt(path)
            : new PfcpEntity(association, path));
    }

    public void Heard(IPEndPoint peer, long now)
    {
        foreach (Association association in byNodeId.Values)
        {
            if (association.Find(peer.Address) is { } entity && IsFrom(association, peer))
                Heard(entity, now);
        }
    }

    public void Heard(PfcpEntity entity, long now)
    {
        Association association = entity.Association;
        if (association is { IsLost: true, IsReleased: false })
            output.AssociationChanged($"association with {association} is back, with {Count(association.Sessions)}", false);
        (entity.LastHeard, entity.IsSilent, entity.MissedHeartbeat) = (now, false, false);
        (association.LastHeard, association.SilentRounds, association.IsLost) = (now, 0, false);
    }

    /// <summary>Call when a request has run out of retransmissions.</summary>
    public void NoteSilence(PfcpEntity entity, MessageType type, long firstSent)
    {
        Association association = entity.Association;
        if (entity.LastHeard > firstSent || association.IsReleased)
            return;
        entity.IsSilent = true;
        if (type != MessageType.HeartbeatRequest)
            return;
        entity.MissedHeartbeat = true;
        if (association.Watched.Any(other => !other.MissedHeartbeat))
        {
            output.Warn($"{association.NodeId} does not answer a {type} at {entity.Address}");
        }
        else if (!association.IsLost)
        {
            association.IsLost = true;
            output.AssociationChanged($"association with {association} is lost: it does not answer a {type}; "
                + $"0 sessions ended, {association.Sessions} kept", isFault: true);
        }
    }

    public static string Count(int sessions) => sessions == 1 ? "1 session" : $"{sessions} sessions";

    /// <summary>With SSET, any SMF of the set may use the association (clause 5.22.2).</summary>
    private static bool IsSharedBySet(Association association) => association.Features.HasFlag(CpFunctionFeatures.Sset);

    private bool IsListed(IPAddress peer)
    {
        foreach (IPNetwork allowed in listed)
        {
            if (allowed.Contains(peer))
                return true;
        }

        return invited.Contains(peer);
    }

    private Association? SiblingAt(Association owner, IPEndPoint peer) =>
        Siblings(owner).FirstOrDefault(sibling => IsFrom(sibling, peer));

    /// <summary>Clause 5.8.1 sends to the Node ID. The sender's address is safer, as some peers' IDs are unreachable.</summary>
    private PfcpPath NodePath(NodeId id, PfcpPath heardOn) => PathTo(
        options.Strict && IPAddress.TryParse(id.Name, out IPAddress? named) && named.AddressFamily == heardOn.Local.AddressFamily
            && DualAddress.IsUsable(named) ? named : heardOn.Remote.Address,
        heardOn);

    /// <summary>
    /// A peer that names one of our own addresses cannot have port 8805 there, so it is reached where it sent from.
    /// </summary>
    private PfcpPath PathTo(IPAddress address, PfcpPath heardOn) =>
        heardOn with { Remote = new IPEndPoint(address, PfcpMessage.Port) } is var path && IsOwn(path) ? heardOn : path;
}
