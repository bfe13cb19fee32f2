using UpfCups.Pfcp.Transactions;
using UpfCups.UserPlane.Requests;
using UpfCups.UserPlane.Sessions;
using UpfCups.UserPlane.Workers;

namespace UpfCups.UserPlane.Control;

/// <summary>What the control thread must still do once a worker has made a posted change: respond, and free old rules.</summary>
internal sealed class Receipt
{
    /// <summary>Room for a Modification Response with a Cause, and Load and Overload Control Information.</summary>
    public byte[] Buffer { get; } = new byte[96];

    public PfcpMessage Response { get; set; }
    public PfcpPath Path { get; set; } = null!;
    public int Worker { get; set; }

    /// <summary>The record of the rules that the change replaces.</summary>
    public uint OldRules { get; set; }
}

/// <summary>The changes that wait for their workers. Each response leaves when its change is in force.</summary>
internal sealed class PostedChanges(WorkerPool workers, RequestSender requests, IEngineOutput output)
{
    private readonly int[] waiting = new int[workers.All.Length];
    private readonly Stack<Receipt> spare = [];

    public int WaitingFor(int worker) => waiting[worker];

    /// <summary>The caller fills in the receipt's response before it next collects the worker's events.</summary>
    public Receipt Post(Session session, ChangePlan plan, uint oldRules, long now)
    {
        Receipt receipt = spare.TryPop(out Receipt? used) ? used : new Receipt();
        (receipt.Worker, receipt.OldRules) = (session.Worker, oldRules);
        waiting[session.Worker]++;
        workers.Of(session).Changes.Post(new PostedChange(session, plan, session.RulesRecord, now, receipt));
        return receipt;
    }

    public void Complete(Receipt receipt, long now)
    {
        waiting[receipt.Worker]--;
        workers.Rules.Release(receipt.OldRules);

        // Reports that were due before a request leave before its response.
        requests.Flush(now);
        output.LendPfcp(receipt.Response, receipt.Path, now);
        spare.Push(receipt);
    }
}
