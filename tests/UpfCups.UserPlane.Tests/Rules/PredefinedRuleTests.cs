using UpfCups.UserPlane.Rules;

namespace UpfCups.UserPlane.Tests.Rules;

/// <summary>TS 29.244 clauses 5.4.9 and 5.19.</summary>
public class PredefinedRuleTests : EngineFixture
{
    private const uint Id = 0x80000001;
    private static readonly Ie Video = Ie.Text(IeType.ActivatePredefinedRules, "video");

    [SetUp]
    public void Configure() => Restart(options => options with
    {
        Predefined = new PredefinedRules
        {
            Rules = RuleSet.Empty with
            {
                Fars = [new Far(Id, ApplyAction.Drop)],
                Qers = [new Qer(Id) { Gates = new GateStatus(true, false) }],
                Urrs = [new Urr(Id, Volum, ReportingTriggers.Volth) { Threshold = new Limit(new Volume(1000)) }],
            },
            Names = new Dictionary<string, PredefinedPdr[]>
            {
                ["video"] = [new([], "films", Id, [], [Id]),
                    new([new(FlowDescription.Parse("permit out 17 from any 554 to any"))], null, Id, [], [])],
            },
            Applications =
                new Dictionary<string, SdfFilter[]>
                {
                    ["films"] = [new(
                    FlowDescription.Parse("permit out ip from 192.0.2.0/24 to any"))]
                },
        },
    });

    [Test]
    public void A_name_brings_its_filters_and_URRs_beside_the_PDRs_own()
    {
        Rig.Establish([.. Flow(1, [1]), .. Flow(3, [2], 10, default, Video), .. Fars(), Counter(1), Counter(2)]);
        Rig.Down(100, Server);
        Rig.Down(200, Server, 554);
        Rig.Up(1000, OtherServer);
        Rig.Delete();
        Assert.That(Rig.TakeReports(),
            Is.EqualTo(new[] { $"{Id} VOLTH 1000/0 @0", "1 TERMR 0/100 @0", "2 TERMR 1000/200 @0", $"{Id} TERMR 0/0 @0" }));
    }

    [Test]
    public void Its_FAR_applies_where_the_PDR_has_none()
    {
        Rig.Establish(CreatePdr(1, Pdi(Access, Tunnel()), Video));
        Assert.That((Rig.Up(100, OtherServer), Rig.Up(100, Server)), Is.EqualTo((Verdict.FarDrop, Verdict.NoMatchingPdr)));
    }

    [Test]
    public void What_a_name_activated_outlives_a_removal_and_reports_on_deactivation()
    {
        Rig.Establish(CreatePdr(1, Pdi(Access, Tunnel()), FarId(1), Video), ForwardTo(1, Core));
        Rig.Up(100, OtherServer);
        Rig.Modify(RemoveUrr(Id));
        Rig.Up(200, OtherServer);
        Rig.Modify(UpdatePdr(1, Ie.Text(IeType.DeactivatePredefinedRules, "video")));
        Assert.That(Rig.TakeReports(), Is.EqualTo(new[] { $"{Id} TERMR 300/0 @0" }));
    }

    [Test]
    public void An_ID_activates_a_rule_until_it_is_removed()
    {
        Rig.Establish([.. Flow(1, [Id], 1, default, QerId(Id)), .. Fars()]);
        Assert.That((Rig.Up(100), Rig.Down(200)), Is.EqualTo((Verdict.GateClosed, Verdict.Forwarded)));

        Rig.Modify(RemoveUrr(Id), Ie.Group(IeType.RemoveQer, QerId(Id)));

        Assert.That(Rig.Up(100), Is.EqualTo(Verdict.Forwarded));
        Rig.Delete();
        Assert.That(Rig.TakeReports(), Is.EqualTo(new[] { $"{Id} TERMR 0/200 @0" }));
    }

    [Test]
    public void An_applications_start_names_its_flow_and_its_stop_the_same_instance()
    {
        Rig.Establish([.. Flow(1, [1], 1, Ie.Text(IeType.ApplicationId, "films")), .. Fars(),
            CreateUrr(1, Volum, "START STOPT")]);
        Rig.At(1).Up(100, OtherServer, 443);
        Assert.That(Rig.At(100).TakeUsageReports().Select(each => (each.At, each.Report.Application)), Is.EqualTo(new[]
        {
            (1.0, new ApplicationDetection("films", "1", "permit out 17 from 192.0.2.77 443 to 10.45.0.2 40000")),
            (61.0, new ApplicationDetection("films", "1")),
        }));
    }

    [Test]
    public void An_exempted_application_passes_a_spent_quota()
    {
        Rig.EstablishWith(CreateUrr(1, Volum, "VOLQU", VolumeQuota(0), Ie.Text(IeType.ApplicationId, "films")));
        Assert.That((Rig.Up(100, OtherServer), Rig.Up(100, Server)), Is.EqualTo((Verdict.Forwarded, Verdict.QuotaExhausted)));
    }
}
