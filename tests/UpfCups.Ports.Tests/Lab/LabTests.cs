using UpfCups.Ports.Lab;

namespace UpfCups.Ports.Tests.Lab;

public class LabTests : LiveFixture
{
    [TestCase(Side.Access, Side.Core, "2001:db8:1::2", "2001:db8:1::1", 148)]
    [TestCase(Side.Core, Side.Access, "203.0.113.10", "10.45.0.1", 128)]
    public void The_sink_counts_all_that_the_bare_forwarder_carries(Side from, Side to, string source, string target, int size)
    {
        Build();
        BareForwarder forwarder = Hold(Rig.Upf.Run(() => BareForwarder.Open(LabRig.Options)));
        PacketSink sink = Hold(PacketSink.Open(Rig, to));
        Hold(LoadGenerator.Open(Rig, from, [Datagram(source, target, 2152, Payload(100))])).Send(1000);

        using CancellationTokenSource stop = new(TimeSpan.FromSeconds(10));
        Task running = Rig.Upf.Start(() => forwarder.Run(stop.Token), NetworkNamespace.AllowedCores[0]);
        SpinWait.SpinUntil(() => sink.Read().Packets >= 1000 || stop.IsCancellationRequested);
        stop.Cancel();
        running.Wait();
        Assert.That(sink.Read(), Is.EqualTo((1000L, 1000L * size)));
    }

    [Test]
    public void The_meter_counts_only_what_arrives()
    {
        Build();
        BareForwarder forwarder = Hold(Rig.Upf.Run(() => BareForwarder.Open(LabRig.Options)));
        byte[][] notTaken = [Datagram("198.18.2.2", "198.18.9.9", 9, Payload(36))];
        Assert.That(CapacityMeter.Measure(Rig, Side.Core, notTaken, forwarder.Step, TimeSpan.FromMilliseconds(100)), Is.Zero);
    }

    /// <summary>A stamp of zero makes the delay the machine's uptime.</summary>
    [Test]
    public void A_timed_sink_counts_a_delay_over_its_range_as_the_longest()
    {
        Build();
        BareForwarder forwarder = Hold(Rig.Upf.Run(() => BareForwarder.Open(LabRig.Options)));
        Lane lane = Hold(Lane.Open(Rig, Side.Core, [Datagram("203.0.113.10", "10.45.0.1", 9, new byte[36])], timed: true));
        lane.Generator.Send(10);
        using (new Running(forwarder, Rig.Upf))
            Assert.That(() => lane.Sink.Read().Packets, Is.EqualTo(10).After(PatienceMs, 1));
        Assert.That(() => lane.Sink.Delay(0.5), Is.EqualTo(PacketSink.LongestDelay + 1));
    }

    [Test]
    public void Delays_that_are_left_out_do_not_count_later()
    {
        Build();
        BareForwarder forwarder = Hold(Rig.Upf.Run(() => BareForwarder.Open(LabRig.Options)));
        Lane lane = Hold(Lane.Open(Rig, Side.Core, [Datagram("203.0.113.10", "10.45.0.1", 9, new byte[36])], timed: true));
        var sum = new DelayCounts();
        foreach ((int packets, bool counts) in new[] { (1, true), (20, false), (300, true) })
        {
            lane.Generator.Send(packets);
            while (forwarder.Step())
                continue;
            lane.Sink.TakeDelays(counts ? sum : null);
        }

        Assert.That(sum.Counts.Sum(), Is.EqualTo(301));
    }

    [Test]
    public void Work_runs_inside_and_on_its_core()
    {
        Build();
        int core = NetworkNamespace.AllowedCores[^1];
        Assert.That(Rig.Upf.Run(() => NetworkNamespace.AllowedCores, core), Is.EqualTo(new[] { core }));
        Assert.That(Rig.Upf.Ip("link show"), Does.Contain("access@").And.Not.Contain("ran@"));
        Assert.That(Rig.Lab.Ip("route show"), Does.Not.Contain("default"));
    }
}
