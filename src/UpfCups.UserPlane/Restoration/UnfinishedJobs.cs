using System.Net;
using System.Runtime.InteropServices;
using UpfCups.Pfcp.Transactions;
using UpfCups.UserPlane.Control;
using UpfCups.UserPlane.Packing;
using UpfCups.UserPlane.Peers;
using UpfCups.UserPlane.Requests;
using UpfCups.UserPlane.Sessions;
using UpfCups.UserPlane.State;
using UpfCups.UserPlane.Storage;

namespace UpfCups.UserPlane.Restoration;

/// <summary>The bulk jobs that an earlier run did not finish.</summary>
internal sealed class UnfinishedJobs
{
    /// <summary>The sessions that their CP function had lost, by their fingerprints.</summary>
    private readonly Dictionary<ulong, SmfChangeReason> lost = [];
    private readonly List<(PfcpMessage Message, PfcpPath Path)> requests = [];

    /// <summary>Takes their records out of the store. <see cref="Resume"/> writes new ones.</summary>
    public UnfinishedJobs(IStateStore store, StateWriter stateWriter)
    {
        foreach ((long key, byte[] record) in store.Read(StateKind.Node).Skip(1).ToList())
        {
            stateWriter.DeleteJob(key);
            if (record[0] == StateWriter.UnfinishedRequest)
            {
                Coder coder = new Coder().Reading(record.AsSpan(1));
                (PfcpPath path, ReadOnlyMemory<byte> octets) = (coder.Code((PfcpPath?)null), coder.Rest.ToArray());
                requests.AddRange(PfcpMessage.TryTake(ref octets, out PfcpMessage message) ? [(message, path)] : []);
                continue;
            }

            foreach (ulong fingerprint in MemoryMarshal.Cast<byte, ulong>(record.AsSpan(1)))
                lost[fingerprint] = (SmfChangeReason)record[0];
        }
    }

    /// <summary>Null unless the PFCP entity at this address had lost the session.</summary>
    public SmfChangeReason? LossOf(ulong seid, IPAddress entity) =>
        lost.TryGetValue(BulkJobs.FingerprintOf(seid, entity), out SmfChangeReason reason) ? reason : null;

    public SmfChangeReason? LossOf(Session session) => LossOf(session.Seid, session.Entity.Address);

    /// <summary>Once all sessions are restored.</summary>
    public void Resume(SessionTeardown teardown, PfcpHandler handler, long now)
    {
        foreach (SmfChangeReason reason in lost.Values.Distinct())
            teardown.Abandon(session => LossOf(session) == reason, reason, now);
        foreach ((PfcpMessage message, PfcpPath path) in requests)
            handler.Repeat(message, path, now);
    }
}
