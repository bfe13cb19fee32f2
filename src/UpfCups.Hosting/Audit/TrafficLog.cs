using System.Runtime.InteropServices;
using UpfCups.Hosting.Captures;
using UpfCups.Hosting.Replay;

namespace UpfCups.Hosting.Audit;

/// <summary>
/// Pairs the packets that reached one recorded UP function with those that left it, in whichever order they were captured.
/// </summary>
internal sealed class TrafficLog
{
    /// <summary>A packet that is not buffered, and has not left after this long, was dropped.</summary>
    private const long Transit = Nanos.Second;

    private readonly Dictionary<ulong, (SeenPacket First, SeenPacket Last)> awaited = [];
    private readonly Dictionary<ulong, Queue<Uncut>> uncutByHosts = [];
    private readonly FingerprintCache<(int Count, TunnelHeaderSizes Headers)> leftEarly = new(DuplicateFilter.Disorder);
    private readonly HashSet<bool> inputs = [];
    private readonly HashSet<Exit?> outputs = [];

    public bool ShowsInput(bool uplink) => inputs.Contains(uplink);

    /// <summary>The side on which it leaves was captured, so if it is not there it was not forwarded.</summary>
    public bool ShowsExitOf(SeenPacket packet) => outputs.Contains(packet.Exit);

    public void Arrived(SeenPacket packet, ReadOnlySpan<byte> bytes)
    {
        inputs.Add(packet.IsUplink);
        if (packet.Exit is null)
            return;
        IpHeader.TryRead(bytes, out IpHeader ip);
        ulong identity = Fingerprint.OfForwarded(bytes, ip);
        ref (int Count, TunnelHeaderSizes Headers) early = ref leftEarly.At(identity, packet.Time);
        if (early.Count > 0)
        {
            early.Count--;
            Confirm(packet, early.Headers, packet.Time);
            return;
        }

        ref (SeenPacket First, SeenPacket Last) alike =
            ref CollectionsMarshal.GetValueRefOrAddDefault(awaited, identity, out bool exists);
        alike = exists ? (alike.First, alike.Last.NextAlike = packet) : (packet, packet);
        if (Segmentation.MayBeCut(bytes, ip))
            UncutOf(bytes, packet.Time).Enqueue(new Uncut(packet, Segmentation.PayloadOf(bytes, ip)));
    }

    public void Left(ReadOnlySpan<byte> bytes, TunnelHeaderSizes headers, long now)
    {
        ulong identity = Fingerprint.OfForwarded(bytes);
        if (!awaited.Remove(identity, out (SeenPacket First, SeenPacket Last) alike))
        {
            ref (int Count, TunnelHeaderSizes) early = ref leftEarly.At(identity, now);
            early = (early.Count + 1, headers);
            LeftAsPiece(bytes, headers, now);
            return;
        }

        SeenPacket packet = alike.First;
        while (packet.NextAlike is { } later && IsGone(packet, now))
            packet = later;
        Confirm(packet, headers, now);
        if (packet.NextAlike is { } next)
            awaited[identity] = (next, alike.Last);
    }

    private static bool IsGone(SeenPacket packet, long now) =>
        packet.HasLeft || (!packet.WasBuffered && now - packet.Time > Transit);

    private Queue<Uncut> UncutOf(ReadOnlySpan<byte> bytes, long now)
    {
        Queue<Uncut> queue = CollectionsMarshal.GetValueRefOrAddDefault(uncutByHosts, Fingerprint.OfHosts(bytes), out _) ??= [];
        while (queue.TryPeek(out Uncut? first) && IsGone(first.Packet, now))
            queue.Dequeue();
        return queue;
    }

    /// <summary>A packet has left once its pieces add up to its payload.</summary>
    private void LeftAsPiece(ReadOnlySpan<byte> piece, TunnelHeaderSizes headers, long now)
    {
        int payload = IpHeader.TryRead(piece, out IpHeader ip) ? Segmentation.PayloadOf(piece, ip) : 0;
        if (payload == 0 || !UncutOf(piece, now).TryPeek(out Uncut? whole) || payload >= whole.Payload)
            return;
        whole.PayloadLeft += payload;
        whole.OctetsLeft += piece.Length;
        if (whole.PayloadLeft != whole.Payload)
            return;

        // Merged segments were packets of their own on the wire, each with its headers. Fragments were one packet.
        if (ip.Fragment == FragmentKind.Whole)
            whole.Packet.Length = whole.OctetsLeft;
        Confirm(whole.Packet, headers, now);
    }

    private void Confirm(SeenPacket packet, TunnelHeaderSizes headers, long now)
    {
        packet.HasLeft = true;
        outputs.Add(packet.Exit);
        if (packet.Tunnel == default)
            packet.Tunnel = headers;
        if (packet.WasBuffered)
            packet.Time = now;
    }

    private sealed class Uncut(SeenPacket packet, int payload)
    {
        public SeenPacket Packet { get; } = packet;

        public int Payload { get; } = payload;

        public int PayloadLeft { get; set; }

        public int OctetsLeft { get; set; }
    }
}
