using UpfCups.UserPlane.Packing;
using UpfCups.UserPlane.Rules;
using static UpfCups.Pfcp.Elements.UsageReportTrigger;

namespace UpfCups.UserPlane.Usage;

/// <summary>Whether a URR is active, which reports it may therefore send, and which one it owes.</summary>
internal struct ReportingState
{
    /// <summary>The triggers that need no Reporting Trigger bit, and that Number of Reports does not limit.</summary>
    private const UsageReportTrigger Unconditional = Immer | Termr | Tebur | Monit;

    /// <summary>What a paused URR still sends (clause 5.2.2.3.1).</summary>
    private const UsageReportTrigger WhilePaused = Unconditional | Quhti | Quvti | Perio | Liusa | Upint;

    public uint NextSeqn;

    private int reportsLeft;
    private bool paused;

    /// <summary>The triggers of the report that is due now.</summary>
    public UsageReportTrigger Due { get; private set; }

    public readonly bool IsActive => !paused && reportsLeft > 0;

    public void Raise(UsageReportTrigger triggers) =>
        Due |= triggers & (reportsLeft == 0 ? Unconditional : paused ? WhilePaused : triggers);

    /// <summary>Blocking in silence would strand the UE, so an active URR reports an expiry whatever its trigger bits.</summary>
    public void RaiseExpiry(UsageReportTrigger timers, Urr rule) => Raise(paused ? timers & ~Unarmed(rule) : timers);

    /// <summary>Takes what is <see cref="Due"/>. Only an armed trigger uses up one of the Number of Reports.</summary>
    public UsageReportTrigger Take(Urr rule)
    {
        (UsageReportTrigger due, Due) = (Due, None);
        if ((due & ~Unconditional & ~Unarmed(rule)) != 0 && rule.NumberOfReports != 0)
            reportsLeft--;
        return due;
    }

    public void SetPaused(bool pause, Urr rule)
    {
        if (!pause && !IsActive)
            Refill(rule);
        paused = pause;
    }

    public void Refill(Urr rule) => reportsLeft = rule.NumberOfReports == 0 ? int.MaxValue : rule.NumberOfReports;

    public void Code(Coder c) => (NextSeqn, reportsLeft, paused, Due) =
        (c.Number(NextSeqn), c.Number(reportsLeft), c.Flag(paused), (UsageReportTrigger)c.Number((long)Due));

    /// <summary>The triggers that can fire without their Reporting Trigger bit, and whose bit is clear.</summary>
    private static UsageReportTrigger Unarmed(Urr rule) =>
        (rule.Arms(ReportingTriggers.Volqu) ? 0 : Volqu) | (rule.Arms(ReportingTriggers.Timqu) ? 0 : Timqu)
        | (rule.Arms(ReportingTriggers.Evequ) ? 0 : Evequ) | (rule.Arms(ReportingTriggers.Eveth) ? 0 : Eveth)
        | (rule.Arms(ReportingTriggers.Quhti) ? 0 : Quhti) | (rule.Arms(ReportingTriggers.Quvti) ? 0 : Quvti);
}
