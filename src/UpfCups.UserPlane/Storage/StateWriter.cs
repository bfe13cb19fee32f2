using System.Runtime.InteropServices;
using System.Text;
using UpfCups.Pfcp.Transactions;
using UpfCups.UserPlane.Compiling;
using UpfCups.UserPlane.Packing;
using UpfCups.UserPlane.Peers;
using UpfCups.UserPlane.Sessions;
using UpfCups.UserPlane.State;
using UpfCups.UserPlane.Workers;

namespace UpfCups.UserPlane.Storage;

/// <summary>Writes each change to the store, on the control thread. A restart reads them back.</summary>
internal sealed class StateWriter(IStateStore store, WorkerPool workers, NodeRecord node) : IResponseLog
{
    /// <summary>The first octet of such a record, where one of lost sessions has their <see cref="SmfChangeReason"/>.</summary>
    public const byte UnfinishedRequest = 0x7F;

    private readonly Coder coder = new();
    private readonly Dictionary<Association, byte[]> associations = [];

    private readonly Dictionary<string, PfdContents[]> applications = [];

    public static long KeyOf(string name) =>
        Encoding.UTF8.GetBytes(name)
            .Aggregate(unchecked((long)0xCBF29CE484222325), (hash, octet) => (hash ^ octet) * 0x100000001B3);

    /// <summary>Saves the node's record, with the sequence number of its latest request.</summary>
    public void SaveNode(uint sequenceNumber)
    {
        (node = node with { SequenceNumber = sequenceNumber, Format = Coder.LatestFormat }).Code(coder.Writing());
        store.Put(StateKind.Node, 0, coder.Written);
    }

    /// <summary>Saves all but reports and responses, whether changed or not. The workers must be held.</summary>
    public void SaveAll(IReadOnlyCollection<Association> all)
    {
        SaveNode(node.SequenceNumber);
        associations.Clear();
        Save(all);
        foreach ((string name, PfdContents[] pfds) in applications.ToList())
            SaveApplication(name, pfds);
        foreach (RuleTemplate template in workers.Rules.Templates)
            Save(template);
        foreach (Session session in workers.Sessions)
        {
            SaveRules(session);
            SaveUsage(session, [session.Worker, .. workers.Of(session).Packer.Copy(session)]);
        }
    }

    /// <summary>Saves the associations that are new or changed, and deletes those that have ended.</summary>
    public void Save(IReadOnlyCollection<Association> all)
    {
        foreach (Association ended in associations.Keys.Where(association => association.IsReleased))
        {
            associations.Remove(ended);
            store.Delete(StateKind.Association, KeyOf(ended.NodeId.Name));
        }

        foreach (Association association in all)
            Save(association);
    }

    public void SaveApplication(string name, PfdContents[] pfds)
    {
        new ApplicationRecord(name, applications[name] = pfds).Code(coder.Writing());
        store.Put(StateKind.Application, KeyOf(name), coder.Written);
    }

    /// <summary>Saves the part of a session that only requests change, and any address that its association has gained.</summary>
    public void SaveRules(Session session)
    {
        if (session.Association is { HasUnsavedEntities: true, IsReleased: false })
            Save(session.Association);
        coder.Writing().Number(session.Seid);
        coder.Number(session.CpSeid);
        coder.Octets(workers.Rules[session.RulesRecord]);
        new PeerRecord(session.CpNode, session.ReportPath, session.Binding).Code(coder);
        store.Put(StateKind.Rules, session.Index, coder.Written);
    }

    /// <summary>A template is stored while sessions use it. Its key is negative, so that it is read before them.</summary>
    public void Save(RuleTemplate template)
    {
        if (template.Users > 0)
            store.Put(StateKind.Rules, -template.Number, template.Packed);
        else
            store.Delete(StateKind.Rules, -template.Number);
    }

    /// <summary>Notes sessions that their CP function has lost, and that have not ended yet.</summary>
    /// <param name="key">From 1 on: the records of bulk jobs lie behind the node's own.</param>
    public void SaveLost(long key, SmfChangeReason reason, ReadOnlySpan<ulong> fingerprints) =>
        store.Put(StateKind.Node, key, [(byte)reason, .. MemoryMarshal.AsBytes(fingerprints)]);

    /// <summary>Notes a request that is answered, and has not reached all its sessions yet.</summary>
    public void SaveUnfinished(long key, PfcpMessage request, PfcpPath path)
    {
        coder.Writing().Number(UnfinishedRequest);
        coder.Code(path);
        store.Put(StateKind.Node, key, [.. coder.Written, .. request.Octets.Span]);
    }

    public void DeleteJob(long key) => store.Delete(StateKind.Node, key);

    /// <param name="state">The packed state, prefixed with the number of the worker that has its counters.</param>
    public void SaveUsage(Session session, ReadOnlySpan<byte> state)
    {
        if (workers.Sessions.Has(session))
            store.Put(StateKind.Usage, session.Index, state);
    }

    public void Delete(Session session)
    {
        store.Delete(StateKind.Rules, session.Index);
        store.Delete(StateKind.Usage, session.Index);
    }

    public void Save(ReportRecord report)
    {
        report.Code(coder.Writing());
        store.Put(StateKind.Report, report.Message.SequenceNumber, coder.Written);
    }

    public void DeleteReport(uint sequenceNumber) => store.Delete(StateKind.Report, sequenceNumber);

    void IResponseLog.Put(long number, ReadOnlySpan<byte> entry) => store.Put(StateKind.Response, number, entry);

    void IResponseLog.Delete(long number) => store.Delete(StateKind.Response, number);

    private void Save(Association association)
    {
        Association.Code(coder.Writing(), association).HasUnsavedEntities = false;
        if (associations.TryGetValue(association, out byte[]? saved) && coder.Written.SequenceEqual(saved))
            return;
        store.Put(StateKind.Association, KeyOf(association.NodeId.Name), associations[association] = coder.Written.ToArray());
    }
}
