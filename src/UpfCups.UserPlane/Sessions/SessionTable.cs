namespace UpfCups.UserPlane.Sessions;

/// <summary>An engine's sessions: by SEID for requests, and by index for packets.</summary>
internal sealed class SessionTable
{
    private readonly Dictionary<ulong, Session> bySeid = [];
    private readonly List<Session?> byIndex = [];
    private readonly Stack<int> freeIndexes = [];

    public IReadOnlyCollection<Session> All => bySeid.Values;

    public Session this[int index] => byIndex[index]!;

    public Session? Find(ulong seid) => bySeid.GetValueOrDefault(seid);

    public void Add(Session session)
    {
        bySeid.Add(session.Seid, session);
        if (!freeIndexes.TryPop(out int index))
        {
            index = byIndex.Count;
            byIndex.Add(null);
        }

        (session.Index, byIndex[index]) = (index, session);
    }

    public void Remove(Session session)
    {
        bySeid.Remove(session.Seid);
        byIndex[session.Index] = null;
        freeIndexes.Push(session.Index);
    }
}
