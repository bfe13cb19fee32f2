using UpfCups.Hosting.Benchmark;

namespace UpfCups.Hosting.Tests;

/// <summary>The operator's load is what it is said to be, and its books catch an engine that does less.</summary>
public class OperatorLoadTests
{
    [Test]
    public void Heavy_IPv6_and_own_filter_are_independent()
    {
        SubscriberMix mix = SubscriberMix.Operator;
        var kinds = Enumerable.Range(1234, 200).CountBy(i => (Heavy: i % 10 == 0, V6: mix.IsV6(i), Own: mix.HasOwnFilter(i)));
        Assert.That(kinds.Count(), Is.EqualTo(8));
        foreach (((bool heavy, _, bool own), int count) in kinds)
            Assert.That(count, Is.EqualTo(200 / 2 * (heavy ? 1 : 9) / 10 * (own ? 1 : 9) / 10));
    }

    [Test]
    public void A_minute_has_the_packets_reports_and_modifications_of_a_minute()
    {
        // 2,048 subscribers send a round every tenth of a second.
        using var load = new SimulatedLoad(SubscriberMix.Operator, 2048);
        SimulatedLoad.LeadIn(load);
        load.ResetMeters();
        (long renewalsBefore, long heavyBefore) = (load.Cp.Renewals, HeavyPackets());
        load.Run(600);
        long renewals = load.Cp.Renewals - renewalsBefore;

        Assert.That(load.Packets, Is.EqualTo(2048 * 10 * 60));
        Assert.That((double)(HeavyPackets() - heavyBefore) / load.Packets, Is.EqualTo(0.9).Within(0.01));
        Assert.That(renewals, Is.EqualTo(2048 * 10 * 60 * 700.0 / 8_000_000).Within(25).Percent);
        Assert.That(load.Reports - renewals, Is.EqualTo(2048).Within(2));
        Assert.That(load.Modifications - renewals, Is.EqualTo(2 * 2048));
        Assert.That(load.Traffic.Subscribers.Count(each => each.IsIdle), Is.EqualTo(2048 / 6).Within(1));
        load.CheckBooks();

        long HeavyPackets() => load.Traffic.Subscribers.Where((_, i) => i % 10 == 0).Sum(each => (long)each.Packets);
    }

    [Test]
    public void Each_kind_of_subscriber_has_a_flow_that_its_filter_takes_and_one_that_it_does_not(
        [Values(0, 9, 10, 18)] int subscriber, [Values] bool isFiltered)
    {
        const int DefaultDownlinkPdr = 2;
        SubscriberMix mix = SubscriberMix.Operator;
        using var engine = new UserPlane.Engine(StandardLoad.Options(1), new Silent(), null, 0);
        var requests = new CpRequests();
        requests.Add(StandardLoad.AssociationSetup());
        requests.Add(StandardLoad.Establishment(0, LoadVariant.Standard, mix.AddressOf(subscriber), [mix.FilterOf(subscriber)]));
        requests.DeliverTo(engine, 0);
        requests.Add(PfcpMessage.Create(MessageType.SessionModificationRequest, engine.Sessions.Single().Seid, 2,
            Ie.Group(IeType.RemovePdr, Ie.Number(IeType.PdrId, DefaultDownlinkPdr, 2))));
        requests.DeliverTo(engine, 0);
        (UdpEndpoint ue, UdpEndpoint remote) = mix.Ends(subscriber, isFiltered);
        byte[] frame = [.. new byte[PacketBatch.Headroom], .. Udp.Build(remote, ue, [])];

        var match = engine.Inspect(frame, new Packet(PacketBatch.Headroom, frame.Length - PacketBatch.Headroom), 0);
        Assert.That(match?.Action == Verdict.Forwarded, Is.EqualTo(isFiltered));
    }

    [Test]
    public void The_books_do_not_balance_if_a_subscriber_is_charged_too_little()
    {
        using var load = new SimulatedLoad(SubscriberMix.Plain, 100);
        load.Traffic.Subscribers[7].Packets++;
        Assert.That(Assert.Throws<InvalidOperationException>(load.CheckBooks).Message,
            Is.EqualTo("subscriber 7's bytes in each URR, periodic reports and renewals are (0, 0, 0, 0), not (700, 700, 0, 0)"));
    }

    [Test]
    public void Only_the_engine_allocates()
    {
        using var load = new SimulatedLoad(SubscriberMix.Operator, 200);
        SimulatedLoad.LeadIn(load);
        load.Run(100);
        load.ResetMeters();
        long before = GC.GetAllocatedBytesForCurrentThread();
        load.Run(100);
        long allocated = GC.GetAllocatedBytesForCurrentThread() - before;
        Assert.That(allocated,
            Is.EqualTo(load.PacketWork.AllocatedBytes + load.ReportWork.AllocatedBytes + load.ModificationWork.AllocatedBytes));
    }

    private sealed class Silent : UserPlane.IEngineOutput
    {
        public void SendPfcp(PfcpMessage message, Pfcp.Transactions.PfcpPath path, long now)
        {
        }

        public void SendPacket(ReadOnlySpan<byte> packet, int hop, long now) => Assert.Fail("a packet");

        public void Reported(UserPlane.UsageRecord record) => Assert.Fail("a report");

        public void Undeliverable(UserPlane.UsageRecord record) => Assert.Fail("a report");

        public void Warn(string message) => Assert.Fail(message);
    }
}
