using UpfCups.UserPlane.Compiling;
using UpfCups.UserPlane.Detection;
using UpfCups.UserPlane.Memory;
using UpfCups.UserPlane.Packing;
using UpfCups.UserPlane.Rules;
using UpfCups.UserPlane.Tables;
using UpfCups.UserPlane.Usage;

namespace UpfCups.UserPlane.Sessions;

/// <summary>
/// A session as plain objects, while a request, a timer or the slow path works on it. That work has three steps:
/// <see cref="Settle"/> takes in what the fast path has counted, the URRs give the reports that are due, and <see cref="Arm"/>
/// says how far the fast path may go again. One object serves one session after another.
/// </summary>
internal sealed class SessionState(WorkerTables tables, RuleStore store, SessionCompiler compiler)
{
    private RuleTemplate? shared;
    private RuleSet? rules;
    private ActivePdr[]? ownPdrs;
    private MarkLinks? marks;

    public Session Session { get; private set; } = null!;
    public SessionUsage Usage { get; } = new();
    public SessionBlock Block { get; } = new(tables);
    public MeterLinks Meters { get; } = new(tables);

    /// <summary>The session's rules with its own values. Unpacking them allocates.</summary>
    public RuleSet Rules => rules ??= store.Read(Session.InstalledRules);

    /// <summary>The rules without unpacking. Their TEIDs, addresses, limits and filters may be another session's.</summary>
    public RuleSet SharedRules => shared?.Rules ?? Rules;

    /// <summary>The active PDRs of <see cref="Rules"/>.</summary>
    public ActivePdr[] OwnPdrs => ownPdrs ??= compiler.ActivePdrs(Rules, CompiledAt);

    /// <summary>The active PDRs of <see cref="SharedRules"/>.</summary>
    public ActivePdr[] Pdrs => shared is { HasSharedPdrs: true } ? shared.Pdrs : OwnPdrs;

    /// <summary>The instant that decided which of its PDRs are active.</summary>
    public long CompiledAt { get; set; }

    /// <summary>The next Activation or Deactivation Time of a PDR.</summary>
    public long NextRuleChange { get; set; }

    /// <summary>The User Plane Inactivity Timer in seconds; zero is off.</summary>
    public uint InactivityTimer { get; set; }

    public long LastPacket { get; set; }

    /// <summary>When the session last took a UE address from another, or <see cref="Nanos.Never"/>.</summary>
    public long DisplacedAt { get; set; }

    public long InactivityDue => InactivityTimer == 0 ? Nanos.Never : LastPacket + (InactivityTimer * Nanos.Second);

    /// <summary>For <see cref="SessionPacker"/>: the session was used since the last batch ended.</summary>
    public bool IsTouched { get; set; }

    /// <summary>When <see cref="SessionPacker"/> checks this busy session again, or zero.</summary>
    public long NextLook { get; set; }

    /// <summary>More has changed than the meters show, so <see cref="SessionPacker"/> saves even a busy session.</summary>
    public bool MustSave { get; set; }

    /// <summary>Resets this object to the blank state of a session.</summary>
    /// <param name="known">The session's rules, if the caller has them at hand.</param>
    public SessionState Begin(Session session, RuleSet? known = null)
    {
        (Session, shared, rules, ownPdrs, marks) = (session, store.TemplateOf(session.InstalledRules), known, null, null);
        (CompiledAt, NextRuleChange, InactivityTimer, LastPacket) = (0, Nanos.Never, 0, 0);
        (DisplacedAt, MustSave) = (Nanos.Never, false);
        Usage.Clear();
        Block.Clear();
        Meters.Clear(session.Seid);
        return this;
    }

    public PdrUsage UsageOf(ActivePdr pdr) => new(pdr, Usage);

    public void Settle(long now)
    {
        Meters.Settle();
        marks?.Settle(tables.Slab, this);
        Usage.Elapse(now);
        LastPacket = Math.Max(LastPacket, Block.LastPacket(tables.Slab));
    }

    /// <summary>Sets each meter's budget, and gives the next instant at which a URR may have a report.</summary>
    public long Arm(long now)
    {
        FindHalted();
        Meters.Arm();
        marks?.Arm(tables, this);
        return Usage.Deadline(now);
    }

    /// <summary>Joins the URRs, which are up to date, to the PDRs of new rules.</summary>
    public void Join(RuleTemplate template, long now)
    {
        (shared, rules, ownPdrs) =
            template.IsShared ? (template, null, null) : ((RuleTemplate?)null, template.Rules, template.Pdrs);
        foreach (ActivePdr pdr in template.Pdrs)
        {
            foreach (UrrState urr in UsageOf(pdr))
                urr.Attach(now);
        }

        foreach (UrrState urr in Usage.Urrs)
        {
            if (urr.Rule.Arms(TrafficWatch.Triggers))
                urr.Watch(ApplicationsOf(urr.Rule.Id, template.Pdrs));
        }
    }

    /// <summary>Replaces the block, and links the URRs' meters. True if the session took another's UE address.</summary>
    public bool ReplaceBlock(RuleTemplate template, Parameters parameters, long now)
    {
        (uint old, int oldSize) = (Block.Start, Block.Size);
        bool displaces = Block.Replace(Session.Index, template, parameters, now);
        marks = template.Marks.Length + template.Overlaps.Length == 0 ? null : new MarkLinks(template.Marks, template.Overlaps);
        Meters.Bind(template.Meters, Block.Start, Usage);
        Session.Block = (Block.Start, Block.Size);
        tables.Free(old, oldSize);
        return displaces;
    }

    /// <summary>Takes in an earlier run's counters, and drops that run's block. Returns the last packet's time.</summary>
    public long Recover(IRecords earlier, long now)
    {
        long lastCounted = 0;
        if (Meters.Recover(earlier, ref lastCounted))
            marks?.Settle(earlier, this);
        long lastSeen = Math.Max(lastCounted, InactivityTimer == 0 ? 0 : Block.LastPacket(earlier));
        (LastPacket, marks) = (Math.Max(LastPacket, Math.Min(lastSeen, now)), null);
        Block.Clear();
        return Math.Min(lastCounted, now);
    }

    public void MirrorOverlap(ref OverlapCount count, in UserPacket user) =>
        marks?.Mirror(tables, Block.Start, ref count, user.Mark, user.Ip.Length);

    /// <summary>Refunds a marked packet that was not forwarded. True if a refund URR has reached its threshold.</summary>
    public bool Refund(in UserPacket user, long now)
    {
        bool isDue = false;
        foreach (UrrState urr in Usage.Urrs)
        {
            if (urr.Rule.Marked is not { Packets: MarkedPackets.Refund } refund || refund.ChargingKey != user.Mark)
                continue;
            urr.Count(user.Space.IsAccess, user.Ip.Length, 1, now);
            if (urr.IsActive)
                Meters.Mirror(urr, user.Space.IsAccess, user.Ip.Length, now);
            isDue |= Math.Min(urr.Room(Amounts.Total), urr.Room(Amounts.Direction(user.Space.IsAccess))) <= 0;
        }

        return isDue;
    }

    public void Code(Coder c)
    {
        Usage.Code(c, SharedRules.Urrs);
        Meters.Code(c, Usage);
        if (c.Flag(marks is not null))
            (marks ??= new MarkLinks([], [])).Code(c);
        Block.Code(c);
        Session.Deadline = c.Instant(Session.Deadline);
        (CompiledAt, NextRuleChange) = (c.Instant(CompiledAt), c.Instant(NextRuleChange));
        (InactivityTimer, LastPacket) = (c.Number(InactivityTimer), c.Instant(LastPacket));
        DisplacedAt = c.Instant(DisplacedAt);
    }

    private static IEnumerable<string?> ApplicationsOf(uint urrId, ActivePdr[] pdrs) =>
        pdrs.Where(pdr => pdr.UrrIds.Contains(urrId)).Select(pdr => pdr.ApplicationId);

    /// <summary>A URR's time stands still while spent quotas block all of its PDRs.</summary>
    private void FindHalted()
    {
        bool any = Usage.Urrs.Exists(static urr => urr.IsExhausted);
        foreach (UrrState urr in Usage.Urrs)
            urr.Halted = any && urr.HasPdr;
        foreach (ActivePdr pdr in any ? Pdrs : [])
        {
            if (UsageOf(pdr).IsShut)
                continue;
            foreach (UrrState urr in UsageOf(pdr))
                urr.Halted = false;
        }
    }
}
