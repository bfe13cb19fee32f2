using System.Buffers.Binary;
using UpfCups.UserPlane.Compiling;
using UpfCups.UserPlane.Memory;
using UpfCups.UserPlane.Packing;
using UpfCups.UserPlane.Sessions;
using UpfCups.UserPlane.Workers;

namespace UpfCups.UserPlane.Control;

/// <summary>
/// The plans of recurring requests, by their <see cref="RequestShape"/>. A request with a cached plan is neither parsed into
/// objects nor compiled. It is still planned in full if its values need checking: a key that another session has, or an address
/// outside the pools.
/// </summary>
internal sealed class PlanCache(NodeContext node, WorkerPool workers, EndpointAllocator allocator, RequestShape shape)
{
    private const int MostPlans = 8192, LongestKey = 16 << 10;

    private readonly Dictionary<byte[], Cached>.AlternateLookup<ReadOnlySpan<byte>> plans =
        OctetsComparer.NewDictionary<Cached>();
    private readonly RepeatCounter keys = new(threshold: 2);

    /// <summary>A predefined FAR's tunnel could be mistaken for an equal one in the request.</summary>
    private readonly bool isOff = Array.Exists(node.Options.Predefined.Rules.Fars, far => far.OuterHeader is not null);

    private Cached? found;
    private int generation;

    /// <summary>Call when the applications change, as the plans were checked against them.</summary>
    public void Clear() => plans.Dictionary.Clear();

    /// <summary>Looks for the plan of the request that the <see cref="RequestShape"/> has just read.</summary>
    public bool Find(long now)
    {
        ForgetDroppedTemplates();
        found = shape.CanBePlanned && plans.TryGetValue(shape.Key, out Cached? plan) && now < plan.ValidUntil ? plan : null;
        return found is not null;
    }

    /// <summary>Fills the found plan with the request's values. Null if no plan was found, or the values do not fit.</summary>
    public PreparedChange? Use(Request request, Session? session, SessionRules before, SessionRules after)
    {
        if (found is not { Plan: var plan } cached)
            return null;
        (Parameters values, Parameters next) = (shape.Values, after.Parameters);
        next.Clear();
        foreach (int source in cached.Sources)
            next.Append(source < 0 ? ParameterKind.LocalTeid : values.KindOf(source), source < 0 ? [0, 0, 0, 0] : values[source]);
        if (!ArePooled(plan, next) || (plan.Patch is null && !AreFree(cached, next, session)))
            return null;

        int worker = session?.Worker ?? allocator.WorkerFor(cached.SteeringSlot < 0 ? null : values.Number(cached.SteeringSlot));
        foreach (int slot in cached.ChosenSlots)
        {
            uint teid;
            do
                teid = allocator.ChooseTeid(worker);
            while (next.FindTeid(ParameterKind.LocalTeid, teid) >= 0 || values.FindTeid(ParameterKind.LocalTeid, teid) >= 0);
            BinaryPrimitives.WriteUInt32BigEndian(next[slot], teid);
        }

        foreach ((Ie ie, int at, int slot) in cached.Created)
        {
            byte[] value = ie.Value.ToArray();
            next[slot].CopyTo(value.AsSpan(at));
            request.Body.Add(new Ie(ie.Type, value));
        }

        request.WarnAsBefore(cached.Warnings);
        after.Set(plan.Template, null);
        return new PreparedChange(plan, worker, before, after);
    }

    /// <summary>Caches the plan just built for a request, if other requests of its shape can use it.</summary>
    /// <param name="sources">For each new parameter, its slot in the shape's values, or -1.</param>
    /// <param name="steeringNumber">The number that chose a new session's worker.</param>
    public void Learn(Request request, PreparedChange change, int[] sources, uint? steeringNumber)
    {
        (ChangePlan plan, _, SessionRules before, SessionRules after) = change;
        bool isCacheable = !isOff && shape.CanBePlanned && plan.Template.IsShared && shape.Key.Length <= LongestKey;
        if (!isCacheable || !ArePooled(plan, after.Parameters))
            return;
        (Ie Ie, int At, int Slot)[] created = [.. request.Body.Select(ie => TeidIn(ie, after.Parameters))];
        int[] chosen = [.. created.Select(each => each.Slot).Distinct().Where(slot => sources[slot] < 0)];
        if (sources.Count(source => source < 0) != chosen.Length || !keys.Count(shape.Key))
            return;

        // A plan treats past and future Monitoring Times differently, so it expires at the next one.
        long validUntil = before.Rules.Urrs.Concat(after.Rules.Urrs).Select(urr => urr.MonitoringTime?.At ?? 0)
            .Where(at => at > request.Now).DefaultIfEmpty(Nanos.Never).Min();
        ForgetDroppedTemplates();
        if (plans.Dictionary.Count >= MostPlans)
            Clear();
        plans[shape.Key] = new Cached(plan with { Before = null }, sources, chosen, created, [.. request.Warnings], validUntil,
            EndpointAllocator.SteeringSlot(steeringNumber, shape.Values));
    }

    /// <summary>The offset of the TEID in a Created PDR or similar IE, and the TEID's parameter slot.</summary>
    private static (Ie, int At, int Slot) TeidIn(Ie created, Parameters parameters)
    {
        ReadOnlySpan<byte> rest = created.Value.Span, fteid;
        while (Ie.TryTake(ref rest, out IeType type, out fteid) && type != IeType.FTeid)
            continue;
        int teidOffset = created.Value.Length - rest.Length - fteid.Length + 1;
        return (created, teidOffset, parameters.Find(ParameterKind.LocalTeid, fteid[1..5]));
    }

    private void ForgetDroppedTemplates()
    {
        if (generation != workers.Rules.Generation)
            Clear();
        generation = workers.Rules.Generation;
    }

    private bool ArePooled(ChangePlan plan, Parameters parameters) =>
        plan is { Patch: not null, ChangesPdrs: false } || node.Networks.ArePooled(plan.Template, parameters);

    private bool AreFree(Cached cached, Parameters parameters, Session? session)
    {
        RuleTemplate template = cached.Plan.Template;
        for (int i = 0; i < template.Entries.Length; i++)
        {
            bool isToBeChosen = template.KeySlots[i] is >= 0 and int slot && cached.Sources[slot] < 0;
            if (!isToBeChosen && (workers.SessionOf(template.KeyOf(i, parameters), orCovering: true) ?? session) != session)
                return false;
        }

        return true;
    }

    /// <param name="Sources">For each new parameter, its slot in the shape's values, or -1 for a TEID to choose.</param>
    /// <param name="ChosenSlots">The slots of the TEIDs to choose, in the order of choosing.</param>
    /// <param name="Created">The response's IEs, each with the place and the slot of its TEID.</param>
    private sealed record Cached(ChangePlan Plan, int[] Sources, int[] ChosenSlots, (Ie Ie, int At, int Slot)[] Created,
        string[] Warnings, long ValidUntil, int SteeringSlot);
}
