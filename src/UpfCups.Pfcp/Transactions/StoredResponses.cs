using System.Net;

namespace UpfCups.Pfcp.Transactions;

/// <summary>
/// Answers a retransmitted request from memory: running a query or deletion twice would lose usage (clause 6.4).
/// </summary>
public sealed class StoredResponses(int capacity = 1 << 20)
{
    public const long Retention = 30 * Nanos.Second;

    private readonly Dictionary<Key, Stored> responses = [];
    private readonly Queue<(Key Key, long Expiry)> byAge = [];

    /// <summary>When <see cref="Expire"/> has memory to give back. It waits a second, to do that in bulk.</summary>
    public long NextDeadline => byAge.TryPeek(out (Key Key, long Expiry) oldest) ? oldest.Expiry + Nanos.Second : Nanos.Never;

    /// <summary>The response to this very request. A restarted peer may reuse a number for another one.</summary>
    public PfcpMessage? Find(IPEndPoint peer, PfcpMessage request, long now) =>
        responses.TryGetValue(new Key(peer, request.SequenceNumber), out Stored stored)
        && stored.Digest == Digest(request) && now < stored.Expiry
            ? stored.Response
            : null;

    public void Add(IPEndPoint peer, PfcpMessage request, PfcpMessage response, long now)
    {
        // A peer that restarts soon after may repeat its setup octet for octet, and that one must run.
        long expiry = now + (request.Type == MessageType.AssociationSetupRequest ? Retention / 3 : Retention);
        var key = new Key(peer, request.SequenceNumber);
        responses[key] = new Stored(Digest(request), response, expiry);
        byAge.Enqueue((key, expiry));
        if (byAge.Count > capacity)
            RemoveOldest();
    }

    /// <summary>Forgets what a peer was told, when it sets up its association anew.</summary>
    public void Forget(IPEndPoint peer)
    {
        foreach (Key key in responses.Keys.Where(key => key.Peer.Equals(peer)))
            responses.Remove(key);
    }

    public void Expire(long now, int limit = int.MaxValue)
    {
        for (; limit > 0 && byAge.TryPeek(out (Key Key, long Expiry) oldest) && oldest.Expiry <= now; limit--)
            RemoveOldest();
    }

    /// <summary>FNV-1a over all but the first octet, whose FO flag may differ when a request is bundled anew.</summary>
    private static ulong Digest(PfcpMessage request)
    {
        ulong digest = 0xCBF29CE484222325;
        foreach (byte octet in request.Octets.Span[1..])
            digest = (digest ^ octet) * 0x100000001B3;
        return digest;
    }

    private void RemoveOldest()
    {
        (Key key, long expiry) = byAge.Dequeue();
        if (responses.TryGetValue(key, out Stored stored) && stored.Expiry == expiry)
            responses.Remove(key);
        if (byAge.Count == 0)
        {
            responses.TrimExcess();
            byAge.TrimExcess();
        }
    }

    private readonly record struct Key(IPEndPoint Peer, uint SequenceNumber);

    private readonly record struct Stored(ulong Digest, PfcpMessage Response, long Expiry);
}
