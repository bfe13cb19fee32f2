using System.Buffers.Binary;
using System.Net;
using PacketDotNet;
using PacketDotNet.Utils;

namespace UpfCups.Hosting.Benchmark;

/// <summary>
/// The obvious C# program: parse with PacketDotNet, look up a dictionary, add to a counter, rewrite. It enforces nothing.
/// </summary>
public sealed class Baseline
{
    private readonly Dictionary<uint, Subscriber> byTeid = [];
    private readonly Dictionary<IPAddress, Subscriber> byAddress = [];

    public Baseline(IReadOnlyList<uint> teids)
    {
        for (int i = 0; i < teids.Count; i++)
            byAddress[StandardLoad.UeAddress(i).ToIPAddress()] = byTeid[teids[i]] = new Subscriber(StandardLoad.DownlinkTeid(i));
    }

    public long CountedOctets => byTeid.Values.Sum(subscriber => subscriber.Octets);

    /// <summary>Gives the octets that it would send, so that the work cannot be optimised away.</summary>
    public long ProcessRound(Traffic traffic)
    {
        long sent = 0;
        foreach (Packets.Packet packet in traffic.Packets)
        {
            var frame = new ByteArraySegment(traffic.Frames, packet.Offset - Ethernet.HeaderSize,
                packet.Length + Ethernet.HeaderSize);
            frame.BytesLength = packet.Offset + packet.Length;
            sent += Process(new EthernetPacket(frame)).Length;
        }

        return sent;
    }

    /// <summary>The frame that goes out.</summary>
    public byte[] Process(EthernetPacket frame)
    {
        var ip = (IPv4Packet)frame.PayloadPacket;
        if (ip.PayloadPacket is UdpPacket { DestinationPort: GtpuHeader.Port } udp)
        {
            // PacketDotNet does not follow GTP-U extension headers, so they are skipped by hand.
            ByteArraySegment message = udp.PayloadPacket?.BytesSegment ?? udp.PayloadDataSegment;
            ReadOnlySpan<byte> header = message.Bytes.AsSpan(message.Offset);
            int size = (header[0] & 4) != 0 ? 12 + (4 * header[12]) : 8;
            var user = new IPv4Packet(new ByteArraySegment(message.Bytes, message.Offset + size, message.Length - size,
                message.BytesLength));
            byTeid[BinaryPrimitives.ReadUInt32BigEndian(header[4..])].Octets += user.TotalLength;
            return Send(frame, user);
        }

        Subscriber subscriber = byAddress[ip.DestinationAddress];
        subscriber.Octets += ip.TotalLength;
        byte[] tunnelled = [0x30, 0xFF, 0, 0, 0, 0, 0, 0, .. ip.Bytes];
        BinaryPrimitives.WriteUInt16BigEndian(tunnelled.AsSpan(2), (ushort)ip.TotalLength);
        BinaryPrimitives.WriteUInt32BigEndian(tunnelled.AsSpan(4), subscriber.DownlinkTeid);
        var datagram = new UdpPacket(GtpuHeader.Port, GtpuHeader.Port) { PayloadData = tunnelled };
        datagram.UpdateCalculatedValues();
        var outer = new IPv4Packet(StandardLoad.UpFunction, StandardLoad.Peer) { PayloadPacket = datagram };
        outer.UpdateIPChecksum();
        return Send(frame, outer);
    }

    private static byte[] Send(EthernetPacket received, IPv4Packet packet) =>
        new EthernetPacket(received.DestinationHardwareAddress, received.SourceHardwareAddress,
            EthernetType.IPv4)
        { PayloadPacket = packet }.Bytes;

    private sealed record Subscriber(uint DownlinkTeid)
    {
        public long Octets { get; set; }
    }
}
