using System.Net;
using UpfCups.Pfcp.Transactions;

namespace UpfCups.UserPlane.Peers;

/// <summary>One address of a CP function (clause 3.1). Each starts, answers and falls silent by itself.</summary>
internal sealed class PfcpEntity(Association association, PfcpPath path)
{
    public Association Association { get; } = association;

    public IPAddress Address => Path.Remote.Address;

    /// <summary>Where requests to this entity go.</summary>
    public PfcpPath Path { get; set; } = path;

    public RecoveryStamps Stamps { get; set; } = new();

    /// <summary>How many sessions report to it.</summary>
    public int Sessions { get; set; }

    public long LastHeard { get; set; }

    /// <summary>A request has run out of retransmissions since it was last heard.</summary>
    public bool IsSilent { get; set; }

    /// <summary>A heartbeat has run out of retransmissions since the entity was last heard.</summary>
    public bool MissedHeartbeat { get; set; }

    /// <summary>It has accepted our Association Setup under this association's Node ID, so is no other SMF of the set.</summary>
    public bool HasAcceptedSetup { get; set; }

    /// <summary>Sessions share one path object, to save memory.</summary>
    public PfcpPath PathFrom(IPAddress local)
    {
        if (!local.Equals(Path.Local))
            (Path, Association.HasUnsavedEntities) = (Path with { Local = local }, true);
        return Path;
    }
}
