using UpfCups.Charging.Policy;

namespace UpfCups.Charging.Credit;

/// <summary>
/// The credit control of one URR. A grant is held against the balance until the UP function is known to be rid of it: until it
/// has reported the quota spent, or confirmed the next one. So no report can cost more than the balance has.
/// </summary>
/// <param name="kinds">Those that have a price at some hour.</param>
internal sealed class CreditLine(Account account, CreditTerms terms, MeasurementMethod kinds, ReportGaps gaps)
{
    private const UsageReportTrigger Spent = UsageReportTrigger.Volqu | UsageReportTrigger.Timqu | UsageReportTrigger.Evequ;
    private const UsageReportTrigger Reached = UsageReportTrigger.Volth | UsageReportTrigger.Timth | UsageReportTrigger.Eveth;
    private const UsageReportTrigger Blocking = Spent | UsageReportTrigger.Quhti | UsageReportTrigger.Quvti;

    /// <summary>A grant may grow to this, for a packet that does not fit a smaller one.</summary>
    private const long MostOctets = 1L << 40;

    private Need need = Need.First;
    private GrantKind kind = GrantKind.Tripwire;
    private decimal reserved;
    private Grant? unconfirmed;
    private bool isUsed;
    private long octets = terms.Grant.Octets;

    /// <summary>The credit that was free when the line was denied. More than that is worth another try.</summary>
    private decimal deniedAt;

    /// <summary>The credit that the last grant left free.</summary>
    private decimal spare;

    /// <summary>The poll for refunds that a refusal waits for.</summary>
    private int? poll;

    /// <summary>
    /// A report that the quota is spent came before the new grant's response. If it was about the new grant, the URR is blocked,
    /// and will send no further report.
    /// </summary>
    private bool mayBeBlocked;

    /// <summary>
    /// The kind of the last grant that was taken back because the URR might be blocked, and how many were since the last usage.
    /// </summary>
    private (GrantKind Kind, int Count) recalled;

    private long confirmedAt;
    private bool isLate;
    private bool hasBeenLate;
    private decimal dearestGrant;

    private enum Need
    {
        None,
        First,

        /// <summary>The threshold is reached, and the rest of the grant is still in use.</summary>
        More,

        /// <summary>The URR is blocked, and holds nothing.</summary>
        Fresh,

        /// <summary>As Fresh, but all the credit that was free did not pay for the packet that waits.</summary>
        Larger,
        Idle,
        Return,
    }

    /// <summary>Credit has run out.</summary>
    public event Action<long>? Exhausted;

    public CreditTerms Terms => terms;

    /// <summary>Only volume is priced. Such a grant can be taken back at any time, as nothing is used between packets.</summary>
    public bool IsByVolume => (kinds & ~MeasurementMethod.Volum) == 0;

    public decimal Held => reserved + (unconfirmed?.Cost ?? 0);

    /// <summary>The most that the reports missing by UR-SEQN can cost. That much credit is kept back until they come.</summary>
    public decimal InDoubt => gaps.Missing * dearestGrant;

    /// <summary>
    /// The next <see cref="Decide"/> needs a report with it: to take the grant back, or because reports have come late. Its
    /// UR-SEQN then shows whether any of the old grant are missing.
    /// </summary>
    public bool NeedsReport => need == Need.Return || hasBeenLate;

    private IEnumerable<CreditLine> Lenders => account.Lines.Where(line => line != this && line.IsByVolume && line.Held > 0);

    /// <summary>
    /// Notes whether a report was delayed, and so may be of an earlier grant. Call it before <see cref="Use"/>.
    /// </summary>
    public void Date(UsageReport report, long now)
    {
        long? age = now - report.EndTime;
        isLate = gaps.WasOvertaken || (age >= Nanos.Second && report.EndTime <= confirmedAt);
        hasBeenLate |= isLate || gaps.Missing > 0 || age >= 3 * Nanos.Second;
    }

    public void Use(decimal cost)
    {
        recalled = default;
        if (isLate)
            return;
        reserved = Math.Max(0, reserved - cost);
        isUsed = true;
    }

    /// <summary>A report that comes while a new grant is on its way may be of either, so it releases nothing.</summary>
    public void Hear(UsageReportTrigger trigger, long now)
    {
        if (trigger.HasFlag(UsageReportTrigger.Start) && (kind == GrantKind.AwaitStart || need == Need.Idle))
            need = Need.Fresh;
        mayBeBlocked |= unconfirmed is { Kind: not (GrantKind.Denied or GrantKind.AwaitStart) } && (trigger & Blocking) != 0
            && !trigger.HasFlag(UsageReportTrigger.Immer);
        if (unconfirmed is not null || kind is GrantKind.Denied or GrantKind.AwaitStart)
            return;
        if (isLate && reserved > 0 && (trigger & Blocking) != 0)
            need = Need.Return;
        else if ((trigger & Spent) != 0)
            HearSpent(now);
        else if (trigger.HasFlag(UsageReportTrigger.Quhti))
            (reserved, need) = (0, Need.Idle);
        else if (trigger.HasFlag(UsageReportTrigger.Quvti))
            (reserved, need) = (0, Need.Fresh);
        else if ((trigger & Reached) != 0 && need == Need.None)
            need = Need.More;
    }

    /// <summary>Gives the grant back with the next request: the price has changed, or another line needs the credit.</summary>
    public void Return()
    {
        if (IsByVolume && unconfirmed is null && need is Need.None or Need.More)
        {
            need = Need.Return;
            account.WakeOtherPoint();
        }
    }

    /// <summary>The grant to send now, if any. None may be unconfirmed.</summary>
    public Grant? Decide(Price price, long now)
    {
        if (unconfirmed is not null)
            return null;
        Grant? grant = need switch
        {
            Need.First => Afford(price) ?? new Grant(GrantKind.Tripwire),
            Need.More => Afford(price) is { } more && (more.Cost > reserved || more.Kind == GrantKind.Full) ? more : null,
            Need.Fresh => Afford(price) ?? BorrowOrDeny(now),
            Need.Larger => (account.Free > deniedAt ? Afford(price) : null) ?? BorrowOrDeny(now),
            Need.Idle or Need.Return => new Grant(IsByVolume ? GrantKind.Tripwire : GrantKind.AwaitStart),
            _ => kind == GrantKind.Denied && account.Free > deniedAt ? Afford(price) : null,
        };
        if (grant is not null || need == Need.More)
            need = Need.None;
        if (grant is not null)
            (spare, unconfirmed, kind, isUsed, poll) = (account.Free - grant.Cost, grant, grant.Kind, false, null);
        dearestGrant = Math.Max(dearestGrant, grant?.Cost ?? 0);
        return grant;
    }

    /// <summary>The UP function has the new grant, so the rest of the old one is free again.</summary>
    public void Confirm(long now)
    {
        // A refusal drops the packets that waited, and the other point may have charged them.
        if (unconfirmed is { Kind: GrantKind.Denied })
            account.Poll();
        if (unconfirmed is not { } grant)
            return;
        (reserved, unconfirmed, confirmedAt) = (grant.Cost, null, now);
        if (mayBeBlocked && kind == GrantKind.Tripwire)
        {
            // There is nothing to take back, and a further tripwire would only be tripped again.
            (need, deniedAt) = (Need.Fresh, account.Free);

            // One unused grant proves nothing, as the report may be a late one.
            if (recalled.Count > 1 && gaps.Missing == 0)
                Outgrow(recalled.Kind);
        }
        else if (mayBeBlocked)
        {
            (need, recalled) = (Need.Return, (kind, isUsed ? 0 : recalled.Count + 1));
        }

        (mayBeBlocked, isUsed) = (false, false);
    }

    /// <summary>Its URR is gone, and all its usage has been reported.</summary>
    public void Close()
    {
        (reserved, unconfirmed, need, kind, poll) = (0, null, Need.First, GrantKind.Tripwire, null);
        (mayBeBlocked, recalled) = (false, default);
    }

    private void HearSpent(long now)
    {
        // That much did not pay for the packet that has spent the quota. More may have come back since the grant.
        deniedAt = spare + reserved;
        (reserved, need) = (0, Need.Fresh);
        if (kind == GrantKind.Final)
        {
            (need, kind) = (Need.None, GrantKind.Denied);
            Exhausted?.Invoke(now);
        }
        else if (!isUsed)
        {
            Outgrow(kind);
        }
    }

    /// <summary>The packet that waits did not fit a grant of this kind.</summary>
    private void Outgrow(GrantKind unused)
    {
        if (unused == GrantKind.Partial)
            need = Need.Larger;
        else if (unused == GrantKind.Full)
            octets = Math.Min(2 * octets, MostOctets);
    }

    private Grant? Afford(Price price)
    {
        var wanted = new Units(
            IsByVolume || kinds.HasFlag(MeasurementMethod.Volum) ? octets : 0,
            kinds.HasFlag(MeasurementMethod.Durat) ? terms.Grant.Seconds : 0,
            kinds.HasFlag(MeasurementMethod.Event) ? terms.Grant.Events : 0);
        Grant? grant = Grant.Afford(wanted, price, account.Free);

        // With several kinds, one runs out while the others' credit is left. With two points, refunds may come.
        bool isLast = grant?.Kind == GrantKind.Partial && reserved == 0 && int.IsPow2((int)kinds) && !Lenders.Any()
            && account.Polls.Count == 0 && account.Lines.TrueForAll(line => line.InDoubt == 0);
        return isLast ? grant! with { Kind = GrantKind.Final } : grant;
    }

    /// <summary>A subscriber is refused only when no other grant can be taken back, and no refund is pending.</summary>
    private Grant? BorrowOrDeny(long now)
    {
        if (Lenders.ToList() is { Count: > 0 } lenders)
        {
            lenders.ForEach(line => line.Return());
            poll = null;
            return null;
        }

        if (!account.HasPolled(poll ??= account.Poll()))
            return null;
        deniedAt = account.Free;
        Exhausted?.Invoke(now);
        return new Grant(GrantKind.Denied);
    }
}
