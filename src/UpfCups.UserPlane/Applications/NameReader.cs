using System.Text;
using UpfCups.Packets.Applications;
using UpfCups.UserPlane.Detection;

namespace UpfCups.UserPlane.Applications;

/// <summary>Reads the name that a flow gives itself: a TLS or QUIC server name, or an HTTP host and URL.</summary>
internal sealed class NameReader(ApplicationCatalog catalog) : IDisposable
{
    public const int LongestName = 256;
    private const int LongestUrl = 2048;

    /// <summary>A flow that has not named itself in so many packets never will.</summary>
    private const int MostPackets = 32;

    /// <summary>A request that begins up to so many octets before the latest one is a retransmission.</summary>
    private const uint LargestWindow = 1 << 24;

    private readonly NameBuffers nameBuffers = new();
    private readonly QuicInitial quic = new();
    private readonly byte[] name = new byte[LongestName];
    private readonly char[] url = [.. UrlPattern.Scheme, .. new char[LongestUrl]];

    /// <summary>For a dry run: the packet will be read again, and only then counts toward the limit.</summary>
    public bool IsLooking { get; set; }

    /// <summary>Reads an uplink packet. True if it completes a name; the matching signatures are then added.</summary>
    public bool Read(ReadOnlySpan<byte> bytes, in UserPacket user, ref FlowSlot flow, ref FlowDetail detail, List<int> found)
    {
        Reading reading;
        if (TcpSegment.TryRead(bytes, user.Ip, out TcpSegment tcp))
        {
            uint sequence = tcp.Sequence + (tcp.Has(TcpFlags.Syn) ? 1u : 0);
            if (tcp.Payload.IsEmpty || (flow.Phase == FlowPhase.Http && !BeginsNextRequest(tcp.Payload, sequence, detail)))
                return false;
            reading = ReadTcp(tcp.Payload, sequence, flow, ref detail, found);
        }
        else if (Udp.TryRead(bytes, user.Ip, out _, out _, out ReadOnlySpan<byte> datagram) && QuicInitial.Begins(datagram))
        {
            StreamStart stream = nameBuffers.Of(flow.Tag, ref detail);
            int length = 0;
            reading = quic.Read(datagram, stream) ? Tls.ReadHandshake(stream.Bytes, name, out length) : Reading.Incomplete;
            reading = Named(reading, name.AsSpan(0, length), [], NameSource.Tls, found);
        }
        else
        {
            // Early data may come between two Initials.
            reading = flow.Phase == FlowPhase.Opening && user.Ip.Protocol == IpProtocol.Udp ? Reading.Foreign
                : Reading.Incomplete;
        }

        if (reading == Reading.Incomplete && (IsLooking || ++detail.PacketsRead < MostPackets))
        {
            flow.Phase = FlowPhase.Assembling;
            return false;
        }

        Forget(flow, detail);
        (flow.Phase, detail.PacketsRead) = (detail.Stream == StreamKind.Http ? FlowPhase.Http : FlowPhase.Settled, 0);
        return reading == Reading.Done;
    }

    public void Forget(in FlowSlot flow, in FlowDetail detail) => nameBuffers.Release(flow.Tag, detail);

    /// <summary>Adds the signatures that a host and path match.</summary>
    public void Match(ReadOnlySpan<byte> host, ReadOnlySpan<byte> path, NameSource source, List<int> found)
    {
        host = host.TrimEnd((byte)'.');
        Span<char> rest = url.AsSpan(UrlPattern.Scheme.Length);
        if (host.Length > LongestName || Ascii.ToLower(host, rest, out _) != System.Buffers.OperationStatus.Done)
            return;
        int length = Encoding.Latin1.GetChars(path[..Math.Min(path.Length, rest.Length - host.Length)], rest[host.Length..]);
        catalog.Match(url.AsSpan(0, UrlPattern.Scheme.Length + host.Length + length), host.Length, source, found);
    }

    public void Dispose() => quic.Dispose();

    /// <summary>A retransmitted request is read again only if it is whole, as its other segments may not follow.</summary>
    private static bool BeginsNextRequest(ReadOnlySpan<byte> payload, uint sequence, in FlowDetail detail) =>
        sequence == detail.Start ? Http.ReadRequest(payload, out _, out _) == Reading.Done
        : detail.Start - sequence > LargestWindow && Http.BeginsRequest(payload);

    private Reading ReadTcp(ReadOnlySpan<byte> payload, uint sequence, in FlowSlot flow, ref FlowDetail detail, List<int> found)
    {
        if (detail.Stream == StreamKind.Unseen)
        {
            (detail.Start, detail.Stream) = (sequence, StreamKind.Started);
            detail.Origin = detail.Origin == 0 ? sequence : detail.Origin;
        }
        else if (flow.Phase == FlowPhase.Http)
        {
            detail.Start = sequence;
        }

        // Most names lie in the first segment, and need no buffer.
        if (flow.Phase != FlowPhase.Assembling && sequence == detail.Start
            && ReadStream(payload, ref detail, found) is not Reading.Incomplete and var reading)
        {
            return reading;
        }

        StreamStart stream = nameBuffers.Of(flow.Tag, ref detail);
        stream.Add((int)(sequence - detail.Start), payload);
        reading = stream.Bytes.IsEmpty ? Reading.Incomplete : ReadStream(stream.Bytes, ref detail, found);
        if (reading != Reading.Foreign || detail.Stream != StreamKind.Http || !BeginsNextRequest(payload, sequence, detail))
            return reading;

        // The end of a body looked like the start of a request, and this segment begins the real request.
        Forget(flow, detail);
        return ReadTcp(payload, sequence, flow with { Phase = FlowPhase.Http }, ref detail, found);
    }

    private Reading ReadStream(ReadOnlySpan<byte> stream, ref FlowDetail detail, List<int> found)
    {
        if (Tls.ReadServerName(stream, name, out int length) is not Reading.Foreign and var hello)
            return Named(hello, name.AsSpan(0, length), [], NameSource.Tls, found);
        Reading request = Http.ReadRequest(stream, out ReadOnlySpan<byte> host, out ReadOnlySpan<byte> target);

        // Other protocols begin with a word in capitals too, and their flows must settle.
        if (Http.BeginsRequest(stream) && (stream[stream.IndexOf((byte)' ')..] is [_, (byte)'/', ..] || request == Reading.Done))
            detail.Stream = StreamKind.Http;
        return Named(request, host, target, NameSource.Http, found);
    }

    /// <summary>A ClientHello with no name leaves the signature set as it is.</summary>
    private Reading Named(Reading reading, ReadOnlySpan<byte> host, ReadOnlySpan<byte> path, NameSource source, List<int> found)
    {
        if (reading != Reading.Done || (host.IsEmpty && path.IsEmpty))
            return reading == Reading.Done ? Reading.Foreign : reading;
        Match(host, path, source, found);
        return reading;
    }
}
