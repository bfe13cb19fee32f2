using UpfCups.Hosting.Captures;

namespace UpfCups.Hosting.Replay;

/// <summary>Reads PFCP ahead of the replay: pairs requests with responses, and learns which addresses are UP functions.</summary>
internal sealed class RecordedSignalling(UpFunctions functions)
{
    private readonly Dictionary<(UdpEndpoint Requester, NetAddress Responder, uint SequenceNumber), PfcpExchange> unanswered = [];

    /// <summary>The whole capture has been read.</summary>
    public bool Complete { get; set; }

    public PfcpExchange[] Read(ReadOnlySpan<byte> payload, UdpEndpoint from, UdpEndpoint to, long now)
    {
        List<PfcpExchange> exchanges = [];
        for (ReadOnlyMemory<byte> datagram = payload.ToArray(); PfcpMessage.TryTake(ref datagram, out PfcpMessage message);)
        {
            var exchange = new PfcpExchange(message, from, to, now);
            if (message.Type.IsRequest())
            {
                if (unanswered.TryGetValue(KeyOf(exchange), out PfcpExchange? first)
                    && first.Message.Octets.Span.SequenceEqual(message.Octets.Span))
                {
                    exchange = exchange with { Original = first };
                }
                else
                {
                    unanswered[KeyOf(exchange)] = exchange;
                }
            }
            else if (unanswered.Remove((to, from.Address, message.SequenceNumber), out PfcpExchange? request)
                && request.Message.Type.Response() == message.Type)
            {
                request.Response = message;
                exchange = exchange with { Request = request };
            }

            Learn(exchange);
            exchanges.Add(exchange);
        }

        return [.. exchanges];
    }

    /// <summary>A request has been played, so its response is of no more use.</summary>
    public void Forget(PfcpExchange exchange)
    {
        if (unanswered.TryGetValue(KeyOf(exchange), out PfcpExchange? held) && ReferenceEquals(held, exchange))
            unanswered.Remove(KeyOf(exchange));
    }

    private static (UdpEndpoint, NetAddress, uint) KeyOf(PfcpExchange request) =>
        (request.From, request.To.Address, request.Message.SequenceNumber);

    private static bool Has(PfcpMessage message, IeType type) =>
        CapturedIes.ReadOrDefault(message, ies => ies.Find(type) is not null);

    private static bool SpeaksAsUpFunction(PfcpMessage message) =>
        Has(message, IeType.UpFunctionFeatures) || Has(message, IeType.UserPlaneIpResourceInformation);

    private void Learn(PfcpExchange exchange)
    {
        (PfcpMessage message, NetAddress from, NetAddress to) = (exchange.Message, exchange.From.Address, exchange.To.Address);
        switch (message.Type)
        {
            case MessageType.SessionEstablishmentRequest or MessageType.SessionModificationRequest
                or MessageType.SessionDeletionRequest when exchange.To.Port == PfcpMessage.Port:
                functions.Learn(to);
                break;
            case MessageType.SessionEstablishmentResponse:
                // Later requests go to the F-SEID, which may be another address of the same UP function.
                foreach (System.Net.IPAddress alias in CapturedIes.FSeidOf(message)?.Address.Usable ?? [])
                    functions.LearnAlias(NetAddress.From(alias), from);
                break;
            case MessageType.SessionReportRequest or MessageType.NodeReportRequest
                when Has(message, IeType.ReportType) || Has(message, IeType.NodeReportType):
            case MessageType.AssociationSetupRequest or MessageType.AssociationSetupResponse when SpeaksAsUpFunction(message):
                functions.Learn(from);
                break;
            case MessageType.AssociationSetupRequest when Has(message, IeType.CpFunctionFeatures):
                functions.Learn(to);
                break;
        }
    }
}
