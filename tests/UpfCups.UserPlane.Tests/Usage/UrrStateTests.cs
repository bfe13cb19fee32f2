using UpfCups.UserPlane.Rules;
using UpfCups.UserPlane.Usage;

namespace UpfCups.UserPlane.Tests.Usage;

/// <summary>The URR by itself, with no session or pipeline.</summary>
public class UrrStateTests
{
    private static readonly Urr Rule = new(1, Volum | Durat, ReportingTriggers.Volth | ReportingTriggers.Perio)
    {
        Threshold = new Limit(new Volume(1000)),
        Quota = new Limit(new Volume(2500)),
        MeasurementPeriod = 60,
    };

    private UrrState urr;

    [SetUp]
    public void Create() => urr = new UrrState().Start(Rule, new ProvisionedLimits(Rule), default, Start);

    [Test]
    public void Its_room_is_the_nearer_of_threshold_and_quota()
    {
        urr.Count(uplink: true, 400, 1, Start);
        Assert.That((urr.Room(Amounts.Total), Due(Start)), Is.EqualTo((600, "")));
        urr.Count(uplink: false, 1500, 2, Start);
        Assert.That(Due(Start), Is.EqualTo("1 VOLTH 400/1500 0s @0"));
        Assert.That(urr.Room(Amounts.Total), Is.EqualTo(2500 - 1900));
    }

    [Test]
    public void Its_deadline_is_its_period_and_time_runs_from_the_first_packet()
    {
        urr.Elapse(Start, At(15));
        urr.Count(uplink: true, 100, 1, At(15));
        Assert.That(urr.Deadline(At(15)), Is.EqualTo(At(60)));
        urr.Elapse(At(15), At(60));
        Assert.That((Due(At(60)), urr.Deadline(At(60))), Is.EqualTo(("1 PERIO 100/0 45s @0", At(120))));
    }

    [Test]
    public void An_object_that_is_used_again_keeps_nothing_of_the_last_URR()
    {
        urr.Count(uplink: true, 2500, 1, Start);
        Due(Start);
        Assert.That(urr.IsExhausted);
        urr.Start(Rule, new ProvisionedLimits(Rule), default, At(5));
        Assert.That((urr.IsExhausted, urr.HasUsage, urr.NextSeqn, urr.Room(Amounts.Total)), Is.EqualTo((false, false, 0, 1000)));
    }

    private string Due(long now)
    {
        List<UsageReport> reports = [];
        urr.Evaluate(now, default);
        if (urr.Due != 0)
            urr.Report(now, null, reports);
        return string.Concat(reports.Select(report => Rig.Describe(report, 0)));
    }
}
