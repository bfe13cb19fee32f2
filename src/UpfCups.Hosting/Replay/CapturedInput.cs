namespace UpfCups.Hosting.Replay;

/// <summary>
/// The user packets that a capture shows reaching a UP function. It tells which of the G-PDUs that the function sent they
/// explain, as a capture may hold the core side of all its traffic, of none, or of what a filter let through.
/// </summary>
internal sealed class CapturedInput
{
    /// <summary>A packet may wait this long in an idle UE's buffer.</summary>
    private const long Patience = 3600 * Nanos.Second;

    private readonly Recent<int> packets = new(Patience);

    /// <summary>Apart, so that other sessions' traffic does not push them out while they wait.</summary>
    private readonly Recent<int> buffered = new(Patience);

    /// <summary>By flow, the payload of large packets that has not yet left whole, or in pieces.</summary>
    private readonly Recent<long> uncut = new(Patience);

    private bool hasBuffered;

    public void Add(ReadOnlySpan<byte> packet, long now)
    {
        packets.At(Fingerprint.OfForwarded(packet), now)++;
        if (Pieces.MayBeCut(packet))
            uncut.At(Fingerprint.OfHosts(packet), now) += Pieces.PayloadOf(packet);
    }

    /// <summary>A packet that was just added has gone into a buffer.</summary>
    public void Keep(ReadOnlySpan<byte> packet, long now)
    {
        ulong identity = Fingerprint.OfForwarded(packet);
        packets.At(identity, now)--;
        buffered.At(identity, now)++;
        hasBuffered = true;
    }

    /// <summary>Each input explains one packet that left, or the pieces that it was cut into.</summary>
    public bool Explains(ReadOnlySpan<byte> sent, long now)
    {
        ulong identity = Fingerprint.OfForwarded(sent);
        bool whole = Take(ref packets.At(identity, now)) || (hasBuffered && Take(ref buffered.At(identity, now)));
        if (whole && !Pieces.MayBeCut(sent))
            return true;
        ref long payload = ref uncut.At(Fingerprint.OfHosts(sent), now);
        bool piece = payload > 0;
        payload = Math.Max(0, payload - Pieces.PayloadOf(sent));
        return whole || piece;
    }

    private static bool Take(ref int count) => count > 0 && count-- > 0;
}
