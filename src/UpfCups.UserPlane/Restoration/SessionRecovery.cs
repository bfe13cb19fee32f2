using System.Runtime.InteropServices;
using UpfCups.UserPlane.Compiling;
using UpfCups.UserPlane.Control;
using UpfCups.UserPlane.Memory;
using UpfCups.UserPlane.Packing;
using UpfCups.UserPlane.Peers;
using UpfCups.UserPlane.Rules;
using UpfCups.UserPlane.Sessions;
using UpfCups.UserPlane.State;
using UpfCups.UserPlane.Storage;
using UpfCups.UserPlane.Workers;

namespace UpfCups.UserPlane.Restoration;

/// <summary>
/// Reads the stored sessions back. Each gets a new block from its template, so the store does not depend on the number of
/// workers, or on any record that packets touch but the counters.
/// </summary>
internal sealed class SessionRecovery(IStateStore store, int format, NodeContext node, WorkerPool workers,
    Associations associations, SessionRegistry registry, TemplateSource templates, EndpointAllocator allocator,
    UnfinishedJobs unfinished, StateWriter stateWriter, ConfigurationMismatches mismatches)
{
    private const int MostCachedPeers = 4096;

    private readonly Coder coder = new() { Format = format }, rulesCoder = new() { Format = format };
    private readonly SessionRules stored = new(workers.Rules, node.Local);
    private readonly Parameters ownFlows = new();
    private readonly EarlierCounters?[] counters = new EarlierCounters?[byte.MaxValue + 1];
    private readonly Dictionary<RuleTemplate, int> steeringSlots = [];
    private readonly Dictionary<byte[], PeerRecord>.AlternateLookup<ReadOnlySpan<byte>> peers =
        OctetsComparer.NewDictionary<PeerRecord>();

    private readonly Dictionary<NodeId, Association> released = [];

    /// <summary>Sessions that took a UE address from another. They are restored last, in the order of taking.</summary>
    private readonly List<(Session Session, RuleTemplate Template, EarlierCounters Earlier, long At)> displacing = [];

    /// <summary>The session that is being restored, or zero for a template.</summary>
    private ulong seid;

    /// <exception cref="StateException">The records do not fit each other, or the configuration.</exception>
    public void Restore(long now)
    {
        try
        {
            using IEnumerator<(long Key, byte[] Record)> usage = store.Read(StateKind.Usage).GetEnumerator();
            foreach ((long key, byte[] record) in store.Read(StateKind.Rules))
            {
                if (key < 0)
                    RestoreTemplate((int)-key, record, now);
                else
                    RestoreSession((int)key, record, NextUsage(usage, key), now);
            }

            if (usage.MoveNext())
                throw new StateException("it is damaged: the rules of a session are missing");
            foreach ((Session session, RuleTemplate template, EarlierCounters earlier, _) in displacing.OrderBy(each => each.At))
                Resume(workers.Of(session).Packer.Open(session), template, earlier, now);
        }
        catch (PfcpException fault)
        {
            throw new StateException($"{(seid == 0 ? "a session" : $"session 0x{seid:x}")} does not fit this configuration "
                + $"({fault.Message}); start with the earlier one");
        }
    }

    private static byte[]? NextUsage(IEnumerator<(long Key, byte[] Record)> usage, long key) =>
        usage.MoveNext() && usage.Current.Key == key ? usage.Current.Record : null;

    private void RestoreTemplate(int number, byte[] packed, long now)
    {
        CheckNames(workers.Rules.Read(packed));
        templates.Restore(number, packed, now);
    }

    private void RestoreSession(int index, byte[] record, byte[]? usage, long now)
    {
        (seid, ulong cpSeid) = (coder.Reading(record).Number(0UL), coder.Number(0UL));
        PeerRecord peer = format < 3 ? default(PeerRecord).Code(coder) : default;
        ReadOnlySpan<byte> packed = coder.Octets(ReadOnlySpan<byte>.Empty);
        peer = format < 3 ? peer : ReadPeer();
        if (usage is null || AssociationOf(peer) is not { } association)
            throw new StateException($"it is damaged: a record of session 0x{seid:x} is missing");

        bool isRepacked = ReadRules(packed, now);
        (RuleTemplate template, uint rules) = (stored.Template!, stored.Store());
        PfcpEntity entity = association.EntityAt(peer.ReportPath);
        var session = new Session(seid, entity, cpSeid, entity.PathFrom(peer.ReportPath.Local), workers.Rules, WorkerOf(template))
        {
            Binding = peer.Binding,
            RulesRecord = rules,
            InstalledRules = rules,
        };
        workers.Sessions.Add(session, index);
        mismatches.Note(session, stored);
        registry.Index(session, stored);
        if (isRepacked)
            stateWriter.SaveRules(session);

        EarlierCounters earlier = counters[usage[0]] ??= new EarlierCounters(store, usage[0]);
        SessionState state = workers.Of(session).Packer.Open(session, stored.RulesAtHand);
        state.Code(coder.Reading(usage.AsSpan(1)));
        if (state.DisplacedAt == Nanos.Never)
            Resume(state, template, earlier, now);
        else
            displacing.Add((session, template, earlier, state.DisplacedAt));
    }

    /// <summary>Most sessions have the same few peers, so each is decoded once.</summary>
    private PeerRecord ReadPeer()
    {
        ReadOnlySpan<byte> octets = coder.Rest;
        if (peers.TryGetValue(octets, out PeerRecord known))
            return known;
        if (peers.Dictionary.Count == MostCachedPeers)
            peers.Dictionary.Clear();
        return peers[octets] = default(PeerRecord).Code(coder);
    }

    /// <summary>A lost session may have outlived its association.</summary>
    private Association? AssociationOf(PeerRecord peer) => associations.Find(peer.CpNode)
        ?? (unfinished.LossOf(seid, peer.ReportPath.Remote.Address) is null ? null
            : CollectionsMarshal.GetValueRefOrAddDefault(released, peer.CpNode, out _)
                ??= new Association(peer.CpNode, peer.ReportPath.Remote, peer.ReportPath) { IsReleased = true });

    /// <summary>True if the session's record must be written anew.</summary>
    private bool ReadRules(ReadOnlySpan<byte> packed, long now)
    {
        if (format >= 3 && workers.Rules.Load(packed, stored.Parameters) is { } shared)
        {
            stored.Set(shared, null);
            return false;
        }

        RuleSet rules = format < 3 ? rulesCoder.Reading(packed).Code(RuleSet.Empty) : workers.Rules.Read(packed);
        CheckNames(rules);
        node.Local.Adopt(rules);
        ownFlows.Load(format < 3 ? [] : stored.Parameters.Octets);
        stored.Set(templates.For(rules, ownFlows, stored.Parameters, now), rules);
        return format != Coder.LatestFormat || stored.Template!.IsShared;
    }

    private void CheckNames(RuleSet rules)
    {
        foreach (Pdr pdr in rules.Pdrs)
        {
            if (Array.Find(pdr.PredefinedRules, name => !node.Options.Predefined.Names.ContainsKey(name)) is { } unknown)
                throw new PfcpException(Cause.UnknownPredefinedRule, $"no predefined rule is called '{unknown}'");

            // A row for an application with no number would match every packet.
            if (pdr.Pdi.ApplicationId is { } id && !node.Applications.Has(id) && node.Applications.NumberOf(id) == 0)
                throw new PfcpException(Cause.UnknownApplicationId, $"no application is called '{id}'");
        }
    }

    private int WorkerOf(RuleTemplate template)
    {
        if (!template.IsShared || !steeringSlots.TryGetValue(template, out int slot))
        {
            uint? number = EndpointAllocator.SteeringNumber(stored.Rules.Pdrs);
            if (template.IsShared)
                steeringSlots[template] = EndpointAllocator.SteeringSlot(number, stored.Parameters);
            return allocator.WorkerFor(number);
        }

        return allocator.WorkerFor(slot < 0 ? null : stored.Parameters.Number(slot));
    }

    private void Resume(SessionState state, RuleTemplate template, EarlierCounters earlier, long now)
    {
        (Worker worker, seid) = (workers.Of(state.Session), state.Session.Seid);
        worker.Tick(Math.Max(now, state.Usage.Settled));
        worker.Updater.Recover(state, template, earlier, now);
        worker.Confirm();
        registry.AwaitWorkers(now);
    }
}
