namespace UpfCups.UserPlane.Tests.Marking;

/// <summary>The other tests check packets one by one. A port gives them in batches, with all kinds mixed.</summary>
public class MixedBatchTests : MarkingFixture
{
    private const string Neighbour = "10.45.0.9", Stranger = "10.45.0.77";

    [Test]
    public void The_size_of_the_batches_changes_no_verdict_frame_or_report(
        [ValueSource(nameof(Mechanisms))] MarkingMechanism mechanism)
    {
        List<string> singly = Play(mechanism, 1);

        Assert.That(singly, Has.Some.EqualTo(nameof(Verdict.QuotaExhausted)));
        Assert.That(singly, Has.Some.Contain(nameof(UsageReportTrigger.Volth)).IgnoreCase);
        Assert.That(Play(mechanism, 7), Is.EqualTo(singly));
        Assert.That(Play(mechanism, PacketBatch.Capacity), Is.EqualTo(singly));
    }

    /// <summary>Without the IPv4 identification and checksum, which may depend on the batch.</summary>
    private static string Describe(byte[] memory, Packet packet)
    {
        if (packet.Verdict != Verdict.Forwarded)
            return packet.Verdict.ToString();
        byte[] bytes = memory[packet.Offset..(packet.Offset + packet.Length)];
        if (bytes[0] == 0x45)
            bytes[4] = bytes[5] = bytes[10] = bytes[11] = 0;
        return $"Forwarded {packet.Tags} {Convert.ToHexString(bytes)}";
    }

    private List<string> Play(MarkingMechanism mechanism, int batchSize)
    {
        Become(mechanism);
        Rig.Request(MessageType.PfdManagementRequest, 0, Pfds("app", Pfd("example.com")));
        Rig.Establish(CreatePdr(1, Pdi(Core, UeAddress(Neighbour)), FarId(1), UrrId(1)), ForwardTo(1, Access, OuterHeader(9)),
            Counter(1));
        ulong neighbour = Rig.Seid;
        Rig.Establish([.. Flow(1, [1]), .. Flow(3, [3], 10, Application("app")),
            .. Flow(5, [4], 5, Filter("permit out 17 from any 7001 to assigned")), .. MarkingFars, RefundUrr(2, 20), Counter(3),
            CreateUrr(1, Volum, "VOLTH", VolumeThreshold(9000), Marked(MarkedPackets.Charge)),
            CreateUrr(4, Volum, "", VolumeQuota(20000), Marked(MarkedPackets.Charge))]);

        var random = new Random(1);
        List<string> seen = [];
        foreach ((byte[] Bytes, Packet Arrival)[] chunk in Enumerable.Range(0, 1500).Select(_ => Any(random)).Chunk(batchSize))
        {
            (byte[] memory, Packet[] batch) = Rig.Lay(default, [.. chunk.Select(each => each.Bytes)]);
            for (int i = 0; i < batch.Length; i++)
                batch[i] = chunk[i].Arrival with { Offset = batch[i].Offset, Length = batch[i].Length };
            Rig.Engine.Process(new PacketBatch(memory, batch), Rig.Now);
            seen.AddRange(batch.Select(packet => Describe(memory, packet)));
        }

        Rig.Engine.Advance(Rig.Now);
        seen.AddRange(Rig.TakeReports());
        seen.AddRange(Rig.Delete().Reports.Select(last => $"{last.UrrId} {last.Octets} {string.Join(',', last.Overlaps)}"));
        Rig.Seid = neighbour;
        return [.. seen, .. FinalUsage()];
    }

    private (byte[] Bytes, Packet Arrival) Any(Random random)
    {
        (int size, int port, int uePort) = (random.Next(80, 900), 7000 + random.Next(2), 4000 + random.Next(9));
        string server = random.Next(2) == 0 ? Server : Server6;
        var marked = Frame(Wire.User(false, size, server, port), random.Next(2) == 0 ? 20u : 30u, false);
        byte[] hello = AppWire.TlsRecords(AppWire.ClientHello("example.com"));
        return random.Next(11) switch
        {
            0 or 1 => (Wire.GPdu(Wire.User(true, size, server, port)), default),
            2 or 3 => (marked.Packet, new Packet { OnLink = true, Tags = marked.Tags }),
            4 => (Wire.User(false, size, server, port), new Packet { OnLink = true }),
            5 => (Wire.GPdu(Wire.User(true, size, random.Next(2) == 0 ? Ue : Neighbour)), default),
            6 => (Wire.User(false, size, ue: random.Next(2) == 0 ? Neighbour : Stranger), default),
            7 => (Wire.GPdu(AppWire.Tcp(Ue, uePort, Server, 443, 0, 1, (int)TcpFlags.Ack, hello)), default),
            8 => (AppWire.Tcp(Server, 443, Ue, uePort, 1, 0, (int)TcpFlags.Ack, new byte[size]), default),
            9 => (Wire.GPdu(AppWire.Tcp(Ue, uePort, Server, 443, (uint)random.Next(-1, 1), 0, (int)TcpFlags.Syn, [])), default),
            _ => (new byte[size], default(Packet)),
        };
    }
}
