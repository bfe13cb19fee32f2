using Armed = UpfCups.Pfcp.Elements.ReportingTriggers;
using Info = UpfCups.Pfcp.Elements.MeasurementInformation;
using Why = UpfCups.Pfcp.Elements.UsageReportTrigger;

namespace UpfCups.UserPlane.Tests.Model;

/// <summary>A URR by TS 29.244 clause 5.2.2 and docs/usage-reporting.md. This part is what the CP function sets.</summary>
internal sealed partial class UrrModel(uint id, SessionModel session)
{
    /// <summary>Total, uplink, downlink, time and events. A cost has the same order.</summary>
    private readonly Account[] accounts =
    [
        new(Volum, Account.One), new(Volum, Account.One), new(Volum, Account.One),
        new(Durat, Account.One * Nanos.Second), new(MeasurementMethod.Event, Account.One),
    ];

    private MeasurementMethod method;
    private Armed triggers;
    private Info information;
    private long period, holdingTime, validityTime, detectionTime, inactivityTime;
    private TimeQuotaMechanism mechanism;
    private DroppedDlTrafficThreshold dropThreshold;
    private Tariff monitoring;
    private Tariff[] additional = [];
    private uint[] leaders = [];
    private uint? numberOfReports, reportsLeft;
    private bool paused, expired, hasPdr, lostPdr;

    public uint Id => id;

    public AggregatedUrr[] Members { get; private set; } = [];

    public bool IsPool => Members.Length > 0;

    public Fate? QuotaFar { get; private set; }

    public int? ExemptPort { get; private set; }

    public bool Active => !paused && reportsLeft != 0;

    public bool Blocked => expired || Accounts(a => a.Spent);

    private long Now => session.Now;

    public bool Measures(MeasurementMethod kind) => (method & kind) != 0;

    public bool Has(UrrModel member) => Members.Any(each => each.UrrId == member.Id);

    public bool Follows(uint leader) => Arms(Armed.Liusa) && leaders.Contains(leader);

    /// <summary>Clause 5.6.3: what is absent stays as it was.</summary>
    public void Provision(Field[] fields)
    {
        (bool wasPeriodic, bool wasWatching) = (Arms(Armed.Perio), Arms(Armed.Upint));
        foreach (Field field in fields)
            Set(field);
        if (Has(IeType.MeasurementPeriod) || !wasPeriodic)
            periodEnds = After(period);
        if (Has(IeType.VolumeQuota) || Has(IeType.TimeQuota) || Has(IeType.EventQuota))
            RestartQuotaTimers();
        if (Has(IeType.QuotaHoldingTime))
            holdingEnds = After(holdingTime);
        if (Has(IeType.QuotaValidityTime))
            validityEnds = After(validityTime);
        if ((Has(IeType.QuotaHoldingTime) || Has(IeType.QuotaValidityTime)) && !Accounts(a => a.GivenQuota is not null))
            expired = false;
        if (Has(IeType.UserPlaneInactivityTimer) || !wasWatching)
            inactivityEnds = After(inactivityTime);
        if (Has(IeType.DroppedDlTrafficThreshold) || !Arms(Armed.Droth))
            dropped = default;
        metering &= HasEnvelopes;
        if (Has(IeType.MeasurementInformation))
            MeterIfImmediate();
        if (!Arms(Armed.Start | Armed.Stopt))
            flowing = false;

        bool Has(IeType type) => fields.Any(field => field.Type == type);
    }

    /// <summary>SUMPC and RUMUC (clause 5.30).</summary>
    public void PauseCharging(bool stop)
    {
        if (information.HasFlag(Info.Aspoc))
            SetPaused(stop);
    }

    /// <summary>True if the URR has just lost its last PDR.</summary>
    public bool LosesLastPdr(bool stillHasOne) => hasPdr && !stillHasOne;

    public void SetHasPdr(bool has)
    {
        if (LosesLastPdr(has))
        {
            foreach (Account account in accounts)
                account.Restore();
            session.Journal.Add(Granted(subsequent: false));
            holdingEnds = validityEnds = null;
            metering = flowing = expired = false;
            (lostPdr, dropped) = (true, default);
            flows.Clear();
        }
        else if (has && lostPdr)
        {
            (lostPdr, holdingEnds, validityEnds) = (false, After(holdingTime), After(validityTime));
            MeterIfImmediate();
        }

        hasPdr = has;
    }

    private static long Seconds(object value) => ((uint?)value ?? 0) * Nanos.Second;

    private static (Armed Threshold, Why AtThreshold, Armed Quota, Why AtQuota) Bits(Account account) => account.Kind switch
    {
        Volum => (Armed.Volth, Why.Volth, Armed.Volqu, Why.Volqu),
        Durat => (Armed.Timth, Why.Timth, Armed.Timqu, Why.Timqu),
        _ => (Armed.Eveth, Why.Eveth, Armed.Evequ, Why.Evequ),
    };

    private bool Arms(Armed any) => (triggers & any) != 0;

    private long? After(long duration) => duration == 0 ? null : Now + duration;

    /// <summary>Whether it holds for any account of a kind that is measured.</summary>
    private bool Accounts(Func<Account, bool> holds)
    {
        foreach (Account account in accounts)
        {
            if (Measures(account.Kind) && holds(account))
                return true;
        }

        return false;
    }

    private void Set(Field field)
    {
        object value = field.Value;
        switch (field.Type)
        {
            case IeType.MeasurementMethod: method = (MeasurementMethod)value; break;
            case IeType.ReportingTriggers: triggers = (Armed)value; break;
            case IeType.MeasurementInformation: SetInformation((Info)value); break;
            case IeType.MeasurementPeriod: period = Seconds(value); break;
            case IeType.QuotaHoldingTime: holdingTime = Seconds(value); break;
            case IeType.QuotaValidityTime: validityTime = Seconds(value); break;
            case IeType.InactivityDetectionTime: detectionTime = Seconds(value); break;
            case IeType.UserPlaneInactivityTimer: inactivityTime = Seconds(value); break;
            case IeType.TimeQuotaMechanism: mechanism = (TimeQuotaMechanism)value; break;
            case IeType.DroppedDlTrafficThreshold: dropThreshold = (DroppedDlTrafficThreshold)value; break;
            case IeType.MonitoringTime: SetMonitoringTime((Tariff)value); break;
            case IeType.AdditionalMonitoringTime: additional = [.. ((Tariff[])value ?? []).Where(IsAhead)]; break;
            case IeType.LinkedUrrId: leaders = (uint[])value ?? []; break;
            case IeType.AggregatedUrrs: Members = (AggregatedUrr[])value ?? []; break;
            case IeType.FarId: QuotaFar = (Fate?)value; break;
            case IeType.SdfFilter: ExemptPort = (int?)value; break;
            case IeType.NumberOfReports: reportsLeft = numberOfReports = (uint?)value; break;
            default: SetLimit(field, subsequent: false); break;
        }
    }

    private void SetLimit(Field field, bool subsequent)
    {
        var volume = field.Value as Volume;
        (int Account, ulong? Value)[] values = field.Type switch
        {
            IeType.VolumeThreshold or IeType.VolumeQuota => [(0, volume?.Total), (1, volume?.Uplink), (2, volume?.Downlink)],
            IeType.TimeThreshold or IeType.TimeQuota => [(3, (uint?)field.Value)],
            _ => [(4, (uint?)field.Value)],
        };
        foreach ((int account, ulong? value) in values)
        {
            if (field.Type is IeType.VolumeThreshold or IeType.TimeThreshold or IeType.EventThreshold)
                accounts[account].SetThreshold(value, subsequent);
            else
                accounts[account].SetQuota(value, subsequent);
        }

        if (field.Type == IeType.VolumeQuota)
            session.Journal.Add(Granted(subsequent));
    }

    private Granted Granted(bool subsequent) => new(id, [.. accounts[..3].Select(account => account.GivenQuota)], subsequent);

    private void RestartQuotaTimers() => (holdingEnds, validityEnds, expired) = (After(holdingTime), After(validityTime), false);

    private void SetInformation(Info given)
    {
        information = given | (information & (Info.Mbqe | Info.Mnop));
        if (!given.HasFlag(Info.Aspoc) || given.HasFlag(Info.Ciam))
            SetPaused(given.HasFlag(Info.Inam));
    }

    private void SetPaused(bool stop)
    {
        if (!stop && !Active)
            reportsLeft = numberOfReports;
        paused = stop;
    }

    private void SetMonitoringTime(Tariff given)
    {
        // Subsequent values that are not yet used up stay, like any IE that is not sent again.
        Field[] kept = [.. (monitoring?.Subsequent ?? []).Where(old => given?.Subsequent.Any(f => f.Type == old.Type) == false)];
        monitoring = given is not null && IsAhead(given) ? given with { Subsequent = [.. kept, .. given.Subsequent] } : null;
    }

    private bool IsAhead(Tariff tariff) => tariff.At * Nanos.Second > Now;
}
