using System.Net;
using UpfCups.UserPlane.Tests.Packing;
using UpfCups.UserPlane.Tests.State;
using UpfCups.UserPlane.Workers;

namespace UpfCups.UserPlane.Tests.Templates;

/// <summary>
/// An engine that shares templates and reuses plans, held against one that compiles every request. The model tests say that the
/// second is right. UPFCUPS_TEMPLATE_SEEDS sets how many scripts are played.
/// </summary>
public class SharedTemplateTests
{
    private const int Subscribers = 60, Steps = 10;

    private static IEnumerable<int> Seeds() => Enumerable.Range(
        0, int.TryParse(Environment.GetEnvironmentVariable("UPFCUPS_TEMPLATE_SEEDS"), out int seeds) ? seeds : 60);

    [TestCaseSource(nameof(Seeds))]
    public void Sharing_changes_nothing_that_comes_out(int seed)
    {
        (List<string> shared, long sharedOctets) = Play(seed, shares: true);
        (List<string> compiled, long compiledOctets) = Play(seed, shares: false);
        int same = shared.Zip(compiled).TakeWhile(pair => pair.First == pair.Second).Count();
        Assert.That(shared.Skip(same).Take(1), Is.EqualTo(compiled.Skip(same).Take(1)),
            string.Join('\n', shared.Take(same).TakeLast(3)));
        Assert.That(sharedOctets, Is.LessThan(compiledOctets), "sessions that share a template have smaller records");
    }

    /// <summary>All that comes out, and the memory that the new sessions took.</summary>
    private static (List<string>, long) Play(int seed, bool shares)
    {
        var random = new Random(seed);
        using MemoryStore store = seed % 3 > 0 ? new MemoryStore() : null;
        using var rig = new Rig(options => Configure(options, seed) with { SharesTemplates = shares, State = store },
            workers: seed % 3 == 2 ? 2 : 1);
        var host = new SameThread(rig, null);
        int[] kinds = [random.Next(Subscriber.Kinds), random.Next(Subscriber.Kinds)];
        int[][] lives = [.. kinds.Select(_ => Enumerable.Range(0, Steps).Select(_ => random.Next(Subscriber.Changes)).ToArray())];
        List<string> log = [];

        List<(Subscriber Subscriber, int[] Life)> all = [];
        for (int n = 1; n <= Subscribers; n++)
        {
            var subscriber = new Subscriber(n, kinds[n % 2], random);
            subscriber.Hear(rig.Request(MessageType.SessionEstablishmentRequest, 0, subscriber.Establishment()));
            all.AddRange(subscriber.Seid == 0 ? [] : [(subscriber, lives[n % 2])]);
        }

        long octets = rig.Engine.SlabOctets;
        for (int step = 0; step < Steps; step++)
        {
            foreach ((int i, (Subscriber subscriber, int[] life)) in all.Index())
            {
                rig.At(3 * (step + ((double)i / Subscribers)));
                for (int batch = 0; batch < 2; batch++)
                {
                    byte[][] packets = [.. Enumerable.Range(0, random.Next(5)).Select(_ => subscriber.Packet())];
                    log.Add(string.Join(' ', rig.ReceiveBatch(packets)));
                    if (batch == 0)
                    {
                        Ie[] change = subscriber.Modification(life[step]);
                        subscriber.Hear(rig.Request(MessageType.SessionModificationRequest, subscriber.Seid, change));
                    }

                    Drain(rig, log);
                }
            }

            if (step % 4 == 3)
                store?.Restart(rig, seed % 3 == 1 ? null : options => new Engine(options, [host, host], rig, rig.Now));
            log.Add(string.Concat(rig.Engine.Sessions.Select(session => session.Worker)));
        }

        foreach ((Subscriber subscriber, _) in all)
        {
            log.AddRange(rig.Engine.FindSession(subscriber.Seid) is { } session ? Specimens.Leaves(session.Rules) : []);
            rig.Request(MessageType.SessionDeletionRequest, subscriber.Seid);
            Drain(rig, log);
        }

        return (log, octets);
    }

    private static EngineOptions Configure(EngineOptions options, int seed) => options with
    {
        Strict = seed % 7 == 6,
        Workarounds = seed % 5 == 4 ? Workarounds.DropUntriggeredLimits | Workarounds.IgnoreMbqe : default,
        GtpuRoles = seed % 4 == 3 ? [new AddressRole(Ip(UpAddress)) { Advertised = Ip("192.0.2.1") }] : [],
        Networks = seed % 2 == 0 ? [] : [new NetworkOptions([], [Pool("10.45.0.0/17"), Pool("2001:db8:cafe::/48")])],
    };

    private static UePool Pool(string prefix) => new(IPNetwork.Parse(prefix));

    private static void Drain(Rig rig, List<string> log)
    {
        log.AddRange(rig.Pfcp.Select(sent => $"{sent.Message.Type} @{sent.At} {Convert.ToHexString(sent.Message.Octets.Span)}"));
        log.AddRange(rig.Left.Select(Convert.ToHexString));
        log.AddRange(rig.Warnings);
        rig.Pfcp.Clear();
        rig.Left.Clear();
        rig.Warnings.Clear();
    }
}
