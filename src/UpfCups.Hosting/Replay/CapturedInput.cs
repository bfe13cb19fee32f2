namespace UpfCups.Hosting.Replay;

/// <summary>
/// The user packets that a capture shows reaching a UP function. It tells which of the G-PDUs that the function sent they
/// explain, as a capture may hold the core side of all its traffic, of none, or of what a filter let through.
/// </summary>
internal sealed class CapturedInput
{
    /// <summary>No link cuts a packet up to this size.</summary>
    private const int NeverCut = 1280;

    /// <summary>A packet may wait this long in an idle UE's buffer.</summary>
    private const long Patience = 3600 * Nanos.Second;

    private readonly Recent<int> packets = new(Patience);

    /// <summary>By flow, the payload of large packets that has not yet left whole, or as segments or fragments.</summary>
    private readonly Recent<long> uncut = new(Patience);

    public void Add(ReadOnlySpan<byte> packet, long now)
    {
        packets.At(Fingerprint.OfForwarded(packet), now)++;
        if (packet.Length > NeverCut)
            uncut.At(Fingerprint.OfHosts(packet), now) += PayloadOf(packet);
    }

    /// <summary>Each input explains one packet that left, or the pieces that it was cut into.</summary>
    public bool Explains(ReadOnlySpan<byte> sent, long now)
    {
        ref int count = ref packets.At(Fingerprint.OfForwarded(sent), now);
        bool whole = count > 0;
        count -= whole ? 1 : 0;
        if (whole && sent.Length <= NeverCut)
            return true;
        ref long payload = ref uncut.At(Fingerprint.OfHosts(sent), now);
        bool piece = payload > 0;
        payload = Math.Max(0, payload - PayloadOf(sent));
        return whole || piece;
    }

    /// <summary>What cutting leaves the same in sum: all but the headers that each piece may repeat.</summary>
    private static int PayloadOf(ReadOnlySpan<byte> packet) =>
        IpHeader.TryRead(packet, out IpHeader ip) ? Math.Max(0, ip.Length - ip.PayloadOffset - ip.TransportHeaderSize(packet))
            : 0;
}
