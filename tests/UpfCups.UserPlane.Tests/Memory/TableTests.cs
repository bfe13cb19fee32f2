using CsCheck;
using UpfCups.UserPlane.Memory;

namespace UpfCups.UserPlane.Tests.Memory;

public class TableTests : EngineFixture
{
    [Test]
    public void A_key_table_behaves_as_a_dictionary([Values] bool hasOneThread) =>
        Gen.Select(Gen.ULong[0, 60], Gen.UInt[0, 3]).Array[0, 400].Sample(steps =>
    {
        var table = new KeyTable { HasOneThread = hasOneThread };
        var plain = new Dictionary<ulong, uint>();
        foreach ((ulong number, uint value) in steps)
        {
            ulong key = number * number * 0x1234567;
            plain[key] = value;
            if (value == 0)
                table.Remove(key);
            else
                table.Set(key, value);
        }

        return plain.All(pair => table.Find(pair.Key) == pair.Value) && table.Count == plain.Count(pair => pair.Value != 0);
    }, iter: 500);

    [Test]
    public void Slab_blocks_do_not_overlap_across_chunks_and_reuse()
    {
        using var slab = new Slab();
        var random = new Random(1);
        List<(uint Block, int Size, byte Fill)> live = [];
        for (int i = 0; i < 3000; i++)
        {
            int size = random.Next(1, i % 10 == 0 ? 200_000 : 2000);
            live.Add((slab.Allocate(size), size, (byte)i));
            slab.Bytes(live[^1].Block, size).Fill((byte)i);
            if (random.Next(live.Count * 2) is int gone && gone < live.Count)
            {
                slab.Free(live[gone].Block, live[gone].Size);
                live.RemoveAt(gone);
            }
        }

        Assert.That(slab.Size, Is.GreaterThan(8 << 20));
        Assert.That(live.Count(each => slab.Bytes(each.Block, each.Size).ContainsAnyExcept(each.Fill)), Is.Zero);
    }

    [Test]
    public void Sessions_that_come_change_and_go_leave_no_memory_behind()
    {
        long afterFirst = 0;
        for (int round = 0; round < 50; round++)
        {
            Rig.EstablishWith(Counter(1));
            Rig.Modify(UpdatePdr(1, Pdi(Access, Filter($"permit out 17 from any {round} to any"))));
            Rig.Delete();
            afterFirst = round == 0 ? Rig.Engine.SlabOctets : afterFirst;
        }

        Assert.That(Rig.Engine.SlabOctets, Is.EqualTo(afterFirst));
    }

    [Test]
    public void Many_sessions_timers_fire_in_order_at_their_own_instants()
    {
        uint[] periods = [.. Enumerable.Range(0, 200).Select(i => (uint)(5 + (i * 37 % 91)))];
        foreach ((int index, uint period) in periods.Index())
        {
            Rig.Establish(CreatePdr(1, Pdi(Access, Tunnel((uint)index + 1)), FarId(1)), ForwardTo(1, Core),
                CreateUrr(period, Volum, "PERIO", Ie.Number(IeType.MeasurementPeriod, period)));
            if (index % 4 == 0)
                Rig.Delete();
        }

        Rig.TakeReports();
        Assert.That(Rig.At(100).TakeUsageReports().Select(each => each.At),
            Is.EqualTo(periods.Where((_, index) => index % 4 != 0)
                .SelectMany(period => Enumerable.Range(1, 100 / (int)period).Select(n => n * period)).Order()));
    }
}
