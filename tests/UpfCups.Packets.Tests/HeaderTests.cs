using CsCheck;
using UpfCups.TestKit;

namespace UpfCups.Packets.Tests;

public class HeaderTests
{
    [Test]
    public void The_checksum_of_RFC_1071s_example() =>
        Assert.That(Checksum.Sum(Convert.FromHexString("0001f203f4f5f6f7")), Is.EqualTo(0xDDF2));

    [Test]
    public void The_checksum_agrees_with_the_slow_way_at_any_length() =>
        Gen.Byte.Array[1, 200].Sample(bytes => Checksum.Finish(Checksum.Sum(bytes)) == Wire.InternetChecksum(bytes));

    [TestCase("44000014 00000000 40110000 0a000001 0a000002", "a header length under 20")]
    [TestCase("46000014 00000000 40110000 0a000001 0a000002", "a header longer than the packet")]
    [TestCase("45000015 00000000 40110000 0a000001 0a000002", "a length past the end")]
    [TestCase("55000014 00000000 40110000 0a000001 0a000002", "version 5")]
    [TestCase("60000000 00003b40 00000000000000000000ffff0a000001 20010db8000000000000000000000001", "an IPv4-mapped source")]
    [TestCase("60000000 00080040 20010db8000000000000000000000002 20010db8000000000000000000000001 3b01000000000000",
        "a long extension header")]
    public void A_malformed_IP_header_is_refused(string hex, string what) =>
        Assert.That(IpHeader.TryRead(Convert.FromHexString(hex.Replace(" ", "")), out _), Is.False, what);

    [TestCase("30ff0001 00000007 45", 8, null)]
    [TestCase("32ff0005 00000007 00010085 45", 12, null)]
    [TestCase("34ff000d 00000007 00000040 01086885 01100900 45", 20, 9)]
    [TestCase("34ff0005 00000007 00000085 00", -1, null)]
    [TestCase("34ff0008 00000007 00000085 02100900", -1, null)]
    [TestCase("30ff0002 00000007 45", -1, null)]
    [TestCase("20ff0001 00000007 45", -1, null)]
    public void A_GTPU_header_ends_after_its_extensions(string hex, int payloadOffset, int? qfi)
    {
        bool valid = GtpuHeader.TryRead(Convert.FromHexString(hex.Replace(" ", "")), out GtpuHeader header);
        Assert.That((valid ? header.PayloadOffset : -1, header.Container.IsPresent ? header.Container.Qfi : (int?)null),
            Is.EqualTo((payloadOffset, qfi)));
    }

    [TestCase(Build.Server)]
    [TestCase(Build.Server6)]
    public void Fragments_in_any_order_give_the_packet_back_once(string server)
    {
        byte[] packet = Wire.User(false, 1003, server, tag: 77);
        byte[] expected = server == Build.Server ? Wire.WithHeaderChecksum([.. packet[..5], 7, .. packet[6..]]) : packet;
        Gen.Shuffle(Wire.Fragments(packet, 200)).Sample(fragments =>
        {
            var reassembler = new Reassembler(timeout: 10);
            Assert.That(fragments.Prepend(fragments[0]).Select(fragment => Add(reassembler, fragment, 0)).OfType<byte[]>(),
                Is.EqualTo(new[] { expected }));
        });
    }

    [Test]
    public void Fragments_that_overlap_or_come_late_give_nothing()
    {
        byte[] packet = Wire.User(false, 420);
        (byte[][] halves, byte[][] thirds) = (Wire.Fragments(packet, 200), Wire.Fragments(packet, 136));
        var (overlapping, late) = (new Reassembler(timeout: 10), new Reassembler(timeout: 10));
        Assert.That(new[] { Add(overlapping, halves[0], 0), Add(overlapping, thirds[1], 0), Add(overlapping, halves[1], 0),
            Add(late, halves[0], 0), Add(late, halves[1], 10) },
            Has.All.Null);
    }

    private static byte[] Add(Reassembler reassembler, byte[] fragment, long now) =>
        IpHeader.TryRead(fragment, out IpHeader ip) ? reassembler.Add(fragment, ip, now) : throw new InvalidDataException();
}
