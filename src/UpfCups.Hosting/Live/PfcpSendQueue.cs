using UpfCups.Hosting.State;
using UpfCups.Hosting.Transport;
using UpfCups.Pfcp.Transactions;

namespace UpfCups.Hosting.Live;

/// <summary>
/// Holds copies of the engine's PFCP messages until the changes behind them are committed, so that a crash undoes nothing that a
/// peer was told.
/// </summary>
internal sealed class PfcpSendQueue(PfcpSockets sockets, UndeliveredQueue undelivered, StateFolder? state, Action<string> warn)
{
    private readonly PfcpSender held = new(sockets, warn), heartbeats = new(sockets, warn);

    public static bool IsHeartbeat(PfcpMessage message) =>
        message.Type is MessageType.HeartbeatRequest or MessageType.HeartbeatResponse;

    /// <summary>A heartbeat tells of no change, so it waits for no commit.</summary>
    public void Add(PfcpMessage message, PfcpPath path) =>
        (state is not null && IsHeartbeat(message) ? heartbeats : held).Add(message, path);

    /// <summary>Messages that cannot be committed are dropped: each is a request or a response that PFCP sends again.</summary>
    /// <param name="isLast">There will be no other chance.</param>
    public void Flush(bool isLast = false)
    {
        heartbeats.Send();
        state?.Guard(isLast);
        undelivered.Keep();
        bool isCommitted = state?.Commit() != false;
        if (isCommitted)
            held.Send();
        else
            held.Discard();
        if (isCommitted || isLast)
        {
            undelivered.Write(waits: isLast);
            state?.Commit();
        }

        state?.Maintain();
    }
}
