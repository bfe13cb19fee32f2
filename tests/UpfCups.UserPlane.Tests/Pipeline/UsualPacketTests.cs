using System.Runtime.InteropServices;
using UpfCups.UserPlane.Compiling;
using UpfCups.UserPlane.Detection;
using UpfCups.UserPlane.Marking;
using UpfCups.UserPlane.Parsing;
using UpfCups.UserPlane.Pipeline;
using UpfCups.UserPlane.Tests.Marking;

namespace UpfCups.UserPlane.Tests.Pipeline;

/// <summary>The parser's short cut, held against its long way.</summary>
public class UsualPacketTests : MarkingFixture
{
    private static readonly MarkingMechanism?[] Links = [null, .. Mechanisms];

    private static readonly byte[][] Usual =
        [Wire.User(false, 80), AppWire.Tcp(Ue, 40000, Server, 443, 1, 1, 0x10, new byte[30])];

    private static readonly byte[][] UsualV6 =
    [
        Wire.Datagram(Server6, 7000, Ue6, 40000, new byte[30], 0xB9, 0xABCDE),
        AppWire.Tcp(Ue6, 40000, Server6, 443, 1, 1, 0x10, []),
    ];

    private static readonly byte[][] Others =
    [
        Wire.User(false, 28), Wire.User(false, 34), Wire.User(false, 80, Server6), Wire.User(true, 80, port: 2152),
        Wire.User(true, 80, UpAddress6, 2152), Wire.User(true, 80, "::ffff:1.2.3.4"),
        Wire.User(true, 80, Local), Wire.IpPacket(Ue, Server, 50, new byte[40]), .. Wire.Fragments(Wire.User(true, 140), 64),

        // A SYN with an MSS of 1460, which is over what the MTU allows.
        Wire.Checksummed(Ue, Server, 6, [0, 1, 0, 2, .. new byte[8], 0x60, 2, .. new byte[6], 2, 4, 5, 0xB4], 16),
    ];

    private PacketParser parser;

    [Test]
    public void The_usual_packets_take_the_short_cut([ValueSource(nameof(Links))] MarkingMechanism? link)
    {
        Open(link);
        foreach ((byte[] packet, VlanTags tags) in Usual.SelectMany(user => Wrappings(user, link)))
            Assert.That(Compare(packet, new Packet { OnLink = true, Tags = tags }), Convert.ToHexString(packet));
    }

    [Test]
    public void So_do_those_of_IPv6_users()
    {
        Open(null);
        foreach ((byte[] packet, VlanTags tags) in UsualV6.SelectMany(user => Wrappings(user, null)))
            Assert.That(Compare(packet, new Packet { Tags = tags }), Convert.ToHexString(packet));
    }

    [Test]
    public void It_gives_the_same_result_or_leaves_the_packet_alone([ValueSource(nameof(Links))] MarkingMechanism? link)
    {
        Open(link);
        var random = new Random(1);
        foreach ((byte[] packet, VlanTags tags) in Usual.Concat(UsualV6).Concat(Others).SelectMany(user => Wrappings(user, link)))
        {
            foreach (byte[] mutant in Mutants(packet, random))
            {
                Compare(mutant, new Packet { OnLink = true, Tags = tags });
                Compare(mutant, new Packet
                {
                    OnLink = random.Next(2) == 0,
                    FromAccess = random.Next(2) == 0,
                    Network = (byte)random.Next(3),
                    Tags = Tags([.. Enumerable.Range(0, random.Next(3)).Select(_ => random.Next(4))]),
                });
            }
        }
    }

    /// <summary>Each bit of the headers flipped, each length, and a few octets changed at once.</summary>
    private static IEnumerable<byte[]> Mutants(byte[] packet, Random random)
    {
        for (int length = 0; length < packet.Length + 8; length++)
            yield return [.. packet.Concat(new byte[8]).Take(length)];
        int headers = Math.Min(packet.Length, 104);
        for (int i = 0; i < 12 * headers; i++)
        {
            byte[] mutant = [.. packet];
            if (i < 8 * headers)
                mutant[i / 8] ^= (byte)(1 << (i % 8));
            for (int changes = i < 8 * headers ? 0 : 3; changes > 0; changes--)
                mutant[random.Next(headers)] = (byte)random.Next(random.Next(2) == 0 ? 64 : 256);
            yield return mutant;
        }
    }

    private void Open(MarkingMechanism? link)
    {
        if (link is { } given)
            Become(given);
        EngineOptions options = Rig.Options with { AccessMtu = 1400 };
        parser = new PacketParser(new LocalAddresses(options), link is null ? null : new MarkReader(options.Marking), options);
    }

    private (byte[], VlanTags)[] Wrappings(byte[] user, MarkingMechanism? link) =>
        [(Wire.GPdu(user), default), (Wire.GPdu(user, qfi: 9), default), (user, default),
            link is null ? (user, Tags(5)) : Frame(user, 20, outward: false)];

    /// <summary>True if it took the short cut.</summary>
    private bool Compare(byte[] bytes, Packet arrival)
    {
        arrival = arrival with { Offset = PacketBatch.Headroom, Length = bytes.Length };
        byte[] memory = [.. new byte[PacketBatch.Headroom], .. bytes];
        (Packet quick, Packet slow) = (arrival, arrival);

        // The pipeline gives both memory that is not cleared.
        UserPacket found = default, expected = default;
        MemoryMarshal.AsBytes(new Span<UserPacket>(ref found)).Fill(1);
        bool isUsual = parser.TryParseUsual(bytes, ref quick, ref found);
        bool agrees = !isUsual ? quick.Equals(arrival)
            : parser.Parse(memory, ref slow, ref expected, Start) == Verdict.Forwarded && quick.Equals(slow)
                && memory.AsSpan(PacketBatch.Headroom).SequenceEqual(bytes) && Parsed(found).Equals(Parsed(expected));
        if (!agrees)
            Assert.Fail($"{Convert.ToHexString(bytes)}, on the link: {arrival.OnLink}, from access: {arrival.FromAccess}");
        return isUsual;

        static UserPacket Parsed(UserPacket it) => it with { Place = 0, Mark = it.MarkState == MarkState.None ? 0 : it.Mark };
    }
}
