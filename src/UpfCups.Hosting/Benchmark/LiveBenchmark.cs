using System.Net.Sockets;
using Microsoft.Extensions.Logging.Abstractions;
using UpfCups.Hosting.Configuration;
using UpfCups.Hosting.Live;
using UpfCups.Ports;
using UpfCups.Ports.Lab;

namespace UpfCups.Hosting.Benchmark;

/// <summary>One direction and size, live.</summary>
public sealed record LiveFigures(string Direction, int UserPacketBytes, double PacketsPerSecond, double BarePacketsPerSecond)
{
    public double Ratio => PacketsPerSecond / BarePacketsPerSecond;
}

/// <summary>Measures the loop that <c>run --io xdp</c> runs, and the bare forwarder, in turns on a rig of their own.</summary>
public static class LiveBenchmark
{
    private const int Turns = 3;
    private static readonly TimeSpan Turn = TimeSpan.FromMilliseconds(400);
    private static readonly TimeSpan WarmUp = TimeSpan.FromSeconds(1);

    private static readonly (Side From, int Size)[] Cases =
    [
        (Side.Access, StandardLoad.UserPacketSize), (Side.Core, StandardLoad.UserPacketSize),
        (Side.Access, 1400), (Side.Core, 1400),
    ];

    public static IReadOnlyList<LiveFigures> Run(int sessions)
    {
        using LabRig rig = LabRig.Create();
        rig.Upf.Ip("neighbour replace 198.18.1.2 lladdr 02:00:00:00:01:02 dev access",
            "neighbour replace 198.18.2.2 lladdr 02:00:00:00:02:02 dev core");
        PortOptions options = LabRig.Options with
        {
            Networks = [new DataNetwork(LabRig.UpfName(Side.Core), [new UePool(StandardLoad.UePool)])],
        };
        var ours = new List<double[]>();
        var bare = new List<double[]>();
        for (int turn = 0; turn < Turns; turn++)
        {
            ours.Add(MeasureProduct(rig, sessions, warmUp: turn == 0, out uint[] teids));
            using BareForwarder forwarder = rig.Upf.Run(() => BareForwarder.Open(options));
            bare.Add(MeasureCases(rig, teids, forwarder.Step, warmUp: turn == 0));
        }

        return [.. Cases.Select((each, i) => new LiveFigures(each.From == Side.Access ? "uplink" : "downlink", each.Size,
            EngineBenchmark.Median(ours.Select(rates => rates[i])), EngineBenchmark.Median(bare.Select(rates => rates[i]))))];
    }

    private static double[] MeasureProduct(LabRig rig, int sessions, bool warmUp, out uint[] teids)
    {
        LiveSetup setup = rig.Upf.Run(() => LiveSetup.From(new Settings
        {
            Addresses = [StandardLoad.UpFunction],
            Io = Io.Xdp,
            Access = LabRig.UpfName(Side.Access),
            Core = LabRig.UpfName(Side.Core),
            UePools = [new UePool(StandardLoad.UePool)],
            MaxSessions = sessions,
            Undelivered = "/dev/null",
        }));
        using IPort port = rig.Upf.Run(setup.OpenPort);
        using LiveHost host = rig.Upf.Run(() => new LiveHost(setup, port, NullLogger.Instance));
        using Socket cp = rig.Lab.Run(() => new Socket(AddressFamily.InterNetwork, SocketType.Dgram, ProtocolType.Udp));
        cp.Connect(StandardLoad.UpFunction, PfcpMessage.Port);

        Exchange(cp, host, StandardLoad.AssociationSetup());
        teids = [.. Enumerable.Range(0, sessions)
            .Select(i => StandardLoad.ReadEstablished(Exchange(cp, host, StandardLoad.Establishment(i))).Teid)];
        double[] rates = MeasureCases(rig, teids, host.Step, warmUp);
        foreach (Verdict verdict in Enum.GetValues<Verdict>())
        {
            if (verdict >= Verdict.Malformed && host.Engine.Counters[verdict] > 0)
                throw new InvalidOperationException($"the standard load had packets dropped as {verdict}");
        }

        return rates;
    }

    private static PfcpMessage Exchange(Socket cp, LiveHost host, PfcpMessage request)
    {
        cp.Send(request.Octets.Span);
        for (long end = Environment.TickCount64 + 5000; cp.Available == 0; host.Step())
        {
            if (Environment.TickCount64 > end)
                throw new PortException("the rig does not carry PFCP");
        }

        byte[] datagram = new byte[cp.Available];
        ReadOnlyMemory<byte> received = datagram.AsMemory(0, cp.Receive(datagram));
        PfcpMessage.TryTake(ref received, out PfcpMessage response);
        return response;
    }

    private static double[] MeasureCases(LabRig rig, uint[] teids, Func<bool> step, bool warmUp)
    {
        IReadOnlyList<int> cores = NetworkNamespace.AllowedCores;
        var random = new Random(1);
        return [.. Cases.Select(each =>
        {
            byte[][] packets = new byte[Math.Clamp(4 * teids.Length, 4096, 65536)][];
            foreach (ref byte[] packet in packets.AsSpan())
            {
                int session = random.Next(teids.Length);
                packet = StandardLoad.Packet(session, teids[session], each.From == Side.Access, random.Next(2) == 0, each.Size);
            }

            if (warmUp && each.Size == StandardLoad.UserPacketSize)
                CapacityMeter.Measure(rig, each.From, packets, step, WarmUp, cores[0], cores[^1]);
            return CapacityMeter.Measure(rig, each.From, packets, step, Turn, cores[0], cores[^1]) is > 0 and double rate
                ? rate
                : throw new PortException($"no packet from the {each.From} side crossed the rig");
        })];
    }
}
