using System.Collections;
using UpfCups.UserPlane.Memory;

namespace UpfCups.UserPlane.Sessions;

/// <summary>An engine's sessions: by SEID for requests, and by index for packets. The control thread changes it.</summary>
internal sealed class SessionTable : IReadOnlyCollection<Session>
{
    private readonly KeyTable bySeid = new() { HasOneThread = true };
    private readonly GrowingArray<Session?> byIndex = new();
    private readonly Stack<int> freeIndexes = [];

    public int Count => bySeid.Count;

    /// <summary>One past the highest index that a session has had.</summary>
    public int End { get; private set; }

    public Session this[int index] => byIndex[index]!;

    public Session? Find(ulong seid) => IndexOf(seid) is >= 0 and int index ? byIndex[index] : null;

    /// <summary>Negative if no session has the SEID.</summary>
    public int IndexOf(ulong seid) => (int)bySeid.Find(seid) - 1;

    public void Prefetch(ulong seid) => bySeid.Prefetch(seid);

    /// <summary>Null if no session has the index now.</summary>
    public Session? At(int index) => byIndex[index];

    public bool Has(Session session) => byIndex[session.Index] == session;

    public void Add(Session session) => Add(session, freeIndexes.TryPop(out int index) ? index : End);

    /// <param name="index">A free index, or one from <see cref="End"/> on.</param>
    public void Add(Session session, int index)
    {
        // A worker may be iterating up to End, so the pages must exist before End moves.
        for (int next = End; next <= index; next++)
        {
            byIndex.Reach(next);
            if (next < index)
                freeIndexes.Push(next);
        }

        Volatile.WriteBarrier();
        (session.Index, End) = (index, Math.Max(End, index + 1));
        byIndex[session.Index] = session;
        session.Entity.Sessions++;
        bySeid.Set(session.Seid, (uint)session.Index + 1);
    }

    public void Remove(Session session)
    {
        session.Entity.Sessions--;
        bySeid.Remove(session.Seid);
        byIndex[session.Index] = null;
        freeIndexes.Push(session.Index);
    }

    /// <summary>In the order of their indexes. Sessions may come and go meanwhile.</summary>
    public IEnumerable<Session> From(int index)
    {
        for (; index < End; index++)
        {
            if (byIndex[index] is { } session)
                yield return session;
        }
    }

    public IEnumerator<Session> GetEnumerator() => From(0).GetEnumerator();

    IEnumerator IEnumerable.GetEnumerator() => GetEnumerator();
}
