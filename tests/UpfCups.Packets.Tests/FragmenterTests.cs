using System.Net;
using CsCheck;
using PacketDotNet;
using PacketDotNet.Utils;
using static System.Buffers.Binary.BinaryPrimitives;

namespace UpfCups.Packets.Tests;

public class FragmenterTests
{
    [Test]
    public void IPv4_fragments_are_valid_and_join_to_the_payload() =>
        Gen.Select(Gen.Byte.Array[0, 5000], Gen.Int[68, 1600]).Sample((payload, mtu) =>
        {
            byte[] packet = Datagram("192.0.2.1", payload);
            List<byte[]> fragments = Cut(packet, mtu);
            List<byte> joined = [];
            foreach (byte[] fragment in fragments)
            {
                IPv4Packet ip = new(new ByteArraySegment(fragment));
                int moreFragments = fragment == fragments[^1] ? 0 : 1;
                Assert.That((ip.ValidIPChecksum, ip.TotalLength, ip.Id, ip.FragmentFlags, ip.FragmentOffset * 8),
                    Is.EqualTo((true, fragment.Length, 0x5678, moreFragments, joined.Count)));
                Assert.That(fragment, Has.Length.InRange(moreFragments * (mtu - 7), mtu));
                joined.AddRange(fragment[20..]);
            }

            Assert.That(joined, Is.EqualTo(packet[20..]));
        }, threads: 1);

    [Test]
    public void IPv6_fragments_carry_the_header_of_RFC_8200()
    {
        byte[] packet = Datagram("2001:db8::1", [.. Enumerable.Range(0, 2992).Select(i => (byte)i)]);
        List<byte[]> fragments = Cut(packet, 1284);

        // 1284 - 48 rounds down to 1232, and 3000 = 1232 + 1232 + 536.
        Assert.That(fragments.Select(f => (f.Length, (int)ReadUInt16BigEndian(f.AsSpan(4)), (int)f[6])),
            Is.EqualTo(new[] { (1280, 1240, 44), (1280, 1240, 44), (584, 544, 44) }));
        Assert.That(fragments.Select(f => Convert.ToHexString(f[40..48])),
            Is.EqualTo(new[] { "1100000112345678", "110004D112345678", "110009A012345678" }));
        Assert.That(fragments.SelectMany(f => f[48..]), Is.EqualTo(packet[40..]));
    }

    [Test]
    public void An_MTU_with_no_room_for_data_is_refused() =>
        Assert.Throws<ArgumentOutOfRangeException>(() => Cut(Datagram("192.0.2.1", new byte[100]), 27));

    private static byte[] Datagram(string address, byte[] payload)
    {
        UdpEndpoint end = new(NetAddress.From(IPAddress.Parse(address)), 2152);
        return Udp.Build(end, end, payload);
    }

    private static List<byte[]> Cut(byte[] packet, int mtu)
    {
        List<byte[]> fragments = [];
        byte[] buffer = new byte[mtu];
        for (Fragmenter fragmenter = new(packet, mtu, 0x12345678); fragmenter.HasMore;)
            fragments.Add(buffer[..fragmenter.WriteNext(buffer)]);
        return fragments;
    }
}
