using System.Net;
using UpfCups.Pfcp.Transactions;

namespace UpfCups.Hosting.Replay;

/// <summary>Plays recorded requests to the UP functions that they were sent to.</summary>
internal sealed class SignallingPlayer(UpFunctions functions, RecordedSignalling recorded, ReplayResult result)
{
    public void Play(Exchange[] exchanges, long now)
    {
        bool played = false;
        foreach (Exchange exchange in exchanges)
        {
            recorded.Forget(exchange);
            PfcpMessage message = exchange.Message;
            functions.At(exchange.From.Address)?.Sent(exchange);
            bool isRequest = message.Version != PfcpMessage.SupportedVersion
                || (message.Type.IsRequest()
                && message.Type is not (MessageType.SessionReportRequest or MessageType.NodeReportRequest));
            if (!isRequest || exchange.To.Port != PfcpMessage.Port || Receiver(exchange) is not { } function)
                continue;
            var peer = new IPEndPoint(exchange.From.Address.ToIPAddress(), exchange.From.Port);
            function.Play(exchange, new PfcpPath(exchange.To.Address.ToIPAddress(), peer), now);
            played = true;
        }

        if (exchanges.Length == 0)
            result.Drop(Output.Names.Of(Verdict.Malformed));
        else if (!played)
            result.Skip("recorded_pfcp");
    }

    /// <summary>
    /// Heartbeats and plain setups go both ways. With nothing else to go by, the receiver is taken for the UP function.
    /// </summary>
    private ReplayedUpFunction? Receiver(Exchange exchange)
    {
        bool isSetup = exchange.Message.Type == MessageType.AssociationSetupRequest;
        if (!functions.Knows(exchange.From.Address) && (isSetup || (recorded.Complete && functions.KnowsNone)))
            functions.Learn(exchange.To.Address);
        return functions.At(exchange.To.Address);
    }
}
