using System.Net;
using System.Net.Sockets;
using UpfCups.Charging.Credit;
using UpfCups.Charging.Policy;
using UpfCups.Charging.Records;

namespace UpfCups.Charging.Sessions;

/// <summary>
/// One subscriber's PFCP session at one point. It has one request under way at most, and each says how the rules and grants
/// that the subscriber should have differ from those that the UP function has.
/// </summary>
public sealed class ChargingSession
{
    /// <summary>Past this size of a request, further rules wait for the next. It leaves room for updates and polls.</summary>
    private const int MostRuleOctets = 24_000;

    /// <summary>About the size of a Create URR with a grant.</summary>
    private const int UrrOctets = 160;

    private readonly SessionContext context;
    private readonly RulePlan plan;
    private readonly UrrSet urrs;
    private readonly RuleIes ies;
    private readonly long start;
    private List<PlannedRule> installed = [];
    private long nextRuleChange = Nanos.Never;

    internal ChargingSession(uint number, Subscriber subscriber, DualAddress ue, SessionContext context, long start)
    {
        (Number, Subscriber, Address, this.context, this.start) = (number, subscriber, ue, context, start);
        plan = context.Plan.At(context.Point);
        urrs = new UrrSet(context, subscriber, plan);
        ies = new RuleIes(context, ue);
        context.RedirectUrls.AddRange(plan.Rules.Select(rule => rule.ChargingKey).OfType<uint>().Select(context.Policy.TariffOf)
            .Select(tariff => (tariff.Pool?.Terms ?? tariff.Terms).RedirectUrl)
            .Concat(plan.Rules.Select(rule => rule.RedirectUrl))
            .OfType<string>().Distinct());
        if (context.Policy.Marking is not null)
            context.Account.Polls.Add(urrs.Poll);
    }

    /// <summary>Counts from one. It is also the CP function's SEID.</summary>
    public uint Number { get; }

    public Subscriber Subscriber { get; }

    public string Name => context.Name;

    public ChargingPoint Point => context.Point;

    /// <summary>The subscriber's session at the other charging point, which has the same number.</summary>
    public ChargingSession? Other { get => context.Other; internal set => context.Other = value; }

    public DualAddress Address { get; }

    /// <summary>Null if the subscriber has no account.</summary>
    public decimal? Balance => Subscriber.Balance is null ? null : context.Account.Balance;

    /// <summary>Null while the UP function does not have the session.</summary>
    public ulong? UpSeid { get; private set; }

    /// <summary>Every point has the session, and has answered all that there is to ask of it.</summary>
    public bool IsSettled => this is { UpSeid: not null, IsBusy: false, Other: null or { UpSeid: not null, IsBusy: false } };

    public FTeid Uplink => ies.Uplink;

    public uint DownlinkTeid => Subscriber.Teid ?? Number;

    /// <summary>A request of it was refused, so it is deleted, and not established again in this association.</summary>
    public bool HasFailed { get; internal set; }

    internal long NextChange => Math.Min(nextRuleChange, urrs.NextChange);

    /// <summary>The instant for which it is among the CP function's timers.</summary>
    internal long Scheduled { get; set; } = Nanos.Never;

    /// <summary>It waits for its turn to send, or for a response.</summary>
    internal bool IsBusy { get; set; }

    /// <summary>It may be charging packets, which the other point must be there to refund.</summary>
    internal bool MayCharge { get; private set; }

    /// <summary>By UR-SEQN, some of its reports are still on their way.</summary>
    internal bool LacksReports => urrs.LacksReports;

    internal Account Account => context.Account;

    internal SessionContext Context => context;

    /// <summary>Null for a URR that charges nothing itself.</summary>
    public uint? ChargingKeyOf(uint urrId) => urrs.ChargingKeyOf(urrId);

    internal List<Ie> Establishment(IPAddress upFunction, IPAddress baseStation, UpFunctionFeatures features, long now)
    {
        context.Features = features;
        bool isV4 = upFunction.AddressFamily == AddressFamily.InterNetwork;
        ies.Uplink = Point == ChargingPoint.Pcef && Subscriber.Teid is null && features.HasFlag(UpFunctionFeatures.Ftup)
            ? FTeid.Chosen(isV4, !isV4, chooseId: 1)
            : new FTeid(DownlinkTeid, DualAddress.Of(upFunction));
        Ie pdnType = Ie.Number(IeType.PdnType, (Address.V4 is null ? 0u : 1) + (Address.V6 is null ? 0u : 2), 1);
        Ie[] foundation = [.. ies.Foundation(baseStation, DownlinkTeid)];
        int room = MostRuleOctets - foundation.Sum(ie => ie.Size) - (UrrOctets * context.OtherPayers.Count);
        return [.. foundation, .. Changes(now, room), Point == ChargingPoint.Pcef ? pdnType : default];
    }

    /// <summary>Empty if the UP function has what it should. New rules go in the order in which they are tried.</summary>
    /// <param name="room">Once they have taken this, the rest are left to further requests.</param>
    internal List<Ie> Changes(long now, int room = MostRuleOctets)
    {
        Review(now);
        bool serves = Other is null || (Other is { UpSeid: not null, HasFailed: false } && !IsEnding);
        List<PlannedRule> wanted = serves ? ActiveAt(now) : [];
        MayCharge |= wanted.Count > 0;
        List<Ie> changes = [.. installed.Except(wanted).SelectMany(RuleIes.Remove)];
        HashSet<PlannedRule> sent = [.. installed];
        foreach (PlannedRule planned in wanted.Except(installed).TakeWhile(_ => room > 0))
        {
            CpUrr[] counters = [.. urrs.Of(planned.Rule)];
            Ie[] created = [.. ies.Create(planned, counters)];
            room -= created.Sum(ie => ie.Size) + (UrrOctets * counters.Length);
            changes.AddRange(created);
            sent.Add(planned);
            if (plan.WithoutValue.Contains(planned.Rule))
            {
                context.Notify(now, NoticeKind.PoolEmpty,
                    $"{planned.Rule.Id} finds its service's pool empty, and is charged to key {planned.Rule.ChargingKey}");
            }
        }

        List<PlannedRule> active = wanted.FindAll(sent.Contains);
        changes.AddRange(urrs.Changes(active.Select(planned => planned.Rule), now));
        (installed, nextRuleChange) = (active, plan.NextChange(start, now));
        return changes;
    }

    /// <summary>The traffic that this point takes from some keys of the other, and that needs no credit.</summary>
    internal IEnumerable<SdfFilter> FiltersOver(uint[] keys, long now) => new PriorityTraffic(context.Policy, Subscriber)
        .Over(keys, ActiveAt(now).Select(planned => planned.Rule)).SelectMany(each => each.Filters);

    /// <exception cref="PfcpException">The response lacks the endpoints that the UP function was to choose.</exception>
    internal void Established(IeGroup response)
    {
        UpSeid = FSeid.Read(response.Require(IeType.FSeid)).Seid;
        if (ies.Uplink.Choose is null)
            return;
        Ie? chosen = response.Groups(IeType.CreatedPdr).Select(pdr => pdr.Find(IeType.FTeid))
            .FirstOrDefault(ie => ie is not null);
        ies.Uplink = FTeid.Read(chosen ?? throw new PfcpException(Cause.ConditionalIeMissing, "it has no F-TEID"));
    }

    internal void Hear(IReadOnlyList<UsageReport> reports, long now) => urrs.Hear(reports, now);

    internal void Confirm(long now)
    {
        MayCharge = installed.Count > 0;
        urrs.Confirm(now);
    }

    internal bool IsEnding { get => context.IsEnding; set => context.IsEnding = value; }

    /// <summary>The UP function no longer has it. What was granted and not reported goes back to the balance.</summary>
    internal void Ended(long now)
    {
        IsEnding = true;
        urrs.Clear(now);
        (UpSeid, installed, nextRuleChange, MayCharge) = (null, [], Nanos.Never, false);
        Review(now);
    }

    internal void Fail(string why, long now)
    {
        HasFailed = true;
        context.Notify(now, NoticeKind.SessionFailed, why);
    }

    private List<PlannedRule> ActiveAt(long now) =>
        plan.ActiveAt(start, now, rule => (rule.Point == Point ? this : Other!).urrs.IsRevoked(rule), Other?.plan);

    /// <summary>At both points, as a sponsor that is revoked at one changes the rules and exemptions of the other.</summary>
    private void Review(long now)
    {
        urrs.Review(now);
        Other?.urrs.Review(now);
    }
}
