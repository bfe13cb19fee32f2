using System.Net.Sockets;
using UpfCups.Hosting.State;
using UpfCups.Hosting.Transport;
using UpfCups.Pfcp.Transactions;

namespace UpfCups.Hosting.Live;

/// <summary>
/// Holds the engine's PFCP messages until the changes behind them are committed, so that a crash undoes nothing that a peer
/// was told.
/// </summary>
internal sealed class PfcpSendQueue(PfcpSockets sockets, UndeliveredFile undelivered, StateFolder? state, Clock clock,
    Action<string> warn)
{
    private readonly List<(PfcpMessage Message, PfcpPath Path)> held = [];
    private long nextTry;

    public static bool IsHeartbeat(PfcpMessage message) =>
        message.Type is MessageType.HeartbeatRequest or MessageType.HeartbeatResponse;

    public void Add(PfcpMessage message, PfcpPath path)
    {
        if (state is null || IsHeartbeat(message))
            Send(message, path);
        else
            held.Add((message, path));
    }

    /// <summary>Messages that cannot be committed are dropped: each is a request or a response that PFCP sends again.</summary>
    /// <param name="isLast">There will be no other chance.</param>
    public void Flush(bool isLast = false)
    {
        state?.Guard(isLast);
        bool hasLines = !undelivered.Waiting.IsEmpty && (undelivered.HasNewLines || isLast || clock.Now >= nextTry);
        nextTry = hasLines ? clock.Now + Nanos.Second : nextTry;
        if (hasLines)
            state?.KeepUndelivered(undelivered.Waiting);
        if (state?.Commit() != false)
        {
            foreach ((PfcpMessage message, PfcpPath path) in held)
                Send(message, path);
            if (hasLines)
                undelivered.Flush();
            if (hasLines && undelivered.Waiting.IsEmpty)
                state?.KeepUndelivered([]);
            state?.Commit();
        }
        else if (isLast)
        {
            undelivered.Flush();
        }

        held.Clear();
        state?.Maintain();
    }

    private void Send(PfcpMessage message, PfcpPath path)
    {
        try
        {
            sockets.Send(message, path);
        }
        catch (SocketException fault)
        {
            warn($"cannot send PFCP to {path.Remote.Address}: {fault.Message}");
        }
    }
}
