using System.Net;
using UpfCups.Hosting.Captures;
using UpfCups.Pfcp.Transactions;

namespace UpfCups.Hosting.Replay;

/// <summary>Plays recorded requests to the UP functions that they were sent to.</summary>
internal sealed class SignallingPlayer(UpFunctions functions, RecordedSignalling recorded, ReplayResult result)
{
    public void Play(PfcpExchange[] exchanges, long now)
    {
        bool played = false;
        foreach (PfcpExchange exchange in exchanges)
        {
            exchange.Time = now;
            recorded.Forget(exchange);
            if (exchange.Request is { } request && WaitsForResponse(request))
                Deliver(request, now);
            functions.At(exchange.From.Address)?.Sent(exchange);
            played |= WaitsForResponse(exchange) || (IsInput(exchange) && Deliver(exchange, now));
        }

        if (exchanges.Length == 0)
            result.DropMalformed();
        else if (!played)
            result.Skip("recorded_pfcp");
    }

    private static bool IsInput(PfcpExchange exchange) => exchange.Message.Version != PfcpMessage.SupportedVersion
        || (exchange.Message.Type.IsRequest()
            && exchange.Message.Type is not (MessageType.SessionReportRequest or MessageType.NodeReportRequest));

    /// <summary>The recorded UP function forwards and counts until it has deleted a session.</summary>
    private bool WaitsForResponse(PfcpExchange request) =>
        functions.FollowRecord && request is { Message.Type: MessageType.SessionDeletionRequest, Response: not null };

    private bool Deliver(PfcpExchange request, long now)
    {
        if (request.To.Port != PfcpMessage.Port || Receiver(request) is not { } function
            || (functions.FollowRecord && request.WasRefused && request.Message.Type.IsSessionRelated()))
        {
            return false;
        }

        var peer = new IPEndPoint(request.From.Address.ToIPAddress(), request.From.Port);
        function.Play(request, new PfcpPath(request.To.Address.ToIPAddress(), peer), now);
        return true;
    }

    /// <summary>
    /// Heartbeats and plain setups go both ways. With nothing else to go by, the receiver is taken for the UP function.
    /// </summary>
    private ReplayedUpFunction? Receiver(PfcpExchange exchange)
    {
        bool isSetup = exchange.Message.Type == MessageType.AssociationSetupRequest;
        if (!functions.Knows(exchange.From.Address) && (isSetup || (recorded.Complete && functions.KnowsNone)))
            functions.Learn(exchange.To.Address);
        return functions.At(exchange.To.Address);
    }
}
