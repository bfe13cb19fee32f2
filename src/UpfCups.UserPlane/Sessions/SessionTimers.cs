using UpfCups.UserPlane.Memory;

namespace UpfCups.UserPlane.Sessions;

/// <summary>
/// One deadline for each of a worker's sessions, in a heap that can move a session without a search or an allocation. Each node
/// has four children, which lie together, so a large heap costs half as many cache misses as a binary one.
/// </summary>
internal sealed class SessionTimers(SessionTable sessions)
{
    private const int Children = 4;

    private readonly GrowingArray<Timer> heap = new();

    /// <summary>By session index: the position of its timer in the heap, plus one.</summary>
    private readonly GrowingArray<int> places = new();
    private int count;

    public long NextDeadline { get; private set; } = Nanos.Never;
    public Session Next => sessions[heap[0].Session];

    /// <summary>A session stays in the heap even with no deadline, so that a packet which starts a timer grows nothing.</summary>
    public void Add(Session session)
    {
        heap.Reach(count);
        places.Reach(session.Index);
        Sift(new Timer(session.Deadline, session.Index), count++);
    }

    public void Schedule(Session session, long deadline)
    {
        if (deadline != session.Deadline)
            Sift(new Timer(session.Deadline = deadline, session.Index), places[session.Index] - 1);
    }

    public void Remove(Session session)
    {
        Timer last = heap[--count];
        if (last.Session != session.Index)
            Sift(last, places[session.Index] - 1);
        (session.Deadline, NextDeadline) = (Nanos.Never, count > 0 ? heap[0].Deadline : Nanos.Never);
    }

    private void Sift(Timer timer, int at)
    {
        for (int parent; at > 0 && timer.Precedes(heap[parent = (at - 1) / Children]); at = parent)
            Put(heap[parent], at);
        for (int first; (first = (Children * at) + 1) < count;)
        {
            int least = first;
            for (int child = first + 1; child < Math.Min(count, first + Children); child++)
                least = heap[child].Precedes(heap[least]) ? child : least;
            if (!heap[least].Precedes(timer))
                break;
            Put(heap[least], at);
            at = least;
        }

        Put(timer, at);
        NextDeadline = heap[0].Deadline;
    }

    private void Put(Timer timer, int at) => (heap[at], places[timer.Session]) = (timer, at + 1);

    private readonly record struct Timer(long Deadline, int Session)
    {
        public bool Precedes(in Timer other) =>
            Deadline < other.Deadline || (Deadline == other.Deadline && Deadline != Nanos.Never && Session < other.Session);
    }
}
