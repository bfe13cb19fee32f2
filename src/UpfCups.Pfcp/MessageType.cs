namespace UpfCups.Pfcp;

/// <summary>TS 29.244 table 7.3-1.</summary>
public enum MessageType : byte
{
    HeartbeatRequest = 1,
    HeartbeatResponse = 2,
    PfdManagementRequest = 3,
    PfdManagementResponse = 4,
    AssociationSetupRequest = 5,
    AssociationSetupResponse = 6,
    AssociationUpdateRequest = 7,
    AssociationUpdateResponse = 8,
    AssociationReleaseRequest = 9,
    AssociationReleaseResponse = 10,
    VersionNotSupportedResponse = 11,
    NodeReportRequest = 12,
    NodeReportResponse = 13,
    SessionSetDeletionRequest = 14,
    SessionSetDeletionResponse = 15,
    SessionSetModificationRequest = 16,
    SessionSetModificationResponse = 17,
    SessionEstablishmentRequest = 50,
    SessionEstablishmentResponse = 51,
    SessionModificationRequest = 52,
    SessionModificationResponse = 53,
    SessionDeletionRequest = 54,
    SessionDeletionResponse = 55,
    SessionReportRequest = 56,
    SessionReportResponse = 57,
}

public static class MessageTypes
{
    /// <summary>Requests are odd below Version Not Supported Response, and even above it.</summary>
    public static bool IsRequest(this MessageType type) =>
        type is (>= MessageType.HeartbeatRequest and <= MessageType.SessionSetModificationResponse)
            or (>= MessageType.SessionEstablishmentRequest and <= MessageType.SessionReportResponse)
        && (int)type % 2 == (type < MessageType.VersionNotSupportedResponse ? 1 : 0);

    public static bool IsSessionRelated(this MessageType type) => type >= MessageType.SessionEstablishmentRequest;

    public static MessageType Response(this MessageType request) => request + 1;
}
