using UpfCups.Packets.Applications;
using UpfCups.UserPlane.Compiling;
using UpfCups.UserPlane.Detection;
using UpfCups.UserPlane.Tables;

namespace UpfCups.UserPlane.Routing;

/// <summary>Answers a UE in its server's place (clause 5.4.7). It keeps no state, and its answers are not usage.</summary>
internal sealed class HttpRedirect(FarExecutor executor, PacketSender send)
{
    private const int LargestAnswer = 1280;

    private readonly byte[] memory = new byte[PacketBatch.Headroom + LargestAnswer];

    /// <summary>False for a packet that gets no answer.</summary>
    public bool TryAnswer(Redirect redirect, ReadOnlySpan<byte> bytes, in UserPacket user, long now)
    {
        if (!TcpSegment.TryRead(bytes, user.Ip, out TcpSegment tcp) || user.Ip.Fragment != FragmentKind.Whole
            || tcp.Has(TcpFlags.Rst))
        {
            return false;
        }

        // On other ports, HTTP can be recognised only in a connection that is already open.
        bool isHttpPort = tcp.DestinationPort is 80 or 8080;
        bool isOpen = tcp.Has(TcpFlags.Ack) && !tcp.Has(TcpFlags.Syn);
        Span<byte> answer = memory.AsSpan(PacketBatch.Headroom);
        int length;
        if (isOpen && Http.BeginsRequest(tcp.Payload) && Http.ReadRequest(tcp.Payload, out _, out _) != Reading.Foreign)
            length = tcp.WriteAnswer(answer, user.Ip, tcp.Acknowledgement, TcpFlags.Psh | TcpFlags.Fin, redirect.Response);
        else if (isHttpPort && tcp.Has(TcpFlags.Syn) && !tcp.Has(TcpFlags.Ack) && tcp.Payload.IsEmpty)
            length = tcp.WriteAnswer(answer, user.Ip, ~tcp.Sequence, TcpFlags.Syn, []);
        else if (isHttpPort && isOpen && tcp.Has(TcpFlags.Fin))
            length = tcp.WriteAnswer(answer, user.Ip, tcp.Acknowledgement, TcpFlags.None, []);
        else
            return false;

        var reply = new UserPacket { Space = user.Space, Tags = user.Tags };
        IpHeader.TryRead(answer, out reply.Ip);
        var packet = new Packet(PacketBatch.Headroom, length)
        {
            Hop = executor.Route(redirect.WayBack, reply, outer: [], released: true, out FramedEgress framed),
        };
        if (packet.Hop < 0)
            return false;
        executor.Rewrite(memory, ref packet, redirect.WayBack, reply, framed, now);
        if (packet.Hop != Router.Sent)
            send(memory.AsSpan(packet.Offset, packet.Length), packet.Hop, packet.Tags, now);
        return true;
    }
}
