using CsCheck;
using PacketDotNet;
using PacketDotNet.Utils;
using static System.Buffers.Binary.BinaryPrimitives;

namespace UpfCups.Packets.Tests;

/// <summary>Segmentation, coalescing and partial checksums, against packets built field by field.</summary>
public class OffloadTests
{
    private const byte Fin = 1, Push = 8, Ack = 0x10, WindowReduced = 0x80;

    private static readonly Gen<Flow> Flows = Gen.Select(Gen.Bool, Gen.UInt, Gen.UShort, Gen.Int[0, 10],
        (isV6, sequence, id, options) => new Flow(isV6, IpProtocol.Tcp, sequence, id, 4 * options));

    private static readonly Gen<Flow> AnyFlows =
        Gen.Select(Flows, Gen.OneOfConst(IpProtocol.Tcp, IpProtocol.Udp), (flow, protocol) => flow with { Protocol = protocol });

    [Test]
    public void A_super_packet_is_cut_as_its_sender_would_have() =>
        Gen.Select(AnyFlows, Gen.Byte.Array[1, 6000], Gen.Int[20, 1500], Gen.Byte).Sample((flow, data, size, flags) =>
        {
            byte[][] chunks = [.. data.Chunk(size)];
            IEnumerable<byte[]> expected = chunks.Select((chunk, i) => flow.Build(chunk, i, i * size,
                (byte)(flags & ~(i > 0 ? WindowReduced : 0) & ~(i < chunks.Length - 1 ? Fin | Push : 0))));
            Assert.That(Hex(Cut(flow.Build(data, flags: flags, partial: true), size)), Is.EqualTo(Hex(expected)));
        }, threads: 1);

    [Test]
    public void A_run_joins_to_one_packet() =>
        Gen.Select(Flows, Gen.Byte.Array[1, 6000], Gen.Int[20, 1500]).Sample((flow, data, size) =>
            Assert.That(Hex(Join(data.Chunk(size).Select((chunk, i) => flow.Build(chunk, i, i * size))).Select(r => r.Packet)),
                Is.EqualTo(Hex([flow.Build(data, partial: true)]))), threads: 1);

    [Test]
    public void Whatever_is_joined_is_cut_back_to_the_same_packets()
    {
        // A run in which some packets have another size, or one octet changed, with or without a checksum to match.
        var changes = Gen.Select(Gen.OneOfConst(100, 100, 100, 100, 60, 140, 0), Gen.Int[0, 400], Gen.Int[0, 7], Gen.Bool);
        Gen.Select(Flows, changes.Array[1, 20]).Sample((flow, steps) =>
        {
            List<byte[]> packets = [];
            int offset = 0;
            foreach ((int size, int at, int bit, bool mend) in steps)
            {
                byte[] packet = flow.Build(new byte[size], packets.Count, offset);
                if (at < packet.Length)
                    packet[at] ^= (byte)(1 << bit);
                packets.Add(mend ? flow.Seal(packet, partial: false) : packet);
                offset += size;
            }

            Assert.That(Hex(Join(packets).SelectMany(run => run.Size == 0 ? [run.Packet] : Cut(run.Packet, run.Size))),
                Is.EqualTo(Hex(packets)));
        }, iter: 2000, threads: 1);
    }

    [Test]
    public void A_run_ends_before_the_length_field_overflows()
    {
        // 40 + 46 * 1400 = 64,440, and one more would make 65,840.
        Flow flow = new(false, IpProtocol.Tcp, 0, 0, 0);
        IEnumerable<byte[]> segments = Enumerable.Range(0, 50).Select(i => flow.Build(new byte[1400], i, i * 1400));
        Assert.That(Join(segments).Select(run => run.Packet.Length), Is.EqualTo(new[] { 64_440, 40 + (4 * 1400) }));
    }

    [Test]
    public void A_partial_checksum_is_finished_also_in_a_G_PDU() =>
        Gen.Select(AnyFlows, Gen.Byte.Array[0, 200], Gen.Bool, Gen.Bool, Gen.Int[0, 2]).Sample((flow, data, v6, partial, form) =>
        {
            byte[] Tunnel(byte[] user, bool unfinished)
            {
                byte[] more = form switch { 0 => [], 1 => [0, 0, 0, 0x85, 1, 0x10, 9, 0], _ => [0, 7, 0, 0] };
                int length = more.Length + user.Length;
                return new Flow(v6, IpProtocol.Udp, 0, 0, 0, Port: 2152).Build([new byte[] { 0x30, 0x34, 0x32 }[form], 0xFF,
                    (byte)(length >> 8), (byte)length, 0, 0, 0, 1, .. more, .. user], partial: unfinished);
            }

            byte[] plain = flow.Build(data, partial: true), tunnelled = Tunnel(plain, partial);
            TransportChecksum.FinishPartial(plain);
            TransportChecksum.FinishPartial(tunnelled);
            Assert.That(Hex([plain, tunnelled]), Is.EqualTo(Hex([flow.Build(data), Tunnel(flow.Build(data), false)])));
        }, iter: 1000, threads: 1);

    [Test]
    public void A_wrong_checksum_stays_wrong()
    {
        byte[] packet = new Flow(false, IpProtocol.Tcp, 0, 0, 0).Build([1, 2, 3]);
        packet[^1]++;
        byte[] before = [.. packet];
        TransportChecksum.FinishPartial(packet);
        Assert.That(packet, Is.EqualTo(before));
    }

    [Test]
    public void Damaged_packets_throw_nothing() =>
        Gen.Select(AnyFlows, Gen.Select(Gen.Int[0, 70], Gen.Byte).Array[0, 4], Gen.Int[0, 200]).Sample((flow, damage, length) =>
        {
            byte[] message = [0x30, 0xFF, 0, 60, 0, 0, 0, 1, 0x45, .. new byte[59]];
            byte[] packet = (flow with { Port = 2152 }).Build(message, partial: true);
            foreach ((int at, byte value) in damage)
                packet[at] = value;
            packet = packet[..Math.Min(length, packet.Length)];
            Cut(packet, 10);
            Join([packet, packet]);
            TransportChecksum.FinishPartial(packet);
        }, iter: 5000, threads: 1);

    [Test]
    public void A_fragment_with_options_is_cut_as_RFC_791_says()
    {
        // At offset 800 with more to come. Router Alert (94) is copied to every fragment, and Record Route (07) is not.
        byte[] header = Convert.FromHexString("470000801234206440110000C0000201C0000202" + "9404000007030400");
        byte[] packet = [.. header, .. new byte[100]];
        List<string> headers = [];
        byte[] buffer = new byte[100];
        for (Fragmenter fragments = new(packet, 100, 0x1234); fragments.HasMore;)
        {
            IPv4Packet ip = new(new ByteArraySegment(buffer[..fragments.WriteNext(buffer)]));
            headers.Add($"{ip.ValidIPChecksum} {ip.TotalLength} {ip.FragmentFlags} {8 * ip.FragmentOffset} " +
                Convert.ToHexString(buffer, 20, 8));
        }

        Assert.That(headers, Is.EqualTo(new[] { "True 100 1 800 9404000007030400", "True 56 1 872 9404000001010100" }));
    }

    private static List<string> Hex(IEnumerable<byte[]> packets) => [.. packets.Select(Convert.ToHexString)];

    private static List<byte[]> Cut(byte[] packet, int size)
    {
        List<byte[]> segments = [];
        byte[] buffer = new byte[packet.Length];
        for (_ = Segmenter.TryStart(packet, size, out Segmenter segmenter); segmenter.HasMore;)
            segments.Add(buffer[..segmenter.WriteNext(packet, buffer)]);
        return segments;
    }

    /// <summary>Super-packets with their segment sizes, and with a size of zero the packets that cannot be in one.</summary>
    private static List<(byte[] Packet, int Size)> Join(IEnumerable<byte[]> packets)
    {
        List<(byte[], int)> runs = [];
        byte[] buffer = new byte[Coalescer.Capacity];
        Coalescer run = default;
        foreach (byte[] packet in packets.Append([]))
        {
            if (run.Count > 0 && run.TryAdd(packet, buffer))
                continue;
            if (run.Count > 0)
                runs.Add((buffer[..run.Finish(buffer)], run.SegmentSize));
            if (packet.Length > 0 && !run.TryAdd(packet, buffer))
                runs.Add((packet, 0));
        }

        return runs;
    }

    private sealed record Flow(bool IsV6, byte Protocol, uint Sequence, ushort Id, int Options, ushort Port = 80)
    {
        private int Upper => IsV6 ? 40 : 20;

        public byte[] Build(byte[] data, int index = 0, int offset = 0, byte flags = Ack, bool partial = false)
        {
            int length = data.Length + (Protocol == IpProtocol.Tcp ? 20 + Options : 8);
            string ip = IsV6
                ? $"60000000{length:X4}{Protocol:X2}40" + "20010DB8000000000000000000000001" + "20010DB8FFFF00000000000000000002"
                : $"4500{20 + length:X4}{(ushort)(Id + index):X4}400040{Protocol:X2}0000" + "C0000201CB00710A";
            string upper = Protocol == IpProtocol.Udp
                ? $"{length:X4}0000"
                : $"{Sequence + (uint)offset:X8}00000001{5 + (Options / 4):X}0{flags:X2}100000000000" +
                    new string('1', 2 * Options);
            return Seal([.. Convert.FromHexString($"{ip}0FA0{Port:X4}{upper}"), .. data], partial);
        }

        public byte[] Seal(byte[] packet, bool partial)
        {
            if (!IsV6)
            {
                packet[10] = packet[11] = 0;
                WriteUInt16BigEndian(packet.AsSpan(10), (ushort)~Sum(packet[..20], 0));
            }

            Span<byte> field = packet.AsSpan(Upper + (Protocol == IpProtocol.Tcp ? 16 : 6), 2);
            field.Clear();
            ushort pseudo = Sum(packet[(IsV6 ? 8 : 12)..Upper], Protocol + packet.Length - Upper);
            ushort whole = (ushort)~Sum(packet[Upper..], pseudo);
            WriteUInt16BigEndian(field, partial ? pseudo : whole == 0 && Protocol == IpProtocol.Udp ? ushort.MaxValue : whole);
            return packet;
        }

        private static ushort Sum(byte[] data, long more) =>
            (ushort)(((data.Select((octet, i) => (long)octet << (i % 2 == 0 ? 8 : 0)).Sum() + more - 1) % 65535) + 1);
    }
}
