using UpfCups.Pfcp.Transactions;
using UpfCups.UserPlane.Compiling;
using UpfCups.UserPlane.Packing;
using UpfCups.UserPlane.Peers;
using UpfCups.UserPlane.Requests;
using UpfCups.UserPlane.Sessions;
using UpfCups.UserPlane.State;
using UpfCups.UserPlane.Storage;

namespace UpfCups.UserPlane.Restoration;

/// <summary>Restores an earlier run's state into a new engine.</summary>
/// <param name="format">The store's format. If it is not the latest, each record is written again in the latest.</param>
internal sealed class Recovery(IStateStore store, int format, NodeContext node, SessionRecovery sessions, SessionTable table,
    Associations associations, RequestSender requests, StoredResponses responses, StateWriter stateWriter)
{
    private readonly Coder coder = new() { Format = format };

    /// <exception cref="StateException">The state is another node's, or has a later format.</exception>
    public static NodeRecord? ReadNode(IStateStore store, NodeId own)
    {
        if (store.Read(StateKind.Node).ToList() is not [(0, byte[] record), ..])
            return null;
        NodeRecord node = default(NodeRecord).Code(new Coder().Reading(record));
        if (node.Format > Coder.LatestFormat)
            throw new StateException($"it has format {node.Format}, and this version reads up to {Coder.LatestFormat}");
        return node.NodeId == own
            ? node
            : throw new StateException($"it belongs to the node {node.NodeId}, and this is {own}; give that node-id");
    }

    /// <exception cref="StateException">The records do not fit each other, or the configuration.</exception>
    public void Run(long now)
    {
        foreach ((_, byte[] record) in store.Read(StateKind.Association))
        {
            var association = Association.Code(coder.Reading(record), null);
            association.LastHeard = now;
            associations.Add(association);
        }

        ApplicationRecord[] applications =
            [.. store.Read(StateKind.Application).Select(row => default(ApplicationRecord).Code(coder.Reading(row.Record)))];
        node.Applications.Restore([.. applications.Select(each => (each.Name, each.Pfds))]);
        Array.ForEach(applications, each => stateWriter.SaveApplication(each.Name, each.Pfds));
        sessions.Restore(now);
        foreach (ReportRecord report in store.Read(StateKind.Report)
            .Select(row => default(ReportRecord).Code(coder.Reading(row.Record))).OrderBy(report => report.Time))
        {
            Association association = associations.Find(report.CpNode)
                ?? new Association(report.CpNode, report.Path.Remote, report.Path) { IsReleased = true };
            requests.Resume(report, association, table.Find(report.Seid), now);
            if (format != Coder.LatestFormat)
                stateWriter.Save(report);
        }

        foreach ((long number, byte[] entry) in store.Read(StateKind.Response))
            responses.Restore(number, entry);
    }
}
