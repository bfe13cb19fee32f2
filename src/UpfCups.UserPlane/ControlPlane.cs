using UpfCups.Pfcp.Transactions;
using UpfCups.UserPlane.Compiling;
using UpfCups.UserPlane.Control;
using UpfCups.UserPlane.Peers;
using UpfCups.UserPlane.Requests;
using UpfCups.UserPlane.Restoration;
using UpfCups.UserPlane.Sessions;
using UpfCups.UserPlane.State;
using UpfCups.UserPlane.Storage;
using UpfCups.UserPlane.Workers;

namespace UpfCups.UserPlane;

/// <summary>Wires up the parts that run on the control thread, and restores a stored state.</summary>
internal sealed class ControlPlane
{
    /// <exception cref="StateException">The state in the options cannot be taken up.</exception>
    public ControlPlane(NodeContext node, WorkerPool workers, IEngineOutput output, long now)
    {
        // A CP function may still hold its responses to an earlier run, and would repeat them for new reports with the same
        // sequence numbers. So the numbers start at random, within the 23 bits that Open5GS uses for its own.
        (EngineOptions options, SessionTable sessions) = (node.Options, workers.Sessions);
        NodeRecord self = (options.State is null ? null : Recovery.ReadNode(options.State, options.NodeId))
            ?? new NodeRecord(options.NodeId, now, (uint)(options.Identifiers?.Invoke() ?? 0) & 0x7FFFFF);
        StateWriter = options.State is null ? null : new StateWriter(options.State, workers, self);
        workers.Rules.UseChanged = StateWriter is null ? null : StateWriter.Save;
        Responses = new StoredResponses { Log = StateWriter };
        Prefetcher = new RequestPrefetcher(sessions, workers.Rules, Responses);
        Associations = new Associations(options, output);
        var identity = new NodeIdentity(options, self.Started);

        // The UP function's own requests.
        var tunnels = new RemoteTunnels(sessions, workers.Rules, node.Local);
        var sets = new SmfSets(Associations, sessions, tunnels, StateWriter);
        Jobs = new BulkJobs(Math.Max(1, options.SessionsPerSlice), sessions, StateWriter);
        Load = new LoadControl(options, sessions, now);
        Requests = new RequestSender(options, output, Associations, sets, Load, StateWriter, self.SequenceNumber);
        Reports = new ReportSender(options, output, Requests, Jobs);
        Paths = new PathSupervisor(options, identity, tunnels, workers.All[0], Requests, output, now);

        // Changes to sessions.
        var posted = new PostedChanges(workers, Requests, output);
        var pools = new UeAddressPools(options, node.Networks, workers.Lookup);
        var allocator = new EndpointAllocator(node, workers, pools);
        var templates = new TemplateSource(node, workers.Rules);
        var planner = new RulePlanner(node, workers, Associations, allocator, templates, Jobs);
        WorkerEvents = new WorkerEventHandler(workers.All, Reports, posted, Paths, tunnels, sets, StateWriter, output);
        Registry = new SessionRegistry(node, workers, tunnels, pools, options.AnnouncesRoutes ? new(node.Networks, output) : null,
            WorkerEvents, posted, StateWriter);
        Teardown = new SessionTeardown(Associations, Registry, sets, Jobs, Reports, Requests, Responses, StateWriter, output);

        // The procedures.
        Peers = new PeerSupervisor(options, identity, Associations, Teardown, Requests, output, now);
        Node = new NodeProcedures(options, identity, Associations, Teardown, Requests, output);
        var procedures = new SessionProcedures(options, workers, Associations, Registry, planner, allocator, sets, Jobs, Reports);
        Handler = new PfcpHandler(identity, Associations, StateWriter, Node, procedures,
            new SessionSetProcedures(Associations, Jobs, Teardown, sets),
            new PfdManagement(Associations, node.Applications, workers, Registry, planner.Cache, Jobs, StateWriter), Peers,
            new ReportResponses(Associations, Registry, procedures, planner, sets, Jobs, Teardown, Reports),
            Requests, Load, Registry, Responses, output);
        if (options.State is not { } store)
            return;

        var unfinished = new UnfinishedJobs(store, StateWriter!);
        Jobs.WasLost = session => unfinished.LossOf(session) is not null;
        var mismatches = new ConfigurationMismatches(node);
        var stored = new SessionRecovery(store, self.Format, node, workers, Associations, Registry, templates, allocator,
            unfinished, StateWriter!, mismatches);
        new Recovery(store, self.Format, node, stored, sessions, Associations, Requests, Responses, StateWriter!).Run(now);
        Jobs.WasLost = null;
        unfinished.Resume(Teardown, Handler, now);
        mismatches.Warnings.ForEach(output.Warn);
        StateWriter!.SaveNode(self.SequenceNumber);
        StateWriter.Save(Associations.All);
    }

    public StateWriter? StateWriter { get; }
    public StoredResponses Responses { get; }
    public RequestPrefetcher Prefetcher { get; }
    public Associations Associations { get; }
    public BulkJobs Jobs { get; }
    public LoadControl Load { get; }
    public RequestSender Requests { get; }
    public ReportSender Reports { get; }
    public PathSupervisor Paths { get; }
    public WorkerEventHandler WorkerEvents { get; }
    public SessionRegistry Registry { get; }
    public SessionTeardown Teardown { get; }
    public PeerSupervisor Peers { get; }
    public NodeProcedures Node { get; }
    public PfcpHandler Handler { get; }
}
