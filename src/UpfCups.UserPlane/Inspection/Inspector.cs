using UpfCups.UserPlane.Compiling;
using UpfCups.UserPlane.Detection;
using UpfCups.UserPlane.Memory;
using UpfCups.UserPlane.Packing;
using UpfCups.UserPlane.Peers;
using UpfCups.UserPlane.Sessions;
using UpfCups.UserPlane.Workers;

namespace UpfCups.UserPlane.Inspection;

/// <summary>Shows an engine's peers and sessions, and changes nothing. It is for the control thread.</summary>
public sealed class Inspector
{
    private readonly NodeContext node;
    private readonly WorkerPool workers;
    private readonly Associations associations;
    private readonly Coder coder = new();

    internal Inspector(NodeContext node, WorkerPool workers, Associations associations) =>
        (this.node, this.workers, this.associations) = (node, workers, associations);

    public IEnumerable<PeerView> Peers => associations.All.Select(association => new PeerView(association.NodeId,
        association.SetUpFrom, association.SetupStamp ?? association.Main.Stamps.Started, association.Features,
        association.Sessions));

    /// <summary>Each session, with the cursor after it. A lasting session is listed once, whichever others come and go.</summary>
    public IEnumerable<(Session Session, int Next)> SessionsFrom(int cursor) =>
        workers.Sessions.From(cursor).Select(session => (session, session.Index + 1));

    /// <summary>The sessions with a UE address: at most one in each data network.</summary>
    public IEnumerable<Session> SessionsOf(NetAddress ue) => Enumerable.Range(0, node.Networks.Count).Append(KeySpace.Access)
        .Select(network => workers.SessionOf(SessionKey.Prefix(ue, 64, network), orCovering: true)).OfType<Session>().Distinct();

    /// <summary>The sessions with a TEID: at most one at each of our addresses.</summary>
    public IEnumerable<Session> SessionsOfTeid(uint teid) => workers.SessionsOf(teid);

    /// <summary>The worker is held only while two small blocks are copied. The rest is done on the copy.</summary>
    public SessionView Describe(Session session, long now)
    {
        Worker worker = workers.Of(session);
        var twin = new Session(session.Seid, session.Entity, session.CpSeid, session.ReportPath, workers.Rules, session.Worker);
        SessionState state = new SessionState(worker.Tables, workers.Rules, new SessionCompiler(node)).Begin(twin, session.Rules);
        byte[] packed;
        BlockCopy block;
        int buffered;
        using (WorkerHold hold = worker.Hold(now))
        {
            block = new BlockCopy(session.Block.Start,
                worker.Tables.Slab.Bytes(session.Block.Start, session.Block.Size).ToArray());
            (packed, buffered, now) = (worker.Packer.Copy(session), session.Held.Count, hold.Now);
        }

        state.Code(coder.Reading(packed));
        long lastPacket = 0;
        state.Meters.Recover(block, ref lastPacket);
        now = Math.Min(now, twin.Deadline);
        state.Usage.Elapse(now);
        UrrView[] urrs = [.. state.Usage.Urrs.Select(urr => UrrView.Of(urr, urr.Deadline(now)))];
        long deadline = urrs.Select(urr => urr.NextDeadline ?? Nanos.Never).Append(state.NextRuleChange).Min();
        return new SessionView(session.Seid, session.CpSeid, session.CpNode, session.Worker, state.Rules, buffered,
            session.UnansweredReports, deadline == Nanos.Never ? null : deadline, urrs);
    }

    private sealed class BlockCopy(uint start, byte[] octets) : IRecords
    {
        public void CopyTo(uint index, Span<byte> record) =>
            octets.AsSpan((int)(index - start) * Slab.WordSize, record.Length).CopyTo(record);
    }
}
