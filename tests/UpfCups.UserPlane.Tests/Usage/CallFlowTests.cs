namespace UpfCups.UserPlane.Tests.Usage;

/// <summary>TS 29.244 Annex C, in its own figures. An Mbyte is 20 packets of 50,000 octets.</summary>
public class CallFlowTests : UsageFixture
{
    private const ulong M = 1_000_000;
    private const int Size = 50_000;

    [Test]
    public void Figure_C_2_1_1_1_intermediate_and_final_quotas()
    {
        PlayUpToTheFinalQuota();
        Rig.Modify(UpdateUrr(1, VolumeQuota(50 * M)));
        Pass(45, "1 VOLQU 50000000/0 @0");
        Up(28, Verdict.QuotaExhausted);
        Down(28, Verdict.QuotaExhausted);
    }

    [Test]
    public void Figure_C_2_1_1_2_quota_action_in_the_UP_function()
    {
        PlayUpToTheFinalQuota();
        Rig.Modify(Redirect(3), UpdateUrr(1, VolumeQuota(50 * M), FarId(3)));
        Pass(45, "1 VOLQU 50000000/0 @0");
        Assert.That(Wire.Untunnel(Rig.Left[^1]), Is.Null);
        Up(100);
        Assert.That(Wire.Untunnel(Rig.Left[^1]).Teid, Is.EqualTo(0x300));
        Rig.Delete();
        Expect("1 TERMR 0/0 @0");
    }

    [Test]
    public void C_2_1_2_2_credit_pool_with_the_members_own_quotas()
    {
        EstablishPool(100, 100);
        for (int round = 0; round < 3; round++)
        {
            PassSecondGroup(10);
            Pass(100, "1 VOLQU 100000000/0 @0");
            Rig.Modify(UpdateUrr(1, VolumeQuota(100 * M)));
        }

        PassSecondGroup(10);
        Pass(100, "1 VOLQU LIUSA 100000000/0 @0", "2 LIUSA 40000000/0 @0", "3 VOLQU 60000000/0 @0");
        Up(28, Verdict.QuotaExhausted, server: OtherServer);

        // 100 × 0.5 + 200 × 0.1 = 70
        Rig.Modify(UpdateUrr(1, VolumeQuota(200 * M)), UpdateUrr(2, VolumeQuota(100 * M)), UpdateUrr(3, VolumeQuota(70 * M)));
        Pass(200, "1 VOLQU 200000000/0 @0");
        PassSecondGroup(100);
        Expect("1 LIUSA 0/0 @0", "2 VOLQU LIUSA 100000000/0 @0", "3 VOLQU 70000000/0 @0");
    }

    [Test]
    public void C_2_1_2_3_credit_pool_that_is_always_spent_first()
    {
        EstablishPool(600, 120);
        PassSecondGroup(40);
        Pass(400, "1 LIUSA 400000000/0 @0", "2 LIUSA 40000000/0 @0", "3 VOLQU 60000000/0 @0");
        Up(28, Verdict.QuotaExhausted);
        Rig.Modify(UpdateUrr(1, VolumeQuota(700 * M)), UpdateUrr(2, VolumeQuota(140 * M)), UpdateUrr(3, VolumeQuota(70 * M)));
        Pass(700, "1 VOLQU LIUSA 700000000/0 @0", "2 LIUSA 0/0 @0", "3 VOLQU 70000000/0 @0");
    }

    private void PlayUpToTheFinalQuota()
    {
        Rig.EstablishWith(CreateUrr(1, Volum, "VOLTH VOLQU"));
        Ie grant = UpdateUrr(1, VolumeThreshold(90 * M), VolumeQuota(100 * M));
        Rig.Modify(grant);
        Pass(90, "1 VOLTH 90000000/0 @0");
        Pass(5);
        Rig.Modify(grant);
        Pass(85, "1 VOLTH 90000000/0 @0");
        Pass(5);
    }

    private void EstablishPool(ulong first, ulong second) => Rig.Establish(
    [
        .. Flow(1, [1]), .. Flow(3, [2], 100, Filter($"permit out ip from {OtherServer} to assigned")), .. Fars(),
        CreateUrr(1, Volum, "VOLQU LIUSA", VolumeQuota(first * M), Link(3)),
        CreateUrr(2, Volum, "VOLQU LIUSA", VolumeQuota(second * M), Link(3)),
        CreateUrr(3, Volum, "VOLQU", VolumeQuota(60 * M), Member(1, 1, -1), Member(2, 5, -1)),
    ]);

    /// <summary>The reports come with the last packet, and none before it.</summary>
    private void Pass(int mbytes, params string[] reports)
    {
        Send((mbytes * 20) - 1, Server);
        Expect();
        Up(Size);
        Expect(reports);
    }

    private void PassSecondGroup(int mbytes) => Send(mbytes * 20, OtherServer);

    /// <summary>Straight to the engine: the rig would copy and keep every packet.</summary>
    private void Send(int packets, string server)
    {
        byte[] arriving = Wire.GPdu(Wire.User(true, Size, server));
        byte[] memory = new byte[PacketBatch.Headroom + arriving.Length + 1];
        for (int i = 0; i < packets; i++)
        {
            arriving.CopyTo(memory, PacketBatch.Headroom);
            Packet[] batch = [new(PacketBatch.Headroom, arriving.Length)];
            Rig.Engine.Process(new PacketBatch(memory, batch), Rig.Now);
            Assert.That(batch[0].Verdict, Is.EqualTo(Verdict.Forwarded));
        }

        Rig.At(0);
    }
}
