using PacketDotNet;
using PacketDotNet.Utils;
using UpfCups.Hosting.Benchmark;

namespace UpfCups.Hosting.Tests;

/// <summary>A benchmark's figures mean something only if both sides do the work.</summary>
public class BenchmarkTests
{
    private static IEnumerable<LoadVariant> Variants => LoadVariant.All.Prepend(LoadVariant.Standard);

    [Test]
    public void The_baseline_counts_and_rewrites_both_ways()
    {
        var baseline = new Baseline([77]);
        byte[] Through(byte[] packet) =>
            baseline.Process(new EthernetPacket(new ByteArraySegment(Capture.InEthernet(packet))))[14..];
        byte[] uplink = StandardLoad.Packet(0, 77, uplink: true, filtered: false);
        byte[] downlink = StandardLoad.Packet(0, 77, uplink: false, filtered: false);

        Assert.That(Through(uplink), Is.EqualTo(uplink[^64..]));
        Tunnelled sent = Wire.Untunnel(Through(downlink));
        Assert.That((sent.Teid, sent.Payload.SequenceEqual(downlink), baseline.CountedOctets), Is.EqualTo((0x1000u, true, 128L)));
    }

    [Test]
    public void Each_variant_balances_its_books_and_allocates_nothing([ValueSource(nameof(Variants))] LoadVariant variant)
    {
        using var engine = new LoadedEngine(10, variant);
        var traffic = new Traffic(engine.Teids, variant);
        long[] allocated = [.. Enumerable.Range(0, 3).Select(_ =>
        {
            traffic.NextRound();
            long before = GC.GetAllocatedBytesForCurrentThread();
            engine.ProcessRound(traffic);
            return GC.GetAllocatedBytesForCurrentThread() - before;
        })];
        engine.CheckBooks();
        Assert.That(allocated[^1], Is.Zero);
    }

    [Test]
    public void Modifications_among_packets_are_accepted_and_lose_none()
    {
        using var engine = new LoadedEngine(100, LoadVariant.Standard with { Idles = true });
        var benchmark = new ModificationBenchmark(engine);
        engine.Forward([benchmark.Traffic], () => benchmark.SendBurst(400));
        engine.CheckBooks();
        Assert.That((engine.Requests.Modifications, engine.Requests.Handovers), Is.EqualTo((400L, 100L)));
    }

    [Test]
    public void The_books_do_not_balance_if_a_packet_is_lost()
    {
        using var engine = new LoadedEngine(10);
        var traffic = new Traffic(engine.Teids);
        traffic.NextRound();
        traffic.Packets[100].Length = 10;
        engine.ProcessRound(traffic);
        Assert.That(Assert.Throws<InvalidOperationException>(engine.CheckBooks).Message,
            Is.EqualTo($"the engine forwarded 2047 of 2048 packets, and reported {2047 * 128} of {2048 * 128} bytes"));
    }
}
