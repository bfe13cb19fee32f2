using System.Net;
using UpfCups.UserPlane.Packing;

namespace UpfCups.UserPlane.Peers;

/// <summary>Why a session's reports go to another SMF than that of its CP F-SEID: the SMF Change Reason IE.</summary>
[Flags]
internal enum SmfChangeReason : byte
{
    None = 0,
    NotResponding = 1,
    Failure = 2,
    Instructed = 4,
}

/// <summary>
/// A session's ties to its CP function beside the SEID: the FQ-CSIDs and Group Id by which it is deleted or moved in bulk, and
/// its alternative SMFs (clause 5.22). Most sessions share <see cref="None"/>.
/// </summary>
internal sealed record Binding
{
    private const int MaxConnectionSets = 256;
    private const int MaxGroupIdSize = 256;

    public static Binding None { get; } = new();

    public FqCsid[] ConnectionSets { get; init; } = [];

    /// <summary>In hexadecimal.</summary>
    public string? GroupId { get; init; }

    /// <summary>The session's own alternative SMFs, which replace the association's.</summary>
    public AlternativeSmf[] Alternatives { get; init; } = [];

    /// <summary>EPRI: the session ends with its SMF, and moves to no other.</summary>
    public bool IsExcludedFromRestoration { get; init; }

    /// <summary>The address of the CP F-SEID. Empty if it equals the address to which reports go.</summary>
    public DualAddress CpAddress { get; init; }

    /// <summary>Set from a move until the new SMF gives its own F-SEID.</summary>
    public SmfChangeReason MovedFor { get; init; }

    public static Binding Code(Coder c, Binding it)
    {
        if (c.Format >= 3 && c.Flag(ReferenceEquals(it, None)))
            return None;
        FqCsid[] sets = c.Array(it.ConnectionSets, default, ElementLayouts.Code);
        return (c.Format < 2 ? new Binding { ConnectionSets = sets } : new Binding
        {
            ConnectionSets = sets,
            GroupId = c.Text(it.GroupId),
            Alternatives = AlternativeSmf.Code(c, it.Alternatives),
            IsExcludedFromRestoration = c.Flag(it.IsExcludedFromRestoration),
            CpAddress = c.Code(it.CpAddress),
            MovedFor = (SmfChangeReason)c.Number((byte)it.MovedFor),
        }).Shared();
    }

    public static string ReadGroupId(Ie ie) => ie.Value.Length <= MaxGroupIdSize
        ? Convert.ToHexString(ie.Value.Span)
        : throw PfcpException.Incorrect(ie.Type, $"is longer than {MaxGroupIdSize} octets");

    /// <summary>Applies the IEs of a session request or a Session Report Response.</summary>
    public Binding Read(IeGroup ies)
    {
        FqCsid[] sets = ReadConnectionSets(ies);
        string? group = ies.Find(IeType.GroupId) is { } ie ? ie.IsEmpty ? null : ReadGroupId(ie) : GroupId;
        AlternativeSmf[] alternatives = AlternativeSmf.ReadAll(ies, Alternatives);
        return sets == ConnectionSets && group == GroupId && alternatives == Alternatives
            ? this
            : this with { ConnectionSets = sets, GroupId = group, Alternatives = alternatives };
    }

    /// <summary>The binding after the CP function has given an F-SEID, with reports going to the given address.</summary>
    public Binding Assigned(DualAddress named, IPAddress reportedTo)
    {
        DualAddress kept = named == DualAddress.Of(reportedTo) ? default : named;
        return kept == CpAddress && MovedFor == 0 ? this : (this with { CpAddress = kept, MovedFor = 0 }).Shared();
    }

    private Binding Shared() =>
        ConnectionSets.Length + Alternatives.Length == 0
            && this with { ConnectionSets = [], Alternatives = [] } == None ? None : this;

    /// <summary>An FQ-CSID replaces the set of the same node type, and an empty one removes all (clause 8.2.43).</summary>
    private FqCsid[] ReadConnectionSets(IeGroup ies)
    {
        FqCsid[] sets = ConnectionSets;
        foreach (Ie ie in ies.All(IeType.FqCsid))
        {
            FqCsid[] given = ie.IsEmpty ? [] : FqCsid.Read(ie);
            IEnumerable<FqCsid> kept = given is [FqCsid set, ..]
                ? sets.Where(old => set.NodeType is null ? !set.Node.Equals(old.Node) : set.NodeType != old.NodeType)
                : [];
            sets = [.. kept, .. given.Where(each => each.Csid is not null)];
            if (sets.Length > MaxConnectionSets)
                throw new PfcpException(Cause.NoResourcesAvailable, $"a session may have {MaxConnectionSets} connection sets");
        }

        return sets;
    }
}
