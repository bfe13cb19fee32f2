using UpfCups.Pfcp.Transactions;
using UpfCups.UserPlane.Peers;

namespace UpfCups.UserPlane.Control;

/// <summary>
/// A request while it is handled, and what its response needs to know even if it is refused. One object serves one request after
/// another.
/// </summary>
internal sealed class Request
{
    /// <summary>IEs that describe a session or a peer, and ask nothing of forwarding or charging.</summary>
    private static readonly HashSet<IeType> Informational =
    [
        IeType.InterfaceType, IeType.UserId, IeType.ApnDnn, IeType.SNssai, IeType.HplmnSNssai, IeType.RatType,
        IeType.RecoveryTimeStamp, IeType.DataNetworkAccessIdentifier, IeType.NfInstanceId, IeType.NodeId,
        IeType.TrafficEndpointId, IeType.UpFunctionFeatures, IeType.PfcpAsReqFlags, IeType.UeIpAddressPoolInformation,
        IeType.UeIpAddressUsageInformation, IeType.N6DelayMeasurementProtocols, IeType.OperatorConfigurableUpfCapability,
        IeType.PacketInspectionFunctionality,

        // No value of it changes what a UP function does (table 7.5.2.2-2, note 7).
        IeType.FramedRouting,

        // They only serve DUPL and the QER Indications, which are refused.
        IeType.DuplicatingParameters, IeType.UpdateDuplicatingParameters, IeType.ProtocolDescription,
    ];

    private IeGroup? ies;
    private bool hasWarnedOfUnread;

    public PfcpMessage Message { get; private set; }
    public PfcpPath Path { get; private set; } = null!;
    public long Now { get; private set; }
    public Choices? Choices { get; private set; }

    /// <summary>Parsed on first use. A request with a cached plan may never be parsed.</summary>
    public IeGroup Ies => ies ??= Message.ReadIes();

    /// <summary>Zero until the peer's SEID is known (clause 7.2.2.4.2).</summary>
    public ulong CpSeid { get; set; }

    /// <summary>The association that a session related request came through.</summary>
    public Association? Association { get; set; }

    public Cause Cause { get; set; }

    /// <summary>The procedure's own IEs for the response.</summary>
    public List<Ie> Body { get; } = [];

    /// <summary>Set if the response must wait until a worker has made the change.</summary>
    public Receipt? Receipt { get; set; }

    /// <summary>Logged if the request is accepted.</summary>
    public List<string> Warnings { get; } = [];

    /// <summary>For a bulk job, which outlasts the datagram and this object.</summary>
    public (PfcpMessage, PfcpPath) Copy() => (Message.Copy(), Path);

    public Request Begin(PfcpMessage message, PfcpPath path, long now, Choices? choices = null)
    {
        (Message, Path, Now, Choices, ies, hasWarnedOfUnread) = (message, path, now, choices, null, false);
        (CpSeid, Association, Cause, Receipt) = (0, null, Cause.RequestAccepted, null);
        Body.Clear();
        Warnings.Clear();
        return this;
    }

    /// <summary>Call after all reading. IEs of vendors and of later releases are skipped in silence (clause 7.6.1).</summary>
    public void WarnOfUnreadIes()
    {
        if (!hasWarnedOfUnread)
        {
            Ies.ForEachUnread((parent, type) =>
            {
                if (type <= IeType.BindingIndication && !Informational.Contains(type))
                    Warnings.Add($"IE {type} in {(parent == IeType.None ? Message.Type : parent)} is not acted on");
            });
        }

        hasWarnedOfUnread = true;
    }

    /// <summary>Takes all warnings from an earlier request of the same shape.</summary>
    public void WarnAsBefore(ReadOnlySpan<string> warnings)
    {
        Warnings.AddRange(warnings);
        hasWarnedOfUnread = true;
    }
}
