using UpfCups.UserPlane.Compiling;
using UpfCups.UserPlane.Detection;
using UpfCups.UserPlane.Packing;
using UpfCups.UserPlane.Peers;
using UpfCups.UserPlane.Provisioning;
using UpfCups.UserPlane.Requests;
using UpfCups.UserPlane.Rules;
using UpfCups.UserPlane.Sessions;
using UpfCups.UserPlane.Workers;

namespace UpfCups.UserPlane.Control;

/// <summary>A change that can no longer be refused.</summary>
/// <param name="Worker">The session's worker, or the one chosen for a new session.</param>
internal readonly record struct PreparedChange(ChangePlan Plan, int Worker, SessionRules Before, SessionRules After);

/// <summary>
/// Reads, checks and compiles a request's rules: all that can refuse them. It changes no session. <see cref="Begin"/> comes
/// first, then <see cref="Recall"/>, and if that has no plan, <see cref="Plan(Request, Session?, Directives)"/>.
/// </summary>
internal sealed class RulePlanner
{
    /// <summary>The room for chosen endpoints in a response. The rest is for other IEs, and one URR's reports.</summary>
    private const int MostCreatedOctets = 49000;

    /// <summary>Half of what a <see cref="Place"/> can name.</summary>
    private const long MostHotOctets = 2L << 30;

    private readonly NodeContext node;
    private readonly WorkerPool workers;
    private readonly Associations associations;
    private readonly EndpointAllocator allocator;
    private readonly TemplateSource templates;
    private readonly BulkJobs jobs;
    private readonly RequestShape shape = new();
    private readonly PlanBuilder builder;
    private readonly SessionRules before, after;

    public RulePlanner(NodeContext node, WorkerPool workers, Associations associations, EndpointAllocator allocator,
        TemplateSource templates, BulkJobs jobs)
    {
        (this.node, this.workers, this.associations, this.allocator) = (node, workers, associations, allocator);
        (this.templates, this.jobs, builder) = (templates, jobs, new PlanBuilder(node));
        (before, after) = (new SessionRules(workers.Rules, node.Local), new SessionRules(workers.Rules, node.Local));
        Cache = new PlanCache(node, workers, allocator, shape);
    }

    public PlanCache Cache { get; }

    /// <summary>The session's rules before the request.</summary>
    public RuleSet Rules => before.Rules;

    /// <summary>Starts on a request. True if a cached plan covers all of it, so that its IEs need not be parsed.</summary>
    /// <param name="session">Null for an establishment.</param>
    public bool Begin(Request request, Session? session)
    {
        shape.Read(request, before.Load(session?.RulesRecord ?? 0));
        return Cache.Find(request.Now) && !shape.HasSessionIes;
    }

    public PreparedChange? Recall(Request request, Session? session) =>
        Cache.Use(request, session, before, after) is { } change ? CheckRoom(change) : null;

    public PreparedChange Plan(Request request, Session? session, Directives directives)
    {
        VendorIes? vendor = request.Association!.Vendor;
        var change = RuleChange.Read(request.Ies, before.Rules, node.Options, node.Applications.Has, vendor, request.Now);
        UrrWorkarounds.Apply(change, node.Options.Workarounds);
        node.Marking.Check(change, vendor is not null);
        uint? steeringNumber = EndpointAllocator.SteeringNumber(change.After.PdrsAndEndpoints);
        request.Body.AddRange(allocator.Assign(change, session, request.Choices, out int worker));
        if (request.Body.Sum(ie => ie.Size) > MostCreatedOctets)
            throw new PfcpException(Cause.NoResourcesAvailable, "the endpoints chosen for its PDRs do not fit in one response");

        RuleSet rules = change.After;
        node.Local.Adopt(rules);
        if (Array.Exists(rules.Pdrs, pdr => pdr.Pdi.Tunnel is null && node.Keys.KeysOf(pdr, rules).Length == 0))
            change.Warnings.Add("a PDR has no F-TEID or UE address by which a packet could reach it");
        PreparedChange prepared = CheckRoom(Compile(change, directives, worker, request.Now, out int[] sources));
        for (int i = 0; i < prepared.Plan.Template.Entries.Length; i++)
        {
            SessionKey key = prepared.Plan.Template.KeyOf(i, after.Parameters);
            if (HolderOf(key, request.Now) is { } holder && holder != session)
                CheckTaking(key, holder, change, request, directives.Restores);
        }

        request.Warnings.AddRange(change.Warnings);
        request.WarnOfUnreadIes();
        Cache.Learn(request, prepared, sources, steeringNumber);
        return prepared;
    }

    /// <summary>Plans a change that comes from no request: the Update BAR of a Session Report Response.</summary>
    public PreparedChange Plan(Session session, Func<RuleSet, RuleChange> read, Directives directives, long now)
    {
        shape.Values.Load(before.Load(session.RulesRecord).Parameters.Octets);
        PreparedChange change = Compile(read(before.Rules), directives, session.Worker, now, out _);
        return change with { Plan = change.Plan with { LeavesBuffer = true } };
    }

    private PreparedChange Compile(RuleChange change, Directives directives, int worker, long now, out int[] sources)
    {
        Parameters next = after.Parameters;
        RuleTemplate template = templates.For(change.After, shape.Values, next, now);
        after.Set(template, change.After);
        sources = new int[next.Count];
        for (int slot = 0; slot < sources.Length; slot++)
            sources[slot] = shape.Values.Find(next.KindOf(slot), next[slot]);
        return new PreparedChange(builder.Build(change, directives, before, template, sources), worker, before, after);
    }

    private PreparedChange CheckRoom(PreparedChange change) => change.Plan.Patch is not null
        || workers.All[change.Worker].Tables.Slab.InUse <= MostHotOctets ? change
        : throw new PfcpException(Cause.NoResourcesAvailable, $"a worker's compiled rules have {MostHotOctets >> 30} GiB");

    /// <summary>The session that has a key. If a bulk job is about to end that session, it is ended now.</summary>
    private Session? HolderOf(SessionKey key, long now)
    {
        Session? holder;
        do
            holder = workers.SessionOf(key, orCovering: true);
        while (holder is not null && !jobs.Finish(holder, now));
        return holder;
    }

    /// <summary>
    /// Refuses a key that may not be taken from another session. A tunnel never may. A UE address passes to the newer session, as
    /// the CP function may have lost track of the older, unless the older belongs to another CP function that still answers.
    /// </summary>
    private void CheckTaking(SessionKey key, Session holder, RuleChange change, Request request, bool restores)
    {
        if (Naming(change.Before) is not null)
            return;
        bool isTunnel = key.Space == KeySpace.Teid && !key.IsWildcard;
        bool isRecorded = request.Choices?.WereAccepted == true;
        RuleId rule = Naming(change.After)!.RuleId;
        IeType ie = isTunnel ? IeType.FTeid : IeType.UeIpAddress;
        string what = isTunnel ? $"TEID 0x{key.Bits >> 32:x}" : key.IsWildcard ? "a wildcard" : "a UE address";
        if (restores && (isTunnel || !isRecorded))
            throw new PfcpException(Cause.RestorationFailure, $"{rule} restores {what}, which is in use", ie, rule);
        if (isTunnel)
            throw PfcpException.RuleFailure(rule, $"has {what}, which belongs to another session", ie);
        Association[] set = [holder.Association, .. associations.Siblings(holder.Association)];
        if (!isRecorded && !set.Contains(request.Association) && Array.Exists(set, member => !member.IsLost))
            throw PfcpException.RuleFailure(rule, $"has {what} that belongs to a session of {holder.CpNode}", ie);

        Pdr? Naming(RuleSet rules) => Array.Find(rules.PdrsAndEndpoints, pdr => node.Keys.KeysOf(pdr, rules).Contains(key));
    }
}
