using UpfCups.Pfcp.Transactions;
using UpfCups.UserPlane.Pipeline;
using UpfCups.UserPlane.Sessions;

namespace UpfCups.UserPlane.Control;

/// <summary>Association Setup, Update and Release (clauses 6.2.6 to 6.2.8), and the deletion of sessions by the UP function.</summary>
internal sealed class NodeProcedures(EngineOptions options, SessionOwner owner, PacketPipeline pipeline, ReportSender reports,
    StoredResponses responses, Ie recoveryTimeStamp)
{
    public const UpFunctionFeatures Features = UpFunctionFeatures.Ftup | UpFunctionFeatures.Empu | UpFunctionFeatures.Udbc
        | UpFunctionFeatures.Quoac | UpFunctionFeatures.Epfar | UpFunctionFeatures.Dpdra | UpFunctionFeatures.Adpdp
        | UpFunctionFeatures.Mnop | UpFunctionFeatures.Vtime | UpFunctionFeatures.Norp | UpFunctionFeatures.Quasf
        | UpFunctionFeatures.Nspoc | UpFunctionFeatures.Upidp;

    private const int Parps = 1;
    private const int Urss = 2;

    private readonly Dictionary<NodeId, Association> associations = [];

    public Ie RecoveryTimeStamp { get; } = recoveryTimeStamp;

    public Association Require(IeGroup ies)
    {
        var id = NodeId.Read(ies.Require(IeType.NodeId));
        return associations.GetValueOrDefault(id) ?? throw new PfcpException(Cause.NoEstablishedPfcpAssociation, $"{id} has no association");
    }

    public void Assume(NodeId id, PfcpPath path) => associations.TryAdd(id, new Association(id, path));

    public List<Ie> Setup(Request request, IeGroup ies)
    {
        var id = NodeId.Read(ies.Require(IeType.NodeId));
        ies.Require(IeType.RecoveryTimeStamp).AsTime();
        var association = new Association(id, request.Path) { Features = FeaturesIn(ies) ?? 0 };

        // The CP function has started afresh, and its sessions go with the old association (clause 6.2.6.2.2).
        if (associations.GetValueOrDefault(id) is { } old)
        {
            End(old, request.Now);
            responses.Forget(request.Path.Remote.Address);
        }

        associations[id] = association;
        return [Ie.Flags(IeType.UpFunctionFeatures, (long)Features, 8)];
    }

    public List<Ie> Update(Request request, IeGroup ies)
    {
        Association association = Require(ies);
        association.Features = FeaturesIn(ies) ?? association.Features;
        if (ies.Find(IeType.PfcpAuReqFlags) is { IsEmpty: false } flags && (flags.AsByte() & Parps) != 0)
        {
            // Clause 5.18.1: the final reports, then word that all are sent.
            foreach (Session session in SessionsOf(association))
                Terminate(session, request.Now);
            reports.Request(association, MessageType.AssociationUpdateRequest, request.Now, options.NodeId.ToIe(),
                Ie.Flags(IeType.AssociationReleaseRequest, Urss));
        }

        return [];
    }

    public List<Ie> Release(Request request, IeGroup ies)
    {
        End(Require(ies), request.Now);
        return [];
    }

    /// <summary>Clause 5.18.2. A CP function without EPFAR still gets the usage, in a plain report.</summary>
    public void Terminate(Session session, long now)
    {
        pipeline.CatchUp(session, now);
        bool announced = session.Association.Features.HasFlag(CpFunctionFeatures.Epfar);
        List<UsageReport> last = owner.Close(session, UsageReportTrigger.Tebur, now, onlyWithUsage: true);
        if (last.Count > 0)
            reports.Queue(session, last, now, announced);
        else if (announced)
            reports.Queue(session, ReportType.Uisr, default, now, deleted: true);
    }

    private static CpFunctionFeatures? FeaturesIn(IeGroup ies) =>
        ies.Find(IeType.CpFunctionFeatures) is { IsEmpty: false } features ? (CpFunctionFeatures)features.AsFlags() : null;

    private List<Session> SessionsOf(Association association) => [.. owner.Sessions.All.Where(session => session.Association == association)];

    /// <summary>The specification sends no reports here (clause 6.2.8.3), so the usage is handed out as undeliverable.</summary>
    private void End(Association association, long now)
    {
        associations.Remove(association.NodeId);
        foreach (Session session in SessionsOf(association))
        {
            pipeline.CatchUp(session, now);
            reports.Abandon(session, owner.Close(session, UsageReportTrigger.Termr, now, onlyWithUsage: true), now);
        }

        reports.Release(association);
    }
}
