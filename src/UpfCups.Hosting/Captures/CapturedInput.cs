using System.Runtime.CompilerServices;

namespace UpfCups.Hosting.Captures;

/// <summary>
/// The user packets that a capture shows reaching a UP function. It tells which of the G-PDUs that the function sent they
/// explain, as a capture may hold the core side of all its traffic, of none, or of what a filter let through.
/// </summary>
internal sealed class CapturedInput
{
    /// <summary>How long a packet is remembered, which is as long as it may wait in an idle UE's buffer.</summary>
    private const long Patience = 3600 * Nanos.Second;

    private readonly FingerprintCache<int> packets = new(Patience);

    /// <summary>Buffered packets have their own cache, so that other sessions' traffic does not evict them.</summary>
    private readonly FingerprintCache<int> buffered = new(Patience);

    /// <summary>By flow, the payload of large packets that has not yet left whole, or in pieces.</summary>
    private readonly FingerprintCache<long> uncut = new(Patience);

    private bool hasBuffered;

    /// <param name="identity">As <see cref="Fingerprint.OfForwarded(ReadOnlySpan{byte})"/> gives it.</param>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public void Add(ReadOnlySpan<byte> packet, in IpHeader ip, ulong identity, long now)
    {
        packets.At(identity, now)++;
        if (Segmentation.MayBeCut(packet, ip))
            uncut.At(Fingerprint.OfPair(ip.Source, ip.Destination), now) += Segmentation.PayloadOf(packet, ip);
    }

    /// <summary>A packet that was just added has gone into a buffer.</summary>
    public void Keep(ulong identity, long now)
    {
        packets.At(identity, now)--;
        buffered.At(identity, now)++;
        hasBuffered = true;
    }

    /// <summary>Each input explains one packet that left, or the pieces that it was cut into.</summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public bool Explains(ReadOnlySpan<byte> sent, in IpHeader ip, ulong identity, long now)
    {
        bool whole = Take(ref packets.At(identity, now)) || (hasBuffered && Take(ref buffered.At(identity, now)));
        if (whole && !Segmentation.MayBeCut(sent, ip))
            return true;
        ref long payload = ref uncut.At(Fingerprint.OfPair(ip.Source, ip.Destination), now);
        bool piece = payload > 0;
        payload = Math.Max(0, payload - Segmentation.PayloadOf(sent, ip));
        return whole || piece;
    }

    private static bool Take(ref int count) => count > 0 && count-- > 0;
}
