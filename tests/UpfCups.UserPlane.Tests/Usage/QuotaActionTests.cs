namespace UpfCups.UserPlane.Tests.Usage;

public class QuotaActionTests : UsageFixture
{
    private const uint Forward = 3, Buffer = 4, Drop = 5;

    private static Ie[] QuotaFars => [Redirect(Forward), CreateFar(Buffer, "BUFF"), CreateFar(Drop, "DROP")];

    [TestCase(Forward, Forward, Verdict.Forwarded)]
    [TestCase(Forward, Buffer, Verdict.Buffered)]
    [TestCase(Buffer, Forward, Verdict.Buffered)]
    [TestCase(Buffer, Drop, Verdict.QuotaExhausted)]
    [TestCase(Drop, Forward, Verdict.QuotaExhausted)]
    public void The_strictest_quota_FAR_wins(uint first, uint second, Verdict verdict)
    {
        Rig.EstablishWith([.. QuotaFars, Spent(1, FarId(first)), Spent(2, FarId(second))]);
        Up(100, verdict);
    }

    [TestCase(Forward, Drop)]
    [TestCase(Drop, Forward)]
    public void The_strictest_wins_between_a_member_and_its_pool(uint member, uint pool)
    {
        Rig.EstablishWith([.. QuotaFars, Spent(1, FarId(member)), Spent(2, FarId(pool), Member(1, 1))]);
        Up(100, Verdict.QuotaExhausted);
    }

    [Test]
    public void A_spent_pool_that_drops_stops_the_time_of_a_members_neighbours()
    {
        Rig.EstablishWith([.. QuotaFars, Spent(1, FarId(Forward)), Spent(2, Member(1, 1)),
            CreateUrr(3, Durat, "", Information("ISTM"))]);
        Rig.At(5).Modify(QueryUrr(3));
        Expect("3 IMMER 0s @5");
    }

    [Test]
    public void A_quota_FAR_replaces_only_a_FAR_that_would_forward()
    {
        Rig.EstablishWith([.. QuotaFars, Spent(1, FarId(Forward))]);
        Rig.Modify(UpdateFar(1, Action("DROP")));
        Up(100, Verdict.FarDrop);
    }

    [Test]
    public void A_new_quota_releases_what_the_quota_FAR_held_as_far_as_it_reaches()
    {
        Rig.EstablishWith([.. QuotaFars, CreateUrr(1, Volum, "START VOLQU", VolumeQuota(0), FarId(Buffer))]);
        Up(100, Verdict.Buffered, times: 3);
        Rig.Modify(UpdateUrr(1, VolumeQuota(250)));
        Assert.That(Rig.Left, Has.Count.EqualTo(2));
        Rig.Modify(UpdateUrr(1, VolumeQuota(100)));
        Expect("1 START @0", "1 VOLQU 200/0 @0", "1 VOLQU 100/0 @0");
    }

    [Test]
    public void An_unrelated_timer_does_not_decide_the_fate_of_held_packets()
    {
        Rig.EstablishWith([.. QuotaFars, Spent(1, FarId(Buffer)), CreateUrr(2, Volum, "", Number(IeType.QuotaValidityTime, 2))]);
        Up(100, Verdict.Buffered);
        Rig.At(3).Modify(UpdateUrr(1, VolumeQuota(1000)), UpdateUrr(2, VolumeQuota(1000)));
        Assert.That(Rig.Left, Has.Count.EqualTo(1));
    }

    [TestCase(true)]
    [TestCase(false)]
    public void Exempted_or_redirected_traffic_counts_only_in_other_URRs_within_their_quotas(bool exempted)
    {
        Ie way = exempted ? Filter("permit out 17 from any 53 to assigned") : FarId(Forward);
        Rig.EstablishWith([.. QuotaFars, Spent(1, way), CreateUrr(2, Volum, "VOLQU", VolumeQuota(150))]);
        Up(100, port: 53);
        Up(100, Verdict.QuotaExhausted, port: 53);
        Rig.Modify(QueryUrr(1));
        Expect("2 VOLQU 100/0 @0", "1 IMMER 0/0 @0");
    }

    [Test]
    public void What_a_spent_pools_FAR_forwards_is_not_counted_by_its_members()
    {
        Rig.EstablishWith([.. QuotaFars, CreateUrr(1, Volum, ""), Spent(2, FarId(Forward), Member(1, 1)),
            CreateUrr(3, Volum, "")]);
        Up(100);
        Rig.Delete();
        Expect("1 TERMR 0/0 @0", "2 TERMR 0/0 @0", "3 TERMR 100/0 @0");
    }

    [TestCase(1u)]
    [TestCase(2u)]
    public void A_quota_FAR_that_drops_counts_toward_DROTH_beside_a_URR_that_has_none(uint withFar)
    {
        Rig.EstablishWith(
        [
            .. QuotaFars, Spent(1), Spent(2), CreateUrr(3, Volum, "DROTH", new DroppedDlTrafficThreshold(Packets: 1).ToIe()),
        ]);
        Down(100, Verdict.QuotaExhausted);
        Expect();
        Rig.Modify(UpdateUrr(withFar, FarId(Drop)));
        Down(100, Verdict.QuotaExhausted);
        Expect("3 DROTH @0");
    }

    private static Ie Spent(uint id, params Ie[] more) => CreateUrr(id, Volum, "", [VolumeQuota(0), .. more]);
}
