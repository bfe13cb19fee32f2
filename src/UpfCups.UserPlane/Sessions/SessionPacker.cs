using UpfCups.UserPlane.Memory;
using UpfCups.UserPlane.Packing;
using UpfCups.UserPlane.Rules;

namespace UpfCups.UserPlane.Sessions;

/// <summary>
/// Unpacks a worker's sessions on demand, and packs them when the batch or request is done. Objects are reused, so this allocates
/// nothing for a session that shares a template. A session whose packets keep taking the slow path stays unpacked.
/// </summary>
/// <param name="saves">Receives each changed session for saving. Null if the engine keeps no state.</param>
internal sealed class SessionPacker(Func<SessionState> newState, WorkerEvents? saves) : IDisposable
{
    private const long BusyTime = 2 * Nanos.Second;
    private const long LookInterval = 250 * Nanos.Millisecond;
    private const int LooksPerTurn = 32;
    private const int MostSpareStates = 1024, MostUrrsOfSpareState = 16;

    private readonly Coder coder = new();
    private readonly Stack<SessionState> spare = [];
    private readonly List<SessionState> touched = new(PacketBatch.Capacity);
    private readonly Queue<SessionState> busy = new(PacketBatch.Capacity);

    public RecordSlab Records { get; } = new();

    /// <param name="rules">The session's rules, if the caller has them at hand.</param>
    public SessionState Open(Session session, RuleSet? rules = null)
    {
        if (session.State is not { } state)
        {
            Records.Prefetch(session.StateRecord);
            state = (spare.TryPop(out SessionState? used) ? used : newState()).Begin(session, rules);
            if (session.StateRecord != 0)
                state.Code(coder.Reading(Records.Read(session.StateRecord)));
            Records.Free(session.StateRecord);
            (session.State, session.StateRecord) = (state, 0);
        }

        if (!state.IsTouched)
            touched.Add(state);
        state.IsTouched = true;
        return state;
    }

    /// <summary>The session as it would be packed.</summary>
    public byte[] Copy(Session session)
    {
        session.State?.Code(coder.Writing());
        return (session.State is null ? Records.Read(session.StateRecord) : coder.Written).ToArray();
    }

    public SessionState OpenForPacket(Session session, long now)
    {
        SessionState state = Open(session);
        if (now < session.BusyUntil && state.NextLook == 0)
            LookAgain(state, now);
        session.BusyUntil = now + BusyTime;
        return state;
    }

    /// <summary>Packs the sessions that are not busy. Call it only between batches.</summary>
    /// <param name="looks">The most busy sessions to check again.</param>
    public void PackIdle(long now, int looks = LooksPerTurn)
    {
        for (; looks > 0 && busy.TryPeek(out SessionState? state) && state.NextLook <= now; looks--)
        {
            busy.Dequeue().NextLook = 0;
            if (state.Session.State != state)
                continue;
            Open(state.Session).MustSave = true;
            if (now < state.Session.BusyUntil)
                LookAgain(state, now);
        }

        foreach (SessionState state in touched)
        {
            state.IsTouched = false;
            if (state.Session.State == state && (state.NextLook == 0 || (state.MustSave && saves is not null)))
                Pack(state);
            if (state.NextLook == 0 && spare.Count < MostSpareStates && state.Usage.Urrs.Count <= MostUrrsOfSpareState)
                spare.Push(state);
        }

        touched.Clear();
    }

    public void Dispose() => Records.Dispose();

    private void LookAgain(SessionState state, long now)
    {
        state.NextLook = now + LookInterval;
        busy.Enqueue(state);
    }

    private void Pack(SessionState state)
    {
        state.Code(coder.Writing());
        state.MustSave = false;
        saves?.Save(state.Session, coder.Written);
        if (state.NextLook == 0)
            (state.Session.StateRecord, state.Session.State) = (Records.Add(coder.Written), null);
    }
}
