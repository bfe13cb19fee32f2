namespace UpfCups.Hosting.Captures;

/// <summary>A recorded PFCP message and, for a request, the response that the capture holds.</summary>
internal sealed record PfcpExchange(PfcpMessage Message, UdpEndpoint From, UdpEndpoint To, long Time)
{
    private PfcpMessage? response;

    /// <summary>By the capture's clock until it is played, and then by the replay's.</summary>
    public long Time { get; set; } = Time;

    /// <summary>The first sending, if this is a retransmission of an unanswered request.</summary>
    public PfcpExchange? Original { get; init; }

    public PfcpMessage? Response { get => Original?.Response ?? response; set => response = value; }

    /// <summary>For a response: the request, if that was still waiting to be played.</summary>
    public PfcpExchange? Request { get; init; }

    public bool WasAccepted => CapturedIes.CauseOf(Response) < Cause.RequestRejected;

    public bool WasRefused => CapturedIes.CauseOf(Response) >= Cause.RequestRejected;

    /// <summary>The response may hold the SEID, TEIDs or UE addresses that the UP function chose.</summary>
    public bool MayReturnChoices =>
        Message.Type is MessageType.SessionEstablishmentRequest or MessageType.SessionModificationRequest;
}
