using System.Net;

namespace UpfCups.Pfcp.Transactions;

/// <summary>Answers a retransmitted request from memory: running a query or deletion twice would lose usage (clause 6.4).</summary>
public sealed class StoredResponses(long retention = 30 * Nanos.Second, int capacity = 1 << 20)
{
    private readonly Dictionary<Key, Stored> responses = [];
    private readonly Queue<(Key Key, long Expiry)> byAge = [];

    /// <summary>The response to this very request. A restarted peer may reuse a number for another one.</summary>
    public PfcpMessage? Find(IPEndPoint peer, PfcpMessage request, long now)
    {
        Expire(now);
        return responses.TryGetValue(new Key(peer, request.SequenceNumber), out Stored stored)
            && stored.Digest == Digest(request) ? stored.Response : null;
    }

    public void Add(IPEndPoint peer, PfcpMessage request, PfcpMessage response, long now)
    {
        var key = new Key(peer, request.SequenceNumber);
        responses[key] = new Stored(Digest(request), response, now + retention);
        byAge.Enqueue((key, now + retention));
    }

    /// <summary>Forgets what a peer was told, when it sets up its association anew.</summary>
    public void Forget(IPAddress peer)
    {
        foreach (Key key in responses.Keys.Where(key => key.Peer.Address.Equals(peer)))
            responses.Remove(key);
    }

    public void Expire(long now)
    {
        int before = byAge.Count;
        while (byAge.TryPeek(out (Key Key, long Expiry) oldest) && (oldest.Expiry <= now || byAge.Count >= capacity))
        {
            byAge.Dequeue();
            if (responses.TryGetValue(oldest.Key, out Stored stored) && stored.Expiry == oldest.Expiry)
                responses.Remove(oldest.Key);
        }

        if (before > 0 && byAge.Count == 0)
        {
            responses.TrimExcess();
            byAge.TrimExcess();
        }
    }

    /// <summary>FNV-1a over all but the first octet, whose FO flag may differ when a request is bundled anew.</summary>
    private static ulong Digest(PfcpMessage request)
    {
        ulong digest = 0xCBF29CE484222325;
        foreach (byte octet in request.Octets.Span[1..])
            digest = (digest ^ octet) * 0x100000001B3;
        return digest;
    }

    private readonly record struct Key(IPEndPoint Peer, uint SequenceNumber);

    private readonly record struct Stored(ulong Digest, PfcpMessage Response, long Expiry);
}
