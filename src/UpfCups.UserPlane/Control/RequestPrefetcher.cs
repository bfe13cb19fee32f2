using UpfCups.Pfcp.Transactions;
using UpfCups.UserPlane.Sessions;

namespace UpfCups.UserPlane.Control;

/// <summary>
/// Fetches from memory what a burst of requests will read. A request finds its session and rules by a chain of cache misses.
/// Here each link is a loop over the whole burst, so the requests' misses overlap.
/// </summary>
internal sealed class RequestPrefetcher(SessionTable sessions, RuleStore rules, StoredResponses responses)
{
    private const int Capacity = 64;

    private readonly ulong[] seids = new ulong[Capacity];
    private readonly int[] indexes = new int[Capacity];
    private int count;

    public void Expect(PfcpMessage message, PfcpPath path)
    {
        if (count == Capacity || !message.Type.IsRequest() || !message.HasSeid)
            return;
        responses.Prefetch(path.Remote, message);
        sessions.Prefetch(seids[count++] = message.Seid);
    }

    public void Run()
    {
        int found = 0;
        foreach (ulong seid in seids.AsSpan(0, count))
            found += (indexes[found] = sessions.IndexOf(seid)) < 0 ? 0 : 1;
        foreach (int index in indexes.AsSpan(0, found))
            sessions[index].Prefetch();
        foreach (int index in indexes.AsSpan(0, found))
            rules.Prefetch(sessions[index].RulesRecord);
        count = 0;
    }
}
